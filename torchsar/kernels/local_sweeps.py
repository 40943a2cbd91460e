"""Gibbs and Metropolis sweeps.

A sheet of labels is split into four planes, by the parity of row and column. No two pixels of a plane are
neighbours, and each neighbour lies at a fixed distance in the flat array, so a plane is one long vector loop.
"""

import numpy as np
from numpy import float32, int32, uint64

from .categorical import BLOCK, draw, exp2
from .jit import kernel
from .random import stream, uniform


@kernel
def split(sheet: np.ndarray, planes: np.ndarray) -> None:
    """Copy `(2h, 2w)` to `(4, h, w)`."""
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
def count(labels: np.ndarray, counts: np.ndarray, start: int, stop: int) -> None:
    """Add one to `counts[labels[i], i]` from `start` to `stop`, except where there is no label."""
    for k in range(len(counts)):
        label = labels.dtype.type(k)
        for i in range(uint64(start), uint64(stop)):
            counts[k, i] += labels[i] == label


@kernel(fastmath={"contract"})
def gibbs(
    labels: np.ndarray,
    gaps: np.ndarray,
    around: np.ndarray,
    start: int,
    size: int,
    beta: float32,
    temperature: float,
    key: int,
    scratch: tuple[np.ndarray, ...],
) -> None:
    """Redraw one block of a plane."""
    energies, lowest, chosen, agreeing = scratch
    here = uint64(start)
    for i in range(uint64(size)):
        lowest[i] = np.inf
    for k in range(len(gaps)):
        label = labels.dtype.type(k)
        for n in range(0, len(around), 4):
            a, b = uint64(start + around[n]), uint64(start + around[n + 1])
            c, d = uint64(start + around[n + 2]), uint64(start + around[n + 3])
            for i in range(uint64(size)):
                agreeing[i] = (
                    (agreeing[i] if n else 0)
                    + (labels[a + i] == label)
                    + (labels[b + i] == label)
                    + (labels[c + i] == label)
                    + (labels[d + i] == label)
                )
        for i in range(uint64(size)):
            energy = gaps[k, here + i] - beta * float32(agreeing[i])
            energies[k, i] = energy
            lowest[i] = energy if energy < lowest[i] else lowest[i]
    draw(energies, lowest, size, temperature, key, start, chosen)
    for i in range(uint64(size)):
        labels[here + i] = chosen[i] | -int32(labels[here + i] < 0)  # no data stays -1


@kernel(fastmath={"contract"})
def metropolis(
    labels: np.ndarray,
    gaps: np.ndarray,
    around: np.ndarray,
    start: int,
    size: int,
    beta: float32,
    temperature: float,
    key: int,
    scratch: tuple[np.ndarray, ...],
) -> None:
    """Propose a class for each pixel in one block of a plane."""
    _, gains, proposed, agreeing = scratch
    here, proposals, scale = uint64(start), stream(key, 0), float32(np.log2(np.e) / temperature)
    for i in range(uint64(size)):
        proposed[i] = int32(uniform(proposals, here + i) * float32(len(gaps)))
        agreeing[i] = 0
    for i in range(uint64(size)):
        gains[i] = gaps[uint64(max(labels[here + i], 0)), here + i] - gaps[uint64(proposed[i]), here + i]
    for distance in around:
        there = uint64(start + distance)
        for i in range(uint64(size)):
            neighbour = labels[there + i]
            agreeing[i] += int32(neighbour == labels.dtype.type(proposed[i])) - int32(neighbour == labels[here + i])
    for i in range(uint64(size)):
        gain = (gains[i] + beta * float32(agreeing[i])) * scale
        accepted = uniform(key, here + i) < exp2(gain if gain < 0 else float32(0))
        label = labels[here + i]
        labels[here + i] = labels.dtype.type(proposed[i]) if accepted & (label >= 0) else label


@kernel
def sweeps(
    labels: np.ndarray,
    gaps: np.ndarray,
    counts: np.ndarray,
    spans: np.ndarray,
    around: np.ndarray,
    beta: float32,
    temperatures: np.ndarray,
    seed: int,
    first_sweep: int,
    redraw: bool,
    counted: bool,
) -> None:
    """Update some spans of the planes in order, once per temperature.

    Args:
        labels: `(N,)` the four planes, flat; -1 for no data and in the margins.
        gaps: `(K, N)` float32 energies.
        counts: `(K, N)` how often each pixel had each label.
        spans: `(S, 3)` the plane, the start and the stop of each span.
        around: `(4, neighbours)` the flat distance from a pixel of each plane to its neighbours.
        beta: The cost of two neighbours that differ.
        temperatures: One per sweep.
        seed: The seed of the whole run.
        first_sweep: The number of sweeps made so far.
        redraw: Gibbs if true, and Metropolis if not.
        counted: Whether to add to `counts`.
    """
    energies = np.empty((len(gaps), BLOCK), float32)
    scratch = energies, np.empty(BLOCK, float32), np.empty(BLOCK, int32), np.empty(BLOCK, np.int8)
    for sweep, temperature in enumerate(temperatures):
        key = stream(seed, first_sweep + sweep)
        for span in spans:
            distances, stop = around[span[0]], span[2]
            for start in range(span[1], stop, BLOCK):
                size = min(BLOCK, stop - start)
                if redraw:
                    gibbs(labels, gaps, distances, start, size, beta, temperature, key, scratch)
                else:
                    metropolis(labels, gaps, distances, start, size, beta, temperature, key, scratch)
            if counted:
                count(labels, counts, span[1], stop)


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
