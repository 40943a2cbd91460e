"""The deferred decision on summed-area tables; see `multiscale.DeferredDecision`.

Every inner loop runs along a whole row, so that it is vectorised whatever the number of classes.
"""

import numpy as np

from .jit import kernel

_NO_NAN = {"nnan", "nsz"}  # lets minima and maxima be vectorised


@kernel
def _tabulate(field: np.ndarray, margin: int, table: np.ndarray) -> None:
    """Fill the summed-area table of `field` `(H, W)`, NaN counting as 0, with `margin` columns on either side."""
    height, width = field.shape
    table[0] = 0
    for y in range(height):
        row, above, here = field[y], table[y, margin + 1 :], table[y + 1, margin + 1 :]
        total = 0.0
        for x in range(width):
            total += row[x] if row[x] == row[x] else 0
            here[x] = above[x] + total
        table[y + 1, : margin + 1] = 0
        here[width:] = here[width - 1]


@kernel
def _window_sums(tables: np.ndarray, margin: int, y: int, radius: int, sums: np.ndarray) -> None:
    """The sums over the windows around row `y`, from tables `(C, H + 1, W + 2 margin + 1)`, into `sums` `(C, W)`."""
    top, bottom = max(y - radius, 0), min(y + radius + 1, tables.shape[1] - 1)
    left, right = margin - radius, margin + radius + 1
    for channel in range(len(tables)):
        upper, lower, out = tables[channel, top], tables[channel, bottom], sums[channel]
        a, b, c, d = lower[right:], lower[left:], upper[right:], upper[left:]
        for x in range(len(out)):
            out[x] = (a[x] - b[x]) - (c[x] - d[x])


@kernel(fastmath=_NO_NAN)
def _margins(sums: np.ndarray, thresholds: np.ndarray, margins: np.ndarray) -> None:
    """`min over k != j of l_jk - thresholds[j, k]`, times the area. The last row of `sums` is the area."""
    area = sums[-1]
    for j in range(len(margins)):
        margin, own = margins[j], sums[j]
        margin.fill(np.inf)
        for k in range(len(margins)):
            if k != j:
                other, threshold = sums[k], thresholds[j, k]
                for x in range(len(margin)):
                    margin[x] = min(margin[x], other[x] - own[x] - threshold * area[x])


@kernel(fastmath=_NO_NAN)
def _settle(margins: np.ndarray, needed: float, votes: np.ndarray, total: np.ndarray) -> None:
    """Give all the `votes` `(K, W)` to the class of the best margin where that is above `needed`, and `total` them."""
    best, bar = margins[0].copy(), np.float32(needed)
    for k in range(1, len(margins)):
        margin = margins[k]
        for x in range(len(best)):
            best[x] = max(best[x], margin[x])
    total.fill(0)
    for k in range(len(margins)):
        margin, vote = margins[k], votes[k]
        for x in range(len(best)):
            winner, cast = np.float32(margin[x] == best[x]), max(vote[x], np.float32(0))
            vote[x] = winner if best[x] > bar else cast
            total[x] += vote[x]


@kernel
def decide(energies: np.ndarray, radii: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Class shares `(K, H, W)` from node energies `(K, H, W)`, for windows of `radii` from the smallest up."""
    classes, height, width = energies.shape
    margin = radii[-1]
    shares = np.empty_like(energies)
    # One for data and NaN for none: it gives the windows' areas, and carries no data into the shares.
    present = energies[0] * np.float32(0) + np.float32(1)
    evidence = np.empty((classes, height + 1, width + 2 * margin + 1))
    ballots = np.empty_like(evidence)
    for k in range(1, classes):
        _tabulate(energies[k] - energies[0], margin, evidence[k - 1])
    _tabulate(present, margin, evidence[-1])
    sums = np.zeros((classes + 1, width), np.float32)
    margins, votes = np.empty((classes, width), np.float32), np.zeros((classes, width), np.float32)
    total = np.empty(width, np.float32)
    for size, radius in enumerate(radii):
        for k in range(classes if size else 0):
            _tabulate(shares[k], margin, ballots[k])
        for y in range(height):
            _window_sums(evidence, margin, y, radius, sums[1:])
            _margins(sums, thresholds[size], margins)
            if size:
                _window_sums(ballots, margin, y, radii[size - 1], votes)
            _settle(margins, 0.0 if size else -np.inf, votes, total)
            for k in range(classes):
                share, vote, there = shares[k, y], votes[k], present[y]
                for x in range(width):
                    share[x] = there[x] * vote[x] / total[x]
    return shares
