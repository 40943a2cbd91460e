"""The steps of a Swendsen-Wang sweep over a flat sheet of labels.

The sheet is cut into bands, which threads work on separately; `stitch` joins the clusters that cross a cut.
A band numbers its clusters from its own first pixel. Bonds are random, so the loops avoid branching on them.
"""

import numpy as np
from numpy import float32, int32, uint32, uint64

from .categorical import BLOCK, draw
from .jit import kernel
from .random import stream, uniform


@kernel
def _root(parent: np.ndarray, node: uint32) -> uint32:
    # Nearly every node is within two steps of its root, so the loop is seldom entered.
    node = parent[parent[node]]
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _join_runs(
    bonds: np.ndarray, direction: int, back: uint64, start: int, stop: int, run: np.ndarray, parent: np.ndarray
) -> None:
    """Union-find on the runs that one direction's bonds link. The lower root becomes the parent."""
    needed, linked, one = np.empty(BLOCK, np.uint8), np.empty(BLOCK, uint64), uint64(1)
    for first in range(start + np.int64(back), stop, BLOCK):
        size, links = uint64(min(BLOCK, stop - first)), uint64(0)
        for n in range(size):  # a bond says nothing new if its left neighbour links the same two runs
            i = uint64(first) + n
            needed[n] = bonds[direction, i] & ~(bonds[direction, i - one] & bonds[0, i] & bonds[0, i - back])
        for n in range(size):
            linked[links] = uint64(first) + n
            links += needed[n]
        for n in range(links):
            here, there = run[linked[n]], run[linked[n] - back]
            a, b = _root(parent, here), _root(parent, there)
            parent[a] = parent[b] = parent[here] = parent[there] = min(a, b)


@kernel
def find_clusters(
    labels: np.ndarray,
    gaps: np.ndarray,
    distances: np.ndarray,
    probability: float32,
    key: int,
    start: int,
    stop: int,
    bonds: np.ndarray,
    cluster: np.ndarray,
    parent: np.ndarray,
    totals: np.ndarray,
) -> int:
    """Draw the bonds of one band, and find its clusters. Returns the number after that of its last cluster.

    Args:
        labels: `(N,)`, -1 for no data and in the margins. Such pixels bond only with each other.
        gaps: `(K, N)` float32 energies.
        distances: `(D,)` how far back each pixel's earlier neighbours lie. The first is 1.
        probability: The chance that equal neighbours are bonded.
        key: The sweep's stream of random numbers.
        start: The band's first pixel.
        stop: The pixel after its last.
        bonds: `(D, N)` uint8; set to whether each pixel is bonded to each earlier neighbour.
        cluster: `(N,)` uint32; set to each pixel's cluster.
        parent: `(N,)` uint32; each cluster is set to be its own parent.
        totals: `(K, N)` float64; set to each cluster's energies.
    """
    first, last, one = uint64(start), uint64(stop), uint64(1)
    for direction in range(len(distances)):
        back, bond_key = uint64(distances[direction]), stream(key, direction)
        for i in range(first, last):
            bonds[direction, i] = (labels[i] == labels[i - back]) & (uniform(bond_key, i) < probability)

    # Bonds along a row make runs, with no search at all. Only runs enter the union-find.
    run = cluster[first] = first
    for i in range(first + one, last):
        run += one - bonds[0, i]
        cluster[i] = run
    for node in range(first, run + one):
        parent[node] = node
    for direction in range(1, len(distances)):
        _join_runs(bonds, direction, uint64(distances[direction]), start, stop, cluster, parent)

    # Parents come before their children, so one pass replaces each by its cluster's number.
    end = first
    for node in range(first, run + one):
        above = parent[node]
        parent[node] = end
        parent[node] = parent[above]
        end += uint64(above == node)
    for k in range(len(gaps)):
        for node in range(first, end):
            totals[k, node] = 0
    for i in range(first, last):
        node = cluster[i] = parent[cluster[i]]
        for k in range(len(gaps)):
            totals[k, node] += gaps[k, i]
    for node in range(first, end):
        parent[node] = node
    return np.int64(end)


@kernel
def stitch(
    distances: np.ndarray,
    cuts: np.ndarray,
    bonds: np.ndarray,
    cluster: np.ndarray,
    parent: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Join clusters across the cuts between bands. Each then has its root as parent, and the root has the totals."""
    for joining in (True, False):
        for band in range(1, len(cuts) - 1):
            for direction, back in enumerate(distances):
                for i in range(cuts[band], min(cuts[band] + back, cuts[band + 1])):
                    if bonds[direction, i] and i - back >= cuts[0]:
                        here, there = cluster[i], cluster[i - back]
                        a, b = _root(parent, here), _root(parent, there)
                        parent[a] = parent[b] = parent[here] = parent[there] = min(a, b)
                        if joining and a != b:
                            for k in range(len(totals)):
                                totals[k, min(a, b)] += totals[k, max(a, b)]


@kernel
def choose(totals: np.ndarray, temperature: float, key: int, start: int, stop: int, choice: np.ndarray) -> None:
    """Draw a class, into `choice`, for each cluster from `start` to `stop`."""
    energies, zeros = np.empty((len(totals), BLOCK), float32), np.empty(BLOCK, float32)
    lowest, chosen = np.empty(BLOCK), np.empty(BLOCK, int32)
    for first in range(start, stop, BLOCK):
        size, here = min(BLOCK, stop - first), uint64(first)
        for i in range(uint64(size)):
            lowest[i], zeros[i] = np.inf, 0
        for k in range(len(totals)):
            for i in range(uint64(size)):
                lowest[i] = totals[k, here + i] if totals[k, here + i] < lowest[i] else lowest[i]
        for k in range(len(totals)):  # only the differences are small enough for float32
            for i in range(uint64(size)):
                energies[k, i] = totals[k, here + i] - lowest[i]
        draw(energies, zeros, size, temperature, key, first, chosen)
        for i in range(uint64(size)):
            choice[here + i] = chosen[i]


@kernel
def paint(
    labels: np.ndarray, cluster: np.ndarray, parent: np.ndarray, choice: np.ndarray, start: int, stop: int
) -> None:
    """Give each pixel of a band the class of its cluster."""
    for i in range(uint64(start), uint64(stop)):
        labels[i] = choice[parent[cluster[i]]] | -int32(labels[i] < 0)  # no data stays -1
