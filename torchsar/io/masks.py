"""Limiting an image to an area."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from .folders import LabelIndex, find_labels
from .formats import Source, is_path, name_of
from .labels import Gridded, open_labels, read_polygons
from .products import folder_format
from .raster import Raster, blaming, masking


def mask_for(image: Path, mask: Source) -> Source:
    """The mask itself or, of a folder of them, that with the image's name."""
    if not is_path(mask):
        return mask
    path = Path(mask).absolute()
    if not path.is_dir() or folder_format(path):
        return path
    return _index(path, path.stat().st_mtime_ns).partner(image)


@lru_cache(maxsize=2)
def _index(folder: Path, changed: int) -> LabelIndex:
    return LabelIndex(find_labels(folder))


def within(raster: Raster, mask: Source, like: Gridded) -> Raster:
    """The raster with no data outside a mask's polygons, or where the mask is zero or has no data itself."""
    with blaming(name_of(mask)):
        if (polygons := read_polygons(mask, like)) is None:
            area = open_labels(mask, like)
        else:
            from .polygons import drawn

            area = drawn(polygons, like, [1] * len(polygons.shapes))

    def outside(stored: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        with blaming(name_of(mask)):
            values = area.read((rows, columns))
        plain = np.asarray(values)
        return (np.ma.getmaskarray(values) | (plain == 0) | (plain == area.nodata) | ~np.isfinite(plain)).all(0)

    return masking(raster, outside)
