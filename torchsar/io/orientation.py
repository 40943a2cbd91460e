"""Turning a raster that is not stored as it is to be seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import warn
from .raster import Raster

EXIF_ORIENTATION = 274
# Whether to transpose, and then to reverse the rows and the columns.
_EXIF = {2: (0, 0, 1), 3: (0, 1, 1), 4: (0, 1, 0), 5: (1, 0, 0), 6: (1, 0, 1), 7: (1, 1, 1), 8: (1, 1, 0)}


def reoriented(raster: Raster, transposed: bool = False, upside_down: bool = False, mirrored: bool = False) -> Raster:
    """The raster transposed, and then with its rows or its columns reversed. Its georeferencing stays as it is."""
    shape = raster.shape[::-1] if transposed else raster.shape
    steps = [slice(None, None, -1 if reverse else 1) for reverse in (upside_down, mirrored)]

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        window = [
            slice(size - part.stop, size - part.start) if reverse else part
            for part, size, reverse in zip((rows, columns), shape, (upside_down, mirrored), strict=True)
        ]
        values = raster.fetch(bands, *window[::-1]).swapaxes(1, 2) if transposed else raster.fetch(bands, *window)
        return values[:, *steps]

    return replace(raster, shape=shape, fetch=fetch) if transposed or upside_down or mirrored else raster


def as_viewed(raster: Raster, orientation: object) -> Raster:
    """The raster as its EXIF orientation makes viewers show it. Georeferencing overrules that."""
    if orientation not in _EXIF or raster.georeferencing is not None:
        return raster
    warn("a picture was turned as its EXIF orientation says; its labels and outputs lie as a viewer shows it")
    return reoriented(raster, *map(bool, _EXIF[orientation]))
