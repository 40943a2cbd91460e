"""Polygons with classes, from any format, and drawing them on an image's grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from rasterio import Affine
from rasterio.features import rasterize

from ..errors import require, warn
from ..image import Georeferencing
from ..legend import Legend
from .gdal import environment
from .georeferencing import known_crs, located
from .ground import crs_of, spread_pixels, to_ground, to_pixels
from .raster import BLANK, UNLABELLED, Elsewhere, Raster

_CLASS_KEYS = (
    *("class", "label", "class_id", "classid", "class_value", "classvalue", "value", "code", "class_name", "classname"),
    *("c_id", "category", "landcover", "type", "dn", "gridcode", "name"),
)
_NAME_KEYS = ("class_name", "classname", "c_name", "name", "label", "category")


@dataclass(frozen=True)
class Polygons:
    """Shapely geometries, each with its properties.

    Attributes:
        crs: That of the coordinates. None: the image's own.
        in_pixels: Whether they are columns and rows instead.
        ignored: Areas that are unlabelled, whatever else is drawn there.
        legend: The classes, where the file lists them apart from its polygons.
    """

    format: str
    shapes: Sequence[Any]
    properties: Sequence[dict[str, Any]]
    crs: Any = None
    in_pixels: bool = False
    legend: Legend | None = None
    ignored: Sequence[Any] = ()

    def classes(self, key: str | None = None) -> tuple[list[int], Legend | None]:
        """Each polygon's label value, and their names. Classes given as words get 1, 2, ... in alphabetical order."""
        properties = [{name.lower(): value for name, value in known.items()} for known in self.properties]
        if self.legend or not properties:
            return [known["class"] for known in properties], self.legend
        if (key := _class_key(properties, key)) is None:
            return [1] * len(properties), None
        words = [str(known.get(key)).strip() for known in properties]
        require(not {"None", "nan", ""} & set(words), f"some of its polygons have no {key}; give each a class")
        if not all(re.fullmatch(r"-?[0-9]{1,9}(\.0*)?", word) for word in words):
            names = sorted(set(words))
            return [names.index(word) + 1 for word in words], Legend(names, range(1, len(names) + 1))
        values = [int(float(word)) for word in words]
        for name_key in _NAME_KEYS:
            pairs = {(value, known.get(name_key)) for value, known in zip(values, properties, strict=True)}
            names = [name for _, name in sorted(pairs, key=lambda pair: pair[0]) if isinstance(name, str)]
            if name_key != key and len(pairs) == len(set(values)) == len(set(names)):
                return values, Legend(names, sorted(set(values)))
        return values, None


def _class_key(properties: Sequence[dict[str, Any]], key: str | None) -> str | None:
    """The property that holds the class; None if the polygons have none that is filled in, and are all one class."""
    present = list(dict.fromkeys(name for known in properties for name in known))
    texts = {name: {str(known.get(name)) for known in properties} - {"None", "nan", ""} for name in present}
    # Areas and lengths are fractions.
    possible = [n for n in present if texts[n] and not any(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", t) for t in texts[n])]
    if key is None and not possible:
        return None
    own = [name for name in possible if name not in ("id", "fid", "objectid")] or possible  # GIS programs add those
    found = key.lower() if key else next((name for name in _CLASS_KEYS if name in present), own[0] * (len(own) == 1))
    listing = f"they have: {', '.join(present)}; see --class-field"
    require(found in present, f"its polygons need a property called {found or 'class'}; {listing}")
    if key is None and len(possible) > 1 and not re.search("class|label", found):
        warn(f"the polygons' {found} was taken for their class; {listing}")
    return found


def areas(format: str, shapes: Sequence[Any], properties: Sequence[dict[str, Any]], crs: Any) -> Polygons:
    """The features of a GIS file that are areas."""
    kept = [index for index, shape in enumerate(shapes) if shape is not None and _polygons(shape)]
    if len(kept) < len(shapes):
        warn(f"{len(shapes) - len(kept)} {format} features are not polygons, and were left out")
    require(kept, "it holds no polygons; draw the classes as areas")
    return Polygons(format, [shapes[index] for index in kept], [properties[index] for index in kept], crs)


def _polygons(shape: Any) -> list[Any]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygons(part)]
    return [shape] if shape.geom_type == "Polygon" and not shape.is_empty else []


def drawn(polygons: Polygons, like: Any, values: Sequence[int], legend: Legend | None = None) -> Raster:
    """The polygons on the grid of the image `like`. A pixel takes the value of the last one that holds its centre."""
    place = located(like) if like is not None else None
    require(
        like is not None and (polygons.in_pixels or place),
        "polygons need an image with georeferencing to lie on; give such an image, or labels as a raster",
    )
    height, width = like.shape
    everything = [*zip(polygons.shapes, values, strict=True), *((shape, UNLABELLED) for shape in polygons.ignored)]
    pairs = [(part, value) for shape, value in everything for part in _polygons(shape)]
    shapes, owners = np.array([part for part, _ in pairs], object), np.arange(len(pairs))
    if place and not polygons.in_pixels:
        shapes, owners = _in_pixels(shapes, polygons.crs, place, (height, width))
    tree = shapely.STRtree(shapes)
    if not polygons.in_pixels and not len(tree.query(shapely.box(0, 0, width, height))):
        raise Elsewhere("none of its polygons lies on the image; check that they belong together, and their CRS")

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        labels = np.full((rows.stop - rows.start, columns.stop - columns.start), BLANK, np.int32)
        near = tree.query(shapely.box(columns.start, rows.start, columns.stop, rows.stop))
        if burnt := [(shapes[i], pairs[owners[i]][1]) for i in sorted(near, key=owners.__getitem__)]:
            with environment():
                rasterize(burnt, out=labels, transform=Affine.translation(columns.start, rows.start))
        return np.ma.masked_equal(labels, UNLABELLED, copy=False)[None]

    details: dict[str, Any] = {"georeferencing": place, "legend": legend}
    return Raster(polygons.format, (height, width), 1, np.dtype("i4"), fetch, nodata=BLANK, **details)


def _in_pixels(shapes: np.ndarray, crs: Any, place: Georeferencing, size: tuple[int, int]) -> tuple[Any, np.ndarray]:
    """The parts of polygons near the image, in its pixels, and the polygon that each comes from.

    Far from the image a projection or a spline means nothing, and a long straight edge is a curve in it.
    """
    crs = known_crs(crs) or crs_of(place)
    xs, ys = to_ground(place, spread_pixels(size, 9), crs).T
    turns = [0]
    if crs and crs.is_geographic:
        xs, turns = np.unwrap(xs, period=360), [-360, 0, 360]
    margin = max(np.ptp(xs), np.ptp(ys)) / 16
    west, south, east, north = xs.min() - margin, ys.min() - margin, xs.max() + margin, ys.max() + margin
    tree, parts, owners = shapely.STRtree(shapes), list[Any](), list[int]()
    for frame in (shapely.box(west + turn, south, east + turn, north) for turn in turns):
        for index in tree.query(frame):
            shape = shapes[index] if frame.covers(shapes[index]) else shapely.make_valid(shapes[index]) & frame
            parts += _polygons(shapely.segmentize(shape, margin / 4))
            owners += [index] * (len(parts) - len(owners))
    if not parts:
        return np.array([], object), np.array([], int)
    return shapely.transform(parts, lambda points: to_pixels(place, size, points, crs)), np.array(owners)
