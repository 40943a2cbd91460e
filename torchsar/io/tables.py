"""Smooth quantities that are known at some pixels: calibration constants, angles and positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Table:
    """Values at some `columns` of each of some rising `rows`, which count from 0 at the first pixel's centre."""

    rows: np.ndarray
    columns: Sequence[np.ndarray]
    values: Sequence[np.ndarray]
    dtype: type = np.float32

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        """A window `(h, w)`, by linear interpolation along the rows and then between them."""
        position = np.interp(np.arange(rows.start, rows.stop), self.rows, np.arange(len(self.rows)))
        above, wanted = position.astype(int), np.arange(columns.start, columns.stop)
        window: np.ndarray = np.empty((len(position), len(wanted)), self.dtype)
        for index in np.unique(above).tolist():
            pair = index, min(index + 1, len(self.rows) - 1)
            upper, lower = (np.interp(wanted, self.columns[i], self.values[i]).astype(self.dtype) for i in pair)
            part = slice(*np.searchsorted(above, [index, index + 1]))
            np.multiply((position[part, None] - index).astype(self.dtype), lower - upper, out=window[part])
            window[part] += upper
        return window
