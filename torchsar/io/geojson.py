"""Polygons in GeoJSON."""

import re
from typing import Any

import numpy as np
import shapely
from rasterio import CRS

from ..errors import require, warn
from .ground import longitude_latitude
from .polygons import Polygons, areas


def read_geojson(document: dict[str, Any]) -> Polygons:
    """A feature collection, one feature, or a bare geometry."""
    features = document.get("features", [document if document["type"] == "Feature" else {"geometry": document}])
    shapes = [_shape(feature.get("geometry")) for feature in features]
    crs = _crs(document)
    if crs is None and (np.abs(shapely.get_coordinates(shapes)) > (360, 90)).any():
        warn("the GeoJSON coordinates are not longitude and latitude, so they were taken to be in the image's CRS")
    else:
        crs = crs or longitude_latitude()
    return areas("GeoJSON", shapes, [feature.get("properties") or {} for feature in features], crs)


def _shape(geometry: dict[str, Any] | None) -> Any:
    if not geometry:
        return None
    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection([part for part in map(_shape, geometry["geometries"]) if part])
    coordinates = geometry["coordinates"]
    polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}.get(geometry["type"], [])
    return shapely.MultiPolygon([polygon(*rings) for rings in polygons if rings])


def polygon(*rings: Any) -> Any:
    """An outline and its holes, each a list of points."""
    outline, *holes = arrays = [np.array([point[:2] for point in ring], np.float64) for ring in rings]
    require(
        all(ring.shape[1:] == (2,) and len(ring) >= 3 and np.isfinite(ring).all() for ring in arrays),
        "one of its polygons has fewer than three corners, or a corner that is not two numbers; mend it",
    )
    return shapely.Polygon(outline, holes)


def _crs(document: dict[str, Any]) -> Any:
    """The `crs` member that QGIS writes. Only a code is taken: PROJ would open a path or a URL."""
    if not document.get("crs"):
        return None
    name = str(document["crs"].get("properties", {}).get("name", ""))
    if code := re.search(r"EPSG\W+(?:[\d.]+[:/])?(\d+)$", name, re.IGNORECASE):
        return CRS.from_epsg(int(code[1]))
    require(name.endswith("CRS84"), "its crs is not an EPSG code; export it in longitude and latitude")
    return longitude_latitude()
