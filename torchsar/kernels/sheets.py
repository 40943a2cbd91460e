"""Rearranging and scoring a sheet: labels inside margins of -1, wide enough that no loop looks for a border.

Indices are unsigned in loops that LLVM should vectorise, which spares Numba's test for negative ones.
"""

import numpy as np
from numpy import float32, uint64

from .categorical import exp2
from .jit import inner, kernel
from .lanes import WIDTH, load, spread, store, where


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


@kernel
def to_evidence(gaps: np.ndarray) -> None:
    """Turn energies `(N,)` into `exp(-gaps)`, in place. The last few, which are margin, may be left."""
    for i in range(0, len(gaps) - WIDTH, WIDTH):
        store(gaps, i, exp2(load(gaps, i) * -np.log2(np.e)))


@kernel
def smooth(labels: np.ndarray, gaps: np.ndarray, columns: int, limit: float, start: int, stop: int) -> None:
    """Set each label to the class that suits a 5 x 5 window best; see `tensor_chains.smoothed_labels`."""
    votes, rows = np.zeros(len(labels), float32), np.zeros(len(labels), float32)
    best = np.full(len(labels), np.inf, float32)
    for k in range(len(gaps)):
        for i in range(start, stop, WIDTH):
            store(votes, i, min(load(gaps, (k, i)), limit))
        for _ in range(2):
            for i in range(start, stop, WIDTH):
                store(rows, i, load(votes, i - 1) + load(votes, i) + load(votes, i + 1))
            for i in range(start, stop, WIDTH):
                window = load(rows, i - columns) + load(rows, i) + load(rows, i + columns)
                store(votes, i, where(load(labels, i) < 0, 0, window))
        for i in range(start, stop, WIDTH):
            cost = where(load(gaps, (k, i)) <= limit, load(votes, i), np.inf)
            better = (cost < load(best, i)) & (0 <= load(labels, i))  # noqa: SIM300
            store(labels, i, where(better, k, load(labels, i)))
            store(best, i, min(cost, load(best, i)))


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
def summarise(counts: np.ndarray, samples: int, frequencies: np.ndarray, labels: np.ndarray) -> None:
    """From one image's counts `(K, N)`, set its frequencies and most frequent labels; NaN and -1 if never counted."""
    most = np.zeros(len(labels), counts.dtype)
    for k in range(len(counts)):
        for i in range(len(labels)):
            most[i] = np.maximum(most[i], counts[k, i])
    labels[:] = -1
    for k in range(len(counts) - 1, -1, -1):  # a tie goes to the first class
        for i in range(len(labels)):
            frequencies[k, i] = float32(counts[k, i]) / float32(samples) if most[i] else float32(np.nan)
            labels[i] += (k - labels[i]) * ((counts[k, i] == most[i]) & (most[i] > 0))
