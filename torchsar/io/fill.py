"""Finding untagged zero fill: connected zeros that lie along the image's edge.

Zeros are handled as horizontal runs, strip by strip, so a whole scene takes one pass and little memory.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .raster import Window

SHORTEST_CONTACT = 8
"""Zeros are fill only if this many in a line lie on the edge. The scattered zeros of speckle never do."""

_FADING = 0.3
_ROW, _START, _STOP, _RIM, _ENDS = range(5)


@dataclass(frozen=True)
class ZeroFill:
    """The fill of one image, as runs `(N, 3)` of row, first column and end column, in reading order."""

    runs: np.ndarray

    def mask(self, window: Window) -> np.ndarray:
        """`(h, w)`, true on the fill."""
        rows, columns = window
        mask = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        first, last = np.searchsorted(self.runs[:, _ROW], [rows.start, rows.stop])
        runs = self.runs[first:last] - [rows.start, columns.start, columns.start]
        for row, start, stop in runs[(runs[:, _STOP] > 0) & (runs[:, _START] < mask.shape[1])].tolist():
            mask[row, max(start, 0) : stop] = True
        return mask


def find_fill(strips: Iterable[np.ndarray], shape: tuple[int, int], picture: bool = False) -> ZeroFill:
    """The fill of an image that comes as strips `(C, h, W)` from the top. A pixel counts if all its bands are zero.

    In an 8-bit `picture`, shadows are clipped to zero too. The picture fades into a shadow and stops abruptly at
    fill, so zeros whose rim is dark are left alone, unless they run the whole length of a side.
    """
    settled, pending, top, brightness, lit = [], np.zeros((0, 5), np.int64), 0, 0.0, 0
    for strip in strips:
        zero = (strip == 0).all(0)
        pending = np.concatenate([pending, _runs(zero, top, strip if picture else None)])
        top += len(zero)
        if picture:
            brightness, lit = brightness + strip.max(0).sum(dtype=np.float64), lit + zero.size - zero.sum()
        if top == shape[0] and not _contact(pending, shape).any():
            break  # the usual chip, which is spared the search for regions
        region = _regions(pending, shape[1])
        growing = np.isin(region, region[pending[:, _ROW] == top - 1]) & (top < shape[0])
        done = ~growing & np.isin(region, region[_contact(pending, shape)])
        settled.append((pending[done], region[done]))
        pending = pending[growing]
    level = _FADING * brightness / max(lit, 1)
    kept = [runs[_abrupt(runs, region, shape, level)] if picture else runs for runs, region in settled]
    runs = np.concatenate([pending[:0], *kept])[:, :_RIM]
    return ZeroFill(runs[np.argsort(runs[:, _ROW], kind="stable")])


def _runs(zero: np.ndarray, top: int, picture: np.ndarray | None) -> np.ndarray:
    """Row, start and stop of each run; for a picture also the sum and count of the pixels at its two ends."""
    width = zero.shape[1]
    changes = np.flatnonzero(np.diff(zero, axis=1, prepend=False, append=False))
    row, start = np.divmod(changes[::2], width + 1)
    stop = changes[1::2] % (width + 1)
    rim, ends = np.zeros_like(row), np.zeros_like(row)
    if picture is not None:
        for column in (start - 1, stop):
            inside = (column >= 0) & (column < width)
            rim[inside] += picture[:, row[inside], column[inside]].max(0)
            ends += inside
    return np.stack([row + top, start, stop, rim, ends], 1)


def _regions(runs: np.ndarray, width: int) -> np.ndarray:
    """The number of each run's 4-connected region."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pitch = width + 1
    starts, stops = (runs[:, _ROW] * pitch + runs[:, end] for end in (_START, _STOP))
    first = np.searchsorted(stops, starts - pitch, "right")
    count = np.searchsorted(starts, stops - pitch, "left") - first
    below = np.repeat(np.arange(len(runs)), count)
    above = np.arange(len(below)) + np.repeat(first - (count.cumsum() - count), count)
    links = coo_array((np.ones(len(below), bool), (below, above)), shape=(len(runs), len(runs)))
    return connected_components(links, directed=False)[1]


def _contact(runs: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Which runs begin a long enough line of zeros on an edge."""
    height, width = shape
    across, down = (min(SHORTEST_CONTACT, max(side, 3)) for side in (width, height))
    row = runs[:, _ROW]
    contact = ((row == 0) | (row == height - 1)) & (runs[:, _STOP] - runs[:, _START] >= across)
    for side in (np.flatnonzero(runs[:, _START] == 0), np.flatnonzero(runs[:, _STOP] == width)):
        first, last = side[: 1 - down], side[down - 1 :]
        contact[first[row[last] - row[first] == down - 1]] = True
    return contact


def _abrupt(runs: np.ndarray, region: np.ndarray, shape: tuple[int, int], level: float) -> np.ndarray:
    """Which runs belong to a region that has a bright rim, or covers a whole side."""
    height, width = shape
    left, right = runs[:, _START] == 0, runs[:, _STOP] == width
    per_run = runs[:, _RIM], runs[:, _ENDS], left, right, left & right
    rim, ends, on_left, on_right, spanning = (np.bincount(region, weights)[region] for weights in per_run)
    return (rim >= level * ends) | (np.maximum(on_left, on_right) == height) | (spanning > 0)
