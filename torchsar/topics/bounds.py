"""The global minimum over labellings and over a parameter that all pixels share.

Lempitsky, Blake and Rother, "Branch-and-mincut: global optimization for image segmentation with high-level
priors" (2012).
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import require, require_count
from ..inference.min_cut import MinCut

Ranges = tuple[tuple[int, int], ...]


class Family:
    """Costs of background and foreground at each pixel that depend on a few parameters. A new one writes `costs`.

    Args:
        axes: The values of each parameter, rising. Every combination of them is a member of the family.
        leverage: How much a unit of each parameter changes the costs, relative to the others. It decides which
            range is split next, and so the number of cuts, but never the optimum.
    """

    def __init__(self, axes: Sequence[Sequence[float] | np.ndarray], leverage: Sequence[float] | None = None) -> None:
        self.axes = [np.asarray(axis, float).tolist() for axis in axes]
        require(
            all(axis and axis == sorted(axis) for axis in self.axes), "each parameter needs values, in rising order"
        )
        self.leverage = leverage or [1.0] * len(self.axes)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def costs(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        """`(2, ...)`: nowhere above the costs of any member between `low` and `high`, and exact if those are equal."""
        raise NotImplementedError


@dataclass
class Optimum:
    """The best member of a family that was found.

    Attributes:
        labels: 1 for the foreground.
        parameters: The member.
        energy: Of these labels under that member.
        cuts: The number of minimum cuts made.
        gap: How much lower the energy of another member might be. Zero proves the optimum.
    """

    labels: np.ndarray
    parameters: tuple[float, ...]
    energy: float
    cuts: int
    gap: float


def branch_and_mincut(cut: MinCut, family: Family, max_cuts: int = 10_000) -> Optimum:
    """Minimise `sum_p costs_w[x_p, p] + pairs(x)` over the labels `x` and the members `w` of a family.

    One cut on each pixel's least costs over a set of members bounds the whole set from below. The set with the
    lowest bound is halved until it is a single member, which no other can then beat.

    Args:
        cut: The graph, for two labels.
        max_cuts: Stop here and leave a gap. The first descent to a single member is always finished.
    """
    require_count("max_cuts", max_cuts)
    waiting: list[tuple[float, int, Ranges]] = []
    best: Optimum | None = None
    cuts = 0

    def bound(ranges: Ranges) -> tuple[float, int, Ranges]:
        nonlocal best, cuts
        low, high = zip(*((axis[i], axis[j]) for axis, (i, j) in zip(family.axes, ranges, strict=True)), strict=True)
        labels, energy = cut(family.costs(low, high))
        cuts += 1
        if low == high and (best is None or energy < best.energy):
            best = Optimum(labels, low, energy, 0, 0.0)
        return energy, -cuts, ranges  # among equal bounds the newest comes first, which is the smallest set

    current = bound(tuple((0, len(axis) - 1) for axis in family.axes))
    while best is None or (current[0] < best.energy and cuts + 2 <= max_cuts):
        better, worse = sorted(map(bound, _halves(family, current[2])))
        heapq.heappush(waiting, worse)
        # Going straight down at first gives an answer to return if the cuts run out.
        current = better if best is None else heapq.heappushpop(waiting, better)
    best.cuts, best.gap = cuts, max(best.energy - current[0], 0.0)
    return best


def _halves(family: Family, ranges: Ranges) -> list[Ranges]:
    spans = [k * (axis[j] - axis[i]) for k, axis, (i, j) in zip(family.leverage, family.axes, ranges, strict=True)]
    widest = spans.index(max(spans))
    first, last = ranges[widest]
    middle = (first + last) // 2
    return [(*ranges[:widest], half, *ranges[widest + 1 :]) for half in ((first, middle), (middle + 1, last))]
