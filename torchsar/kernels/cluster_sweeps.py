"""The steps of a Swendsen-Wang sweep over a flat sheet of labels.

Bonds along a row make runs with no search at all, so the union-find and the sums deal in runs, not pixels.
Bonds are random, and a branch on each would be mispredicted: the loops walk through masks of bits instead.

The sheet is cut into bands, which threads work on separately; `_stitch` joins the clusters that cross a cut.
A band numbers its runs and its clusters from its own first pixel. Cuts are a multiple of `WIDTH` apart.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int8, int32, uint32, uint64

from .categorical import draw, exponentiate
from .jit import inner, kernel
from .lanes import WIDTH, cast, load, spread, store, view, where
from .random import stream, uniforms
from .sheets import count
from .shuffles import bits, cumsum, lowest_bit, pick

STEPS = FIND, STITCH, CHOOSE, PAINT = range(4)
EVERY = -1
# Larger energies stay out of the running sums, where they would drown the others.
_HEAVY = 1e3


class Workspace(NamedTuple):
    """What the steps of a sweep share, for `N` pixels, `K` classes and `D` directions of bonds."""

    distances: np.ndarray  # (D,) how far back a pixel's earlier neighbours lie; first the left, then the upper
    gaps: np.ndarray  # (K, N) float32 energies
    heavy: np.ndarray  # the pixels that have a very large energy, in order
    running: np.ndarray  # (K, N + 1) the sum of the energies of all other pixels before each one
    bonds: np.ndarray  # (D, N) whether each pixel is tied to each earlier neighbour
    run: np.ndarray  # (N,) the run of each pixel
    cluster: np.ndarray  # (N,) the parent of each run, and in the end its cluster
    leader: np.ndarray  # (N,) the cluster that each cluster was stitched to
    totals: np.ndarray  # (K, N) the energies of each cluster
    choice: np.ndarray  # (N,) the new label of each cluster


def workspace(gaps: np.ndarray, distances: np.ndarray, label_type: np.dtype) -> Workspace:
    """Prepare for sweeps under the energies `gaps`, `(K, N)`."""
    classes, size = gaps.shape
    heavy, running = gaps.max(0) > _HEAVY, np.empty((classes, size + 1))
    _accumulate(gaps, heavy, running)
    bonds, (run, cluster, leader) = np.zeros((len(distances), size), int8), np.empty((3, size), uint32)
    results = np.empty((classes, size)), np.empty(size, label_type)
    return Workspace(distances, gaps, np.flatnonzero(heavy), running, bonds, run, cluster, leader, *results)


@kernel
def _accumulate(gaps: np.ndarray, heavy: np.ndarray, running: np.ndarray) -> None:
    for k in range(len(gaps)):
        total = running[k, 0] = 0.0
        for i in range(len(heavy)):
            total += 0.0 if heavy[i] else gaps[k, i]
            running[k, i + 1] = total


@inner
def _root(parent: np.ndarray, node: uint32) -> uint32:
    # Nearly every node is within two steps of its root, so the loop is seldom entered.
    node = parent[parent[node]]
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inner
def _unite(parent: np.ndarray, here: uint32, there: uint32) -> tuple[uint32, uint32]:
    """Put two nodes under the lower of their roots, and return both roots."""
    a, b = _root(parent, here), _root(parent, there)
    parent[a] = parent[b] = parent[here] = parent[there] = min(a, b)
    return a, b


@inner
def _draw_bonds(labels: np.ndarray, work: Workspace, probability: float, key: int, start: int, stop: int) -> None:
    """Tie equal neighbours with some probability. Pixels without data are tied only to each other."""
    bonds = work.bonds
    for direction, back in enumerate(work.distances):
        bond_key = stream(key, direction)
        for i in range(start, stop, WIDTH):
            tied = (load(labels, i) == load(labels, i - back)) & (uniforms(bond_key, i) < probability)
            store(bonds, (direction, i), cast(tied, int8))


@inner
def _find_runs(work: Workspace, start: int, stop: int) -> np.ndarray:
    """Number the runs of a band. Returns the first pixel of each, and then `stop`."""
    bonds, run = work.bonds, work.run
    firsts, runs = np.empty(stop - start + 1, uint32), uint64(0)
    tied, bonds[0, start] = bonds[0, start], 0  # the bond across the cut is for `_stitch`
    for i in range(start, stop, WIDTH):
        begins = load(bonds, (0, i)) == 0
        store(run, i, view(cast(cumsum(cast(begins, int8)), int32) + (start + np.int64(runs) - 1), uint32))
        mask = bits(begins)
        while mask:
            firsts[runs] = i + lowest_bit(mask)
            runs, mask = runs + uint64(1), mask & (mask - 1)
    firsts[runs], bonds[0, start] = stop, tied
    return firsts[: np.int64(runs) + 1]


@inner
def _join_runs(work: Workspace, start: int, stop: int) -> None:
    """Union-find on the runs of a band."""
    bonds, run, parent = work.bonds, work.run, work.cluster
    for direction in range(1, len(bonds)):
        back = work.distances[direction]
        for i in range(start + back // WIDTH * WIDTH, stop, WIDTH):
            left, links = bits(load(bonds, (0, i)) == 1), bits(load(bonds, (direction, i)) == 1)
            links &= -1 << max(start + back - i, 0)  # the others cross the cut
            # A bond says nothing new if the one on its left links the same two runs.
            links &= ~((links << 1) & left & bits(load(bonds, (0, i - back)) == 1))
            if direction == 1:
                # A run's first bond upwards needs no search. The carries of this sum mark the pixels after it.
                onwards = left >> 1
                carries = (onwards + (links & onwards) + (left & 1)) ^ onwards ^ (links & onwards)
                first, links = links & ~carries, links & carries
                while first:
                    pixel, first = uint64(i + lowest_bit(first)), first & (first - 1)
                    parent[run[pixel]] = parent[run[pixel - uint64(back)]]
            while links:
                pixel, links = uint64(i + lowest_bit(links)), links & (links - 1)
                _unite(parent, run[pixel], run[pixel - uint64(back)])


@inner
def _find_clusters(work: Workspace, start: int, stop: int) -> np.int64:
    """Find the clusters of a band and sum their energies. Returns the number after that of its last cluster."""
    cluster, totals, running = work.cluster, work.totals, work.running
    firsts = _find_runs(work, start, stop)
    base, runs, classes = uint64(start), uint64(len(firsts) - 1), len(totals)
    for run in range(base, base + runs):
        cluster[run] = work.leader[run] = run
    _join_runs(work, start, stop)

    end = base
    for run in range(base, base + runs):  # parents come first, so one pass replaces each by its cluster's number
        parent = cluster[run]
        cluster[run] = end
        cluster[run] = cluster[parent]
        end += uint64(parent == run)

    for k in range(classes):
        for i in range(start, np.int64(end), WIDTH):
            store(totals, (k, i), spread(0, np.float64))
    for lowest in range(0, classes, 3):  # three at once, since each addition waits for the last to its cluster
        for n in range(runs):
            own, first, last = cluster[base + n], firsts[n], firsts[n + uint64(1)]
            for step in range(3):
                if lowest + step < classes:
                    row = uint64(lowest + step)
                    totals[row, own] += running[row, last] - running[row, first]
    for pixel in work.heavy:
        if start <= pixel < stop:
            for k in range(classes):
                totals[k, cluster[work.run[pixel]]] += work.gaps[k, pixel]
    return np.int64(end)


@inner
def _stitch(work: Workspace, cuts: np.ndarray) -> None:
    """Join clusters across the cuts between bands. Each then has its root as leader, and the root has the totals."""
    run, cluster, totals = work.run, work.cluster, work.totals
    for _ in range(2):  # the second pass finds nothing to join, and points every cluster straight at its root
        for band in range(1, len(cuts) - 1):
            for direction, back in enumerate(work.distances):
                for i in range(max(cuts[band], cuts[0] + back), min(cuts[band] + back, cuts[band + 1])):
                    if work.bonds[direction, i]:
                        a, b = _unite(work.leader, cluster[run[i]], cluster[run[i - back]])
                        for k in range(len(totals) if a != b else 0):
                            totals[k, min(a, b)] += totals[k, max(a, b)]


@inner
def _choose(work: Workspace, temperature: float, key: int, start: int, stop: int) -> None:
    """Draw a class for each cluster from `start` to `stop`."""
    totals, choice = work.totals, work.choice
    weights = np.empty((len(totals), WIDTH), float32)
    for i in range(start, stop, WIDTH):
        lowest = spread(np.inf, np.float64)
        for k in range(len(totals)):
            lowest = min(lowest, load(totals, (k, i)))
        for k in range(len(totals)):  # only the differences are small enough for float32
            store(weights, (k, 0), cast(load(totals, (k, i)) - lowest, float32))
        exponentiate(weights, spread(0, float32), temperature, True)
        store(choice, i, cast(draw(weights, uniforms(key, i)), choice.dtype))


@inner
def _paint(labels: np.ndarray, work: Workspace, start: int, stop: int) -> None:
    """Give each pixel of a band the class of its cluster."""
    run, cluster, leader, choice = work.run, work.cluster, work.leader, work.choice
    of_run, base = np.empty(stop - start + WIDTH, labels.dtype), uint64(start)
    for n in range(uint64(run[stop - 1] + 1 - start)):
        of_run[n] = choice[leader[cluster[base + n]]]
    for i in range(start, stop, WIDTH):  # the runs of these pixels follow one another
        chosen = pick(load(of_run, run[i] - start), cast(view(load(run, i) - run[i], int32), int8))
        store(labels, i, where(load(labels, i) < 0, load(labels, i), chosen))


@kernel
def sweeps(
    labels: np.ndarray,
    work: Workspace,
    cuts: np.ndarray,
    ends: np.ndarray,
    seed: int,
    counts: np.ndarray,
    counted: bool,
    first_sweep: int,
    temperatures: np.ndarray,
    probabilities: np.ndarray,
    only_step: int,
    only_band: int,
) -> None:
    """Make one sweep per temperature and bond probability or, for a thread's share, one step of it on one band.

    `ends` keeps where each band's clusters end. The other arguments are as in `local_sweeps.sweeps`.
    """
    for sweep in range(len(temperatures)):
        key = stream(seed, first_sweep + sweep)
        for step in range(4) if only_step == EVERY else range(only_step, only_step + 1):
            for band in range(len(ends)) if only_band == EVERY else range(only_band, only_band + 1):
                start, stop = cuts[band], cuts[band + 1]
                if step == FIND:
                    _draw_bonds(labels, work, probabilities[sweep], key, start, stop)
                    ends[band] = _find_clusters(work, start, stop)
                elif step == STITCH and band == 0:
                    _stitch(work, cuts)
                elif step == CHOOSE:
                    _choose(work, temperatures[sweep], key, start, ends[band])
                elif step == PAINT:
                    _paint(labels, work, start, stop)
                    if counted:
                        count(labels, counts, start, stop)
