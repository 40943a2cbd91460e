"""From stored values to numbers, with NaN wherever there is no data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..strips import strips
from .fill import ZeroFill, find_fill
from .raster import Raster, Window, clip
from .sampling import SAMPLE_PIXELS, mosaic, windows_with_data

_STRIP_PIXELS = 2**23
_PROBE_PIXELS = 2**19


@dataclass(frozen=True)
class Decoder:
    """How a raster's values are understood.

    Attributes:
        marks: Stored values that mean no data, besides the file's own.
        keep_zeros: Whether zeros are data even at the border, or where the file says that they are not.
        factor: What the unpacked values are multiplied by.
    """

    marks: Sequence[float] = ()
    keep_zeros: bool = False
    factor: float | None = None

    def values(self, raster: Raster, stored: np.ndarray) -> np.ndarray:
        """Stored values as float32 or complex64, with NaN wherever the file or the user marks no data."""
        plain = np.asarray(stored)
        values = plain.astype(np.complex64 if plain.dtype.kind == "c" else np.float32, order="C")
        if raster.factors:
            values *= np.array(raster.factors, np.float32)[:, None, None]
            values += np.array(raster.offsets, np.float32)[:, None, None]
        if self.factor:
            values *= np.float32(self.factor)
        tag = [] if raster.nodata is None or (self.keep_zeros and raster.nodata == 0) else [raster.nodata]
        for mark in (*tag, *self.marks):
            marked = plain == float(mark)
            # A zero beside the diagonal of a matrix is a value like any other.
            np.copyto(values, np.nan, where=marked.all(0) if raster.scale == "matrix" else marked)
        if plain.dtype.kind in "fc":
            np.copyto(values, np.nan, where=~np.isfinite(values))
        if np.ma.isMaskedArray(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        return values

    def seeks_fill(self, raster: Raster) -> bool:
        """Whether zeros need a look at their surroundings to tell fill from dark pixels."""
        return not self.keep_zeros and 0 not in (raster.nodata, *self.marks)

    def fill(self, raster: Raster, stored: np.ndarray | None = None) -> ZeroFill:
        """The zero fill of the whole raster, which takes a pass over it unless it is given as `stored`."""
        parts = (np.asarray(part) for part in _strips(raster, stored))
        return find_fill(parts, raster.shape, raster.dtype == np.uint8)

    def patch(self, raster: Raster, window: Window) -> np.ndarray:
        """A window whose zero fill is judged from the window alone, which spares a pass over the scene."""
        stored = raster.read(window)
        values, shape = self.values(raster, stored), (stored.shape[1], stored.shape[2])
        if self.seeks_fill(raster):
            fill = find_fill([np.asarray(stored)], shape, stored.dtype == np.uint8)
            np.copyto(values, np.nan, where=fill.mask(clip(None, shape)))
        return values

    def probe(self, raster: Raster) -> np.ndarray:
        """Enough values to tell what they are."""
        if math.prod(raster.shape) <= SAMPLE_PIXELS:
            return self.patch(raster, clip(None, raster.shape))
        return mosaic(lambda window: self.patch(raster, window), raster.shape, self.search(raster), _PROBE_PIXELS)

    def search(self, raster: Raster) -> Iterator[Window]:
        """Windows that have data other than zero, from a pass over the whole raster."""

        def lit(stored: np.ndarray) -> np.ndarray:
            found = np.asarray(np.asarray(stored).any(0))
            return found & np.isfinite(self.values(raster, stored)).all(0) if found.any() else found

        return windows_with_data(map(lit, _strips(raster)), raster.shape)


def _strips(raster: Raster, stored: np.ndarray | None = None) -> Iterator[np.ndarray]:
    height, width = raster.shape
    for rows, _ in strips(height, 2 ** max(0, int(math.log2(_STRIP_PIXELS / width)))):  # a power of two, like tiles
        yield raster.read((rows, slice(None))) if stored is None else stored[:, rows]
