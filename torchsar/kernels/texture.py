"""Loops over a Gibbs texture that is laid out as a ring; see `torchsar.texture.ring`.

A ring of `n` sites is stored twice in a row, so that site `i + step` needs no remainder.
"""

import numpy as np
from numpy import float32, uint64

from .jit import kernel
from .random import uniform


@kernel(fastmath={"reassoc"})
def metropolis(
    ring: np.ndarray, steps: np.ndarray, singles: np.ndarray, tables: np.ndarray, first: int, last: int, key: int
) -> None:
    """Propose a uniformly drawn level at sites `first` to `last - 1` in turn, in place.

    Args:
        ring: `(2n,)` grey levels; -G where there is no data.
        steps: `(N,)` distances to a site's neighbours, from 1 to `n - 1`.
        singles: `(G,)` the energy of each level.
        tables: `(N, 3G)` the energy of `own - neighbour + G - 1`, and zeros where no data leads.
        first, last: The sites.
        key: The random stream of this sweep.
    """
    sites, levels = len(ring) // 2, len(singles)
    for site in range(first, last):
        old = ring[site]
        if old < 0:
            continue
        new = min(int(uniform(key, 2 * site) * levels), levels - 1)
        change = singles[new] - singles[old]
        # Unsigned indices spare Numba's test for negative ones.
        for k in range(len(steps)):
            base = levels - 1 - ring[uint64(site + steps[k])]
            change += tables[k, uint64(base + new)] - tables[k, uint64(base + old)]
        accepted = uniform(key, 2 * site + 1) < np.exp(-max(change, float32(0)))
        ring[site] = ring[site + sites] = new if accepted else old


@kernel
def count_differences(ring: np.ndarray, steps: np.ndarray, counts: np.ndarray) -> None:
    """Count each `level[i] - level[i + step] + G - 1` of a ring `(2n,)` without gaps, in `counts` `(A, 2G - 1)`."""
    sites, middle = len(ring) // 2, counts.shape[1] // 2
    for k in range(len(steps)):
        own, other, row = ring[:sites], ring[steps[k] :], counts[k]
        for site in range(sites):
            row[uint64(own[site] - other[site] + middle)] += 1
