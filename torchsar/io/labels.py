"""Reading label files."""

import re
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchsarError, require
from ..image import SarImage
from ..legend import Legend
from .formats import open_raster
from .image_file import ImageFile
from .raster import UNLABELLED, PathLike, Raster, Request, Window, blaming, clip, head_of, require_memory

Gridded = SarImage | ImageFile | Raster

COLOUR = 2**24
"""A colour that is not grey has the label value `COLOUR + 0xRRGGBB`. A grey has its level, 0 to 255."""


def read_labels(
    path: PathLike, like: Gridded | None = None, window: Window | None = None, *, variable: str | None = None
) -> Tensor:
    """The values of a label file, int64 `(H, W)`, with `UNLABELLED` where it has no data.

    Args:
        path: PNG (palette, grey or RGB), GeoTIFF, .npy, .mat, CSV or GeoJSON, or any other format of `read`.
        like: The whole image that the labels belong to. Its size is checked, and polygons are drawn on its grid.
        window: The rows and columns to read.
        variable: The array to read from a file that holds several, or the GeoJSON property that holds the class.
    """
    with blaming(Path(path)):
        raster = open_labels(path, like, variable=variable)
        rows, columns = window = clip(window, raster.shape)
        require_memory((rows.stop - rows.start, columns.stop - columns.start), np.int64, "read them in windows")
        return torch.from_numpy(_values(raster.read(window), raster.nodata))


def open_labels(path: PathLike, like: Gridded | None = None, *, variable: str | None = None) -> Raster:
    """Describe a label file without reading its pixels: its `shape`, `georeferencing` and `legend`."""
    path = Path(path)
    with blaming(path):
        if is_geojson(path):
            from .geojson import open_geojson

            return open_geojson(path, like, variable)
        raster = open_raster(path, Request(variable, labels=True))
        require(raster.bands in (1, 3, 4), f"it has {raster.bands} bands; labels have one, or are an RGB picture")
        if like is not None and raster.shape != tuple(like.shape):
            raise TorchsarError(
                f"the labels are {raster.shape[0]} x {raster.shape[1]} pixels and the image is "
                f"{like.shape[0]} x {like.shape[1]}; give labels on the image's own grid"
            )
        return raster


def read_legend(path: PathLike) -> Legend | None:
    """The class names in a label file that torchsar wrote, or in GeoJSON; None if it has none."""
    path = Path(path)
    with blaming(path):
        if is_geojson(path):
            from .geojson import read_polygons

            return read_polygons(path).legend
        return open_labels(path).legend if head_of(path)[:2] in (b"II", b"MM") else None


def is_geojson(path: Path) -> bool:
    """Whether a file is called JSON, or begins as a JSON object does in any encoding."""
    start = bytes(byte for byte in head_of(path)[:64] if 0 < byte < 128)
    return path.suffix.lower() in (".json", ".geojson") or re.match(rb'\s*\{\s*"', start) is not None


def _values(stored: np.ndarray, nodata: float | None) -> np.ndarray:
    require(stored.dtype.kind != "c", "it holds complex pixels, so it is an image; give its labels")
    values = np.asarray(stored)
    missing = np.ma.getmaskarray(stored).any(0)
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
    labels[missing] = UNLABELLED
    return labels
