"""Reading label files, on the grid of their image."""

import json
import re
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchsarError, require, warn
from ..image import Georeferencing
from ..legend import Legend
from .edges import PICTURES, without_blur
from .formats import Source, is_path, name_of, open_raster
from .georeferencing import located, same_grid
from .orientation import reoriented
from .products import zip_names
from .raster import UNLABELLED, Elsewhere, PathLike, Raster, Request, Window, blaming, clip, head_of, require_memory
from .text import read_text

if TYPE_CHECKING:
    from .polygons import Polygons

COLOUR = 2**24
"""A colour that is not grey has the label value `COLOUR + 0xRRGGBB`. A grey has its level, 0 to 255."""

_FEATURES = {b"\0\0\x27\x0a": "shapefile", b"SQLi": "GeoPackage"}


class Gridded(Protocol):
    """An image, an image file or a raster."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def georeferencing(self) -> Georeferencing | None: ...


def read_labels(
    path: Source, like: Gridded | None = None, window: Window | None = None, *, variable: str | None = None
) -> Tensor:
    """The values of a label file, int64 `(H, W)`, with `UNLABELLED` where it has no data.

    Args:
        path: A raster in any format of `read`, CSV, GeoJSON, a shapefile, a GeoPackage, labelme or COCO.
        like: The whole image that the labels belong to. They are placed on its grid.
        window: The rows and columns to read.
        variable: The array to read from a file that holds several, or the polygons' property that holds the class.
    """
    return labels_in(open_labels(path, like, variable=variable), name_of(path), window)


def labels_in(raster: Raster, path: Path, window: Window | None = None, blank: int = UNLABELLED) -> Tensor:
    """`read_labels` of a file that `open_labels` has opened. Pixels that it leaves without a value get `blank`."""
    with blaming(path):
        rows, columns = window = clip(window, raster.shape)
        require_memory((rows.stop - rows.start, columns.stop - columns.start), np.int64, "read them in windows")
        return torch.from_numpy(_values(raster.read(window), raster.nodata, blank))


def open_labels(path: Source, like: Gridded | None = None, *, variable: str | None = None) -> Raster:
    """Describe a label file: its `shape`, `georeferencing` and `legend`."""
    with blaming(name_of(path)):
        if (polygons := read_polygons(path, like)) is not None:
            from .polygons import drawn

            return drawn(polygons, like, *polygons.classes(variable))
        raster = open_raster(path, Request(variable, labels=True))
        require(raster.bands in (1, 3, 4), f"it has {raster.bands} bands; labels have one, or are an RGB picture")
        raster = without_blur(raster)
        return raster if like is None else _placed(raster, like)


def read_legend(path: PathLike) -> Legend | None:
    """The class names in a label file that torchsar wrote, or among polygons; None if it has none."""
    path = Path(path)
    with blaming(path):
        if (polygons := read_polygons(path)) is not None:
            return polygons.classes()[1]
        return open_raster(path, Request(labels=True)).legend if head_of(path)[:2] in (b"II", b"MM") else None


def read_polygons(source: Source, like: Gridded | None = None) -> "Polygons | None":
    """The polygons of a file that holds such; of a COCO file, those of the image `like`."""
    if not is_path(source) or (path := Path(source)).is_dir():
        return None
    content = _parsed(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)
    if not isinstance(content, dict):
        return content
    from . import annotations, geojson

    if "type" in content and {"features", "geometry", "coordinates", "geometries"} & content.keys():
        return geojson.read_geojson(content)
    if "shapes" in content:
        return annotations.read_labelme(content, like)
    require({"images", "annotations"} <= content.keys(), "it is JSON, but holds no GeoJSON features, labelme or COCO")
    return annotations.read_coco(content, like)


@lru_cache(maxsize=2)
def _parsed(path: Path, *stamp: int) -> Any:
    """A JSON document, the polygons of a GIS file, or None. One file may label a thousand images."""
    head, member = head_of(path), None
    if head.startswith(b"PK\x03\x04"):
        shapefiles = [name for name in zip_names(path) if name.lower().endswith(".shp")]
        member = next(iter(shapefiles), None)
        require(len(shapefiles) < 2, "it holds several shapefiles; unpack it, and give the one with the labels")
    if format := "shapefile" if member else _FEATURES.get(head[:4]):
        from .features import read_features

        return read_features(path, format, member)
    start = bytes(byte for byte in head[:64] if 0 < byte < 128)  # in any encoding
    if path.suffix.lower() not in (".json", ".geojson") and not re.match(rb'\s*\{\s*"', start):
        return None
    try:
        document = json.loads(unicodedata.normalize("NFC", read_text(path)))  # macOS parts letters from accents
    except json.JSONDecodeError as error:
        raise TorchsarError(f"it is not valid JSON: {error.msg} on line {error.lineno}; export it again") from error
    return document if isinstance(document, dict) else {}


def _placed(raster: Raster, like: Gridded) -> Raster:
    """Labels on the image's grid: by the georeferencing of both, or else pixel by pixel."""
    source, target, shape = located(raster), located(like), (like.shape[0], like.shape[1])
    if source and target and not same_grid(raster, like):
        from .ground import crs_of, resampled

        try:
            return resampled(raster, source, target, shape)
        except Elsewhere:
            if (crs_of(source) and crs_of(target)) or raster.shape != shape:
                raise
            warn("labels with no CRS lie elsewhere than their image, and were matched with it pixel by pixel")
    if not source and target and any(target.turned):
        turned = reoriented(raster, *target.turned)
        if raster.format not in PICTURES and turned.shape == shape:
            warn("the image's array was turned north up, and labels with no georeferencing were turned with it")
            return turned
        warn("the image's array was turned north up, and labels with no georeferencing were taken to be north up too")
    if raster.shape != shape:
        raise TorchsarError(
            f"the labels are {raster.shape[0]} x {raster.shape[1]} pixels and the image is {shape[0]} x {shape[1]}; "
            "give labels on the image's own grid, or georeference both"
        )
    return raster


def _values(stored: np.ndarray, nodata: float | None, blank: int) -> np.ndarray:
    require(stored.dtype.kind != "c", "it holds complex pixels, so it is an image; give its labels")
    values = np.ma.filled(stored, 0)
    missing = np.zeros(values.shape[1:], bool)
    if nodata is not None:
        missing |= (values == float(nodata)).all(0)
    if values.dtype.kind == "f":
        missing |= ~np.isfinite(values).all(0)
        values = np.where(missing, 0, values)
        fractions = values[(values != values.round()) | (np.abs(values) >= 2.0**53)]
        if len(fractions):
            raise TorchsarError(f"it holds values such as {fractions[0]:g}; labels must be whole numbers")
    labels = values[0].astype(np.int64)
    if len(values) > 1 and (values != values[0]).any():
        require(
            values.min() >= 0 and values.max() <= 255 and (values[:3].max() > 1 or (values.sum(0) != 1).any()),
            f"its {len(values)} bands are not 8-bit colours; save one band that holds each pixel's class",
        )
        red, green, blue = values[:3].astype(np.int64)
        labels = np.where((red == green) & (green == blue), red, COLOUR + (red << 16) + (green << 8) + blue)
        missing |= values[3] == 0 if len(values) == 4 else False
    labels[missing] = blank
    labels[np.ma.getmaskarray(stored).any(0)] = UNLABELLED
    return labels
