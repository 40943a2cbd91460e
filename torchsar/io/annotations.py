"""Polygons in pixel coordinates, as labelme and the COCO format store them."""

import base64
import io
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import shapely
from PIL import Image
from rasterio import Affine, features

from ..errors import require, warn
from ..legend import Legend
from .gdal import environment
from .geojson import polygon
from .pairing import name_forms
from .polygons import Polygons
from .raster import Elsewhere

_IGNORE = "__ignore__"


def read_labelme(document: dict[str, Any], like: Any) -> Polygons:
    """The polygons, rectangles, circles and masks of one image."""
    _check_size(document.get("imageHeight"), document.get("imageWidth"), like)
    drawn = [(shape, mark["label"]) for mark in document["shapes"] if (shape := _labelme_shape(mark)) is not None]
    if skipped := len(document["shapes"]) - len(drawn):
        warn(f"{skipped} labelme shapes, such as points and lines, are no areas and were left out")
    ignored, kept = [shape for shape, name in drawn if name == _IGNORE], [pair for pair in drawn if pair[1] != _IGNORE]
    properties = [{"class": name} for _, name in kept]
    return Polygons("labelme", [shape for shape, _ in kept], properties, in_pixels=True, ignored=ignored)


def _labelme_shape(mark: dict[str, Any]) -> Any:
    kind, points = (mark.get("shape_type") or "polygon").strip().lower(), np.array(mark["points"], np.float64)
    if kind == "mask":
        with Image.open(io.BytesIO(base64.b64decode(mark["mask"])), formats=["PNG"]) as picture:
            return _outline(np.asarray(picture.convert("L")) > 0, *points.min(0).astype(int))
    if kind == "circle":
        return shapely.Point(points[0]).buffer(float(np.hypot(*(points[1] - points[0]))), 32)
    if kind == "rectangle":
        return shapely.box(*points.min(0), *points.max(0))
    return polygon(points) if kind in ("polygon", "rotation", "oriented_rectangle") else None


def read_coco(document: dict[str, Any], like: Any) -> Polygons:
    """The objects of the image that has the name of `like`. Without an image, only the categories."""
    categories = sorted((int(entry["id"]), str(entry["name"]).strip()) for entry in document.get("categories", ()))
    require(categories, "its COCO annotations have no categories; export them again")
    used = {mark["category_id"] for mark in document["annotations"]}
    categories = [category for category in categories if category[0] in used] or categories
    values = {name: value for value, name in reversed(categories)}  # merged data sets list a name twice
    legend = Legend(sorted(values, key=values.__getitem__), sorted(values.values()))
    if like is None:
        return Polygons("COCO", [], [], in_pixels=True, legend=legend)
    image = _coco_image(document["images"], like.name)
    _check_size(image.get("height"), image.get("width"), like)
    marks = [mark for mark in document["annotations"] if mark["image_id"] == image["id"]]
    if not all(mark.get("segmentation") for mark in marks):
        warn("some COCO objects have a box and no outline, so all of the box takes their class")
    properties = [{"class": values[dict(categories)[mark["category_id"]]]} for mark in marks]
    return Polygons("COCO", list(map(_coco_shape, marks)), properties, in_pixels=True, legend=legend)


def _coco_image(images: list[dict[str, Any]], name: str) -> dict[str, Any]:
    listed = _by_name(tuple(image["file_name"] for image in images))
    for form in name_forms(Path(name)):
        if found := listed.get(form):
            require(len(found) == 1, f"{len(found)} of its images are called {form}; give each a name of its own")
            return images[found[0]]
    raise Elsewhere(f"it lists no image called {name}; check that they belong together")


@lru_cache(maxsize=1)
def _by_name(names: tuple[str, ...]) -> dict[str, list[int]]:
    """Which images go by each form of a name. Every image of a data set asks this of the same list."""
    listed: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        for form in set(name_forms(Path(PureWindowsPath(name).name))):
            listed.setdefault(form, []).append(index)
    return listed


def _coco_shape(mark: dict[str, Any]) -> Any:
    outline = mark.get("segmentation")
    if not outline:
        left, top, width, height = mark["bbox"]
        return shapely.box(left, top, left + width, top + height)
    if isinstance(outline, list):
        return shapely.GeometryCollection([polygon(np.reshape(ring, (-1, 2))) for ring in outline if len(ring) >= 6])
    runs = _decoded(outline["counts"]) if isinstance(outline["counts"], str) else outline["counts"]
    require(sum(runs) == np.prod(outline["size"]), "a run-length mask in it does not fill its image; export it again")
    return _outline(np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(outline["size"], order="F"))


def _decoded(text: str) -> list[int]:
    """COCO's compressed run lengths: signed numbers in groups of five bits, from the fourth on as differences."""
    runs: list[int] = []
    value = bits = 0
    for code in (ord(letter) - 48 for letter in text):
        value, bits = value | (code & 31) << bits, bits + 5
        if not code & 32:
            value -= bool(code & 16) << bits
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = bits = 0
    return runs


def _outline(mask: np.ndarray, left: int = 0, top: int = 0) -> Any:
    """Polygons that cover just the true pixels."""
    with environment():
        found = features.shapes(mask.astype(np.uint8, order="C"), mask, transform=Affine.translation(left, top))
        return shapely.GeometryCollection([shapely.geometry.shape(shape) for shape, _ in found])


def _check_size(height: int | None, width: int | None, like: Any) -> None:
    if like is not None and height and width:
        sizes = f"{height} x {width} pixels, and the image has {like.shape[0]} x {like.shape[1]}"
        require(
            (float(height), float(width)) == tuple(like.shape),
            f"it was drawn on a picture of {sizes}; give that picture",
        )
