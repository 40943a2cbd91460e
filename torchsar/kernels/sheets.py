"""Rearranging and scoring a sheet: labels inside margins of -1, wide enough that no loop looks for a border.

Indices are unsigned in loops that LLVM should vectorise, which spares Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from .jit import inner, kernel
from .lanes import WIDTH, Lanes, load, spread, store, where


class Layout(NamedTuple):
    """Where things lie in a sheet.

    Attributes:
        rows, columns: Its size.
        edges: The flat index at which each lattice starts, and that at which another would.
        cuts: The flat edges of the bands that threads can share.
        around, spans: As in `local_sweeps.sweeps`. The spans come by colour: those of one can be updated at once.
    """

    rows: int
    columns: int
    edges: np.ndarray
    cuts: np.ndarray
    around: np.ndarray
    spans: np.ndarray


@kernel
def split(sheet: np.ndarray, planes: np.ndarray) -> None:
    """Copy `(2h, 2w)` to `(4, h, w)`, by the parity of row and column."""
    for y in range(len(sheet)):
        row, even, odd = sheet[y], planes[y % 2 * 2, y // 2], planes[y % 2 * 2 + 1, y // 2]
        for x in range(len(even)):
            even[x], odd[x] = row[2 * x], row[2 * x + 1]


@kernel
def merge(planes: np.ndarray, sheet: np.ndarray, add: bool) -> None:
    """Copy, or add, `(4, h, w)` to `(2h, 2w)`."""
    for y in range(len(sheet)):
        row, even, odd = sheet[y], planes[y % 2 * 2, y // 2], planes[y % 2 * 2 + 1, y // 2]
        for x in range(len(even)):
            row[2 * x], row[2 * x + 1] = add * row[2 * x] + even[x], add * row[2 * x + 1] + odd[x]


@inner
def _three(values: np.ndarray, middle: int) -> Lanes:
    return load(values, middle - 1) + load(values, middle) + load(values, middle + 1)


@kernel
def smooth(labels: np.ndarray, gaps: np.ndarray, columns: int, limit: float, start: int, stop: int) -> None:
    """Set the labels of a band to the class that suits a 5 x 5 window best; see `tensor_chains.smoothed_labels`."""
    first, size = start - 2 * columns - 2, stop - start + 4 * columns + 4  # the band, and what its windows reach
    votes, spare = np.zeros(size + 2 * WIDTH, float32), np.zeros(size + 2 * WIDTH, float32)
    best = np.full(stop - start, np.inf, float32)
    for k in range(len(gaps)):
        for n in range(0, size, WIDTH):
            store(votes, n, min(load(gaps, (k, first + n)), limit))
        for _ in range(2):
            for n in range(columns + 1, size - columns - 1, WIDTH):
                window = _three(votes, n - columns) + _three(votes, n) + _three(votes, n + columns)
                store(spare, n, where(load(labels, first + n) < 0, 0, window))
            votes, spare = spare, votes
        for i in range(start, stop, WIDTH):
            cost, label = where(load(gaps, (k, i)) <= limit, load(votes, i - first), np.inf), load(labels, i)
            store(labels, i, where(label < 0, label, where(cost < load(best, i - start), k, label)))
            store(best, i - start, min(cost, load(best, i - start)))


@inner
def count(labels: np.ndarray, counts: np.ndarray, start: int, stop: int) -> None:
    """Add one to `counts[labels[i], i]` from `start` to `stop`, a multiple of `WIDTH` on."""
    for k in range(len(counts)):
        for i in range(start, stop, WIDTH):
            store(counts, (k, i), load(counts, (k, i)) + where(load(labels, i) == k, spread(1, counts.dtype), 0))


@kernel
def energies(labels: np.ndarray, gaps: np.ndarray, distances: np.ndarray, beta: float, edges: np.ndarray) -> np.ndarray:
    """The energy of each lattice of a flat sheet; the `n`-th lies between `edges[n]` and `edges[n + 1]`."""
    totals = np.empty(len(edges) - 1)
    for n in range(len(totals)):
        data, differing = 0.0, 0
        for i in range(uint64(edges[n]), uint64(edges[n + 1])):
            data += gaps[uint64(max(labels[i], 0)), i]
        for distance in distances:
            for i in range(uint64(edges[n]), uint64(edges[n + 1])):
                here, there = labels[i], labels[i - uint64(distance)]
                differing += (here != there) & (here >= 0) & (there >= 0)
        totals[n] = data + beta * differing
    return totals


@kernel
def summarise(counts: np.ndarray, samples: int, modes: np.ndarray, start: int, stop: int) -> None:
    """Turn part of float32 counts `(K, N)` into frequencies, and find their modes; NaN and -1 if never counted."""
    labels = modes[start:stop]
    best, first = np.zeros(len(labels), float32), np.full(len(labels), -1, np.int32)
    for k in range(len(counts)):
        row = counts[k, start:stop]
        for i in range(len(row)):  # a plain `if` would become a masked store, which is slow
            first[i] = max(first[i], np.int32(k if row[i] > best[i] else -1))
            best[i] = max(row[i], best[i])
    for k in range(len(counts)):
        row = counts[k, start:stop]
        for i in range(len(row)):
            row[i] /= float32(samples) if best[i] > 0 else float32(0)
    for i in range(len(labels)):
        labels[i] = first[i]
