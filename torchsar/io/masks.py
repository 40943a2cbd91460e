"""Limiting an image to an area."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import require, warn
from .edges import PICTURES
from .folders import find_labels, images_in
from .formats import Source, is_path, name_of
from .labels import Gridded, open_labels, read_polygons
from .pairing import LabelIndex
from .products import folder_format
from .raster import Raster, blaming, masking
from .sampling import SAMPLE_PIXELS

_FILLS = -9999  # this and lower values mark no data, tagged or not


def mask_for(image: Path, mask: Source) -> Source:
    """The mask itself or, of a folder of them, that with the image's name."""
    if not is_path(mask):
        return mask
    path = Path(mask).absolute()
    if not path.is_dir() or folder_format(path):
        return path
    partner = _index(path, folder := image.absolute().parent, _stamp(path), _stamp(folder)).partner(image.absolute())
    require(partner != image.absolute(), f"{path} has no mask for it; add one called {image.stem}_mask.png")
    return partner


@lru_cache(maxsize=2)
def _index(masks: Path, images: Path, *stamps: int) -> LabelIndex:
    """A mask must not be taken for that of an image with a shorter name, so the image's neighbours count too."""
    files = find_labels(masks)
    return LabelIndex(files, sorted(set(images_in(images, products=True)[0]).difference(files)))


def _stamp(folder: Path) -> int:
    return folder.stat().st_mtime_ns


def within(raster: Raster, mask: Source, like: Gridded) -> Raster:
    """The raster with no data outside a mask's polygons, or where the mask is zero or has no data itself."""
    with blaming(name_of(mask)):
        if (polygons := read_polygons(mask, like)) is None:
            area = open_labels(mask, like)
        else:
            from .polygons import drawn

            area = drawn(polygons, like, [1] * len(polygons.shapes))

    zero = 0
    if area.format in PICTURES and math.prod(area.shape) <= SAMPLE_PIXELS:
        with blaming(name_of(mask)):
            zero = _zero(area, name_of(mask))

    def outside(stored: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        with blaming(name_of(mask)):
            values = area.read((rows, columns))
        plain = np.asarray(values)
        empty = np.ma.getmaskarray(values) | (plain == zero) | (plain == area.nodata) | ~(plain > _FILLS)
        return empty[:3].all(0) | empty[3:].any(0)  # the fourth band is alpha

    return masking(raster, outside)


def _zero(area: Raster, path: Path) -> int:
    """The value that means outside. A palette that was fitted to the picture may have black anywhere."""
    stored = area.read()
    used, palette = np.unique(np.asarray(stored)).tolist(), area.palette
    black = [index for index in used if palette and index < len(palette) and not any(palette[index])]
    if not black and np.asarray(stored)[:3].any(0).all() and np.ptp(stored[0]) and area.nodata is None:
        warn(f"the mask {path} is nowhere zero, so it excludes nothing; make it black or 0 outside")
    return black[0] if black else 0
