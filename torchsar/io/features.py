"""Polygons in shapefiles and GeoPackages, through GDAL's vector drivers."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pyogrio
import shapely
from rasterio import CRS

from ..errors import require, warn
from .gdal import environment, in_archive
from .polygons import Polygons, areas


def read_features(path: Path, format: str, member: str | None = None) -> Polygons | None:
    """The one layer of areas in a file, or in the shapefile that is a `member` of an archive; None for tiles."""
    if format == "shapefile" and member is None:
        whole = any(path.with_suffix(suffix).exists() for suffix in (".shx", ".SHX"))
        require(whole, f"{path.stem}.shx is missing; copy the .shx, .dbf and .prj files beside the .shp file")
    name = str(path.absolute()) if member is None else in_archive(path, member)
    if format == "GeoPackage" and _holds_tiles(path):
        return None
    layers = [layer for layer, kind in pyogrio.list_layers(name) if kind and not re.search("Point|Line", kind)]
    require(layers, "it holds no polygons; draw the classes as areas")
    named = [layer for layer in layers if layer == path.stem]
    require(len(layers) == 1 or named, f"it has several layers, {', '.join(layers)}; export one to a file of its own")
    if len(layers) > 1:
        warn(f"of the {len(layers)} layers of {path.name}, that of its own name is read")
    about, _, geometries, columns = pyogrio.raw.read(name, layer=(named or layers)[0], force_2d=True)
    properties = [dict(zip(about["fields"], (c[i] for c in columns), strict=True)) for i in range(len(geometries))]
    if not about["crs"]:
        warn(f"{path.name} states no CRS, so its coordinates were taken to be in the image's")
    with environment():
        crs = CRS.from_user_input(about["crs"]) if about["crs"] else None
    return areas(format, shapely.from_wkb(geometries, on_invalid="ignore"), properties, crs)


def _holds_tiles(path: Path) -> bool:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        kinds = {kind for (kind,) in database.execute("SELECT data_type FROM gpkg_contents")}
    return bool(kinds) and not kinds & {"features", "attributes"}
