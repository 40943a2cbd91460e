"""Labels as GeoJSON polygons, drawn on the grid of a georeferenced image."""

import json
import re
import unicodedata
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio import CRS, Affine
from rasterio.features import rasterize
from rasterio.transform import GCPTransformer, RPCTransformer
from rasterio.warp import transform as reproject

from ..errors import TorchsarError, require, warn
from ..image import Georeferencing
from ..legend import Legend
from .gdal import environment
from .raster import UNLABELLED, Raster
from .text import read_text

_CLASS_KEYS = (
    *("class", "label", "class_id", "classid", "class_value", "classvalue", "value", "code", "class_name", "classname"),
    *("category", "landcover", "type", "dn", "name"),
)
_NAME_KEYS = ("class_name", "classname", "name", "label", "category")
_LONGITUDE_LATITUDE = 4326


class Polygons(NamedTuple):
    """Each polygon's rings `(N, 2)` and label value; the class names, if any; and the EPSG code of the coordinates."""

    shapes: list[tuple[list[np.ndarray], int]]
    legend: Legend | None
    epsg: int | None


def read_polygons(path: Path, key: str | None = None) -> Polygons:
    """Parse a GeoJSON file. Classes given as words get the values 1, 2, ... in alphabetical order."""
    try:
        document = json.loads(unicodedata.normalize("NFC", read_text(path)))  # macOS parts letters from accents
    except json.JSONDecodeError as error:
        raise TorchsarError(f"it is not valid JSON: {error.msg} on line {error.lineno}; export it again") from error
    if not isinstance(document, dict) or document.get("type") not in ("FeatureCollection", "Feature"):
        raise TorchsarError("it is JSON, but holds no GeoJSON features")
    features = [(_polygons(f.get("geometry")), f.get("properties") or {}) for f in document.get("features", [document])]
    if skipped := sum(not polygons for polygons, _ in features):
        warn(f"{skipped} GeoJSON features are not polygons, and were left out")
    features = [(polygons, {k.lower(): v for k, v in known.items()}) for polygons, known in features if polygons]
    require(features, "it holds no polygons; draw the classes as areas")
    values, legend = _classes([known for _, known in features], key)
    shapes = [(rings, value) for (polygons, _), value in zip(features, values, strict=True) for rings in polygons]
    return Polygons(shapes, legend, _epsg(document))


def _polygons(geometry: dict[str, Any] | None) -> list[list[np.ndarray]]:
    if not geometry:
        return []
    if geometry["type"] == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    coordinates = geometry["coordinates"]
    polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}.get(geometry["type"], [])
    arrays = [[np.array([point[:2] for point in ring], np.float64) for ring in rings] for rings in polygons if rings]
    require(
        all(ring.shape[1:] == (2,) and len(ring) >= 3 and np.isfinite(ring).all() for ring in chain(*arrays)),
        "one of its polygons has fewer than three corners, or a corner that is not two numbers; mend it",
    )
    return arrays


def _classes(properties: list[dict[str, Any]], key: str | None) -> tuple[list[int], Legend | None]:
    present = list(dict.fromkeys(name for known in properties for name in known))
    key = key.lower() if key else next((name for name in _CLASS_KEYS if name in present), None)
    key = present[0] if key is None and len(present) == 1 else key
    require(key in present, f"its polygons need a property called {key or 'class'}; they have: {', '.join(present)}")
    words = [str(known.get(key or "")).strip() for known in properties]
    require(not {"None", ""} & set(words), f"some of its polygons have no {key}; give each a class")
    if not all(re.fullmatch(r"-?[0-9]{1,9}(\.0*)?", word) for word in words):
        names = sorted(set(words))
        return [names.index(word) + 1 for word in words], Legend(names, range(1, len(names) + 1))
    values = [int(float(word)) for word in words]
    for name_key in _NAME_KEYS:
        pairs = {(value, known.get(name_key)) for value, known in zip(values, properties, strict=True)}
        if name_key != key and len(pairs) == len(set(values)) and all(isinstance(name, str) for _, name in pairs):
            return values, Legend([str(name) for _, name in sorted(pairs)], sorted(set(values)))
    return values, None


def _epsg(document: dict[str, Any]) -> int | None:
    """The code in the `crs` member that QGIS writes. Only a code is taken: PROJ would open a path or a URL."""
    if not document.get("crs"):
        return None
    name = str(document["crs"].get("properties", {}).get("name", ""))
    if code := re.search(r"EPSG\W+(?:[\d.]+[:/])?(\d+)$", name, re.IGNORECASE):
        return int(code[1])
    require(name.endswith("CRS84"), "its crs is not an EPSG code; export it in longitude and latitude")
    return _LONGITUDE_LATITUDE


def open_geojson(path: Path, like: Any, key: str | None = None) -> Raster:
    """The polygons on the grid of the image `like`. A pixel takes the last polygon that holds its centre."""
    polygons = read_polygons(path, key)
    place = getattr(like, "georeferencing", None)
    require(
        place is not None and (place.transform is not None or place.gcps or place.rpcs),
        "polygons need an image with georeferencing to lie on; give such an image, or labels as a raster",
    )
    rings = [ring for shape, _ in polygons.shapes for ring in shape]
    with environment():
        corners = _in_pixels(np.concatenate(rings), polygons.epsg, place)  # type: ignore[arg-type]
    placed = iter(np.split(corners, np.cumsum([len(ring) for ring in rings])))
    height, width = like.shape
    shapes = []
    for shape, value in polygons.shapes:
        outline, *holes = (next(placed) for _ in shape)
        if np.abs(outline).max() < 2**30 and (outline.max(0) > 0).all() and (outline.min(0) < (width, height)).all():
            closed = [[*ring.tolist(), ring[0].tolist()] for ring in (outline, *holes)]
            shapes.append(({"type": "Polygon", "coordinates": closed}, value))
    require(shapes, "none of its polygons lies on the image; check that they belong together, and their CRS")

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        labels = np.full((rows.stop - rows.start, columns.stop - columns.start), UNLABELLED, np.int32)
        with environment():
            return rasterize(shapes, out=labels, transform=Affine.translation(columns.start, rows.start))[None]

    return Raster("GeoJSON", (height, width), 1, np.dtype("i4"), fetch, georeferencing=place, legend=polygons.legend)


def _in_pixels(points: np.ndarray, epsg: int | None, place: Georeferencing) -> np.ndarray:
    """Ground coordinates `(N, 2)` as columns and rows."""
    degrees = CRS.from_epsg(_LONGITUDE_LATITUDE)
    target = place.crs if place.transform is not None else place.gcp_crs if place.gcps else degrees
    xs, ys = points.T
    if epsg is None and (np.abs(xs).max() > 360 or np.abs(ys).max() > 90):
        warn("the GeoJSON coordinates are not longitude and latitude, so they were taken to be in the image's CRS")
    elif target and target != (source := CRS.from_epsg(epsg or _LONGITUDE_LATITUDE)):
        xs, ys = map(np.array, reproject(source, target, xs, ys))
    if place.transform is not None:
        return np.stack([xs, ys, np.ones_like(xs)], 1) @ np.reshape((~place.transform)[:6], (2, 3)).T
    # A spline through the control points follows the terrain better than one polynomial does.
    with GCPTransformer(list(place.gcps), tps=True) if place.gcps else RPCTransformer(place.rpcs) as transformer:
        heights = np.full(len(xs), 0 if place.gcps else place.rpcs.height_off)
        rows, columns = transformer.rowcol(xs, ys, heights, op=float)
    return np.stack([columns, rows], 1)
