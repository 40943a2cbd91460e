"""From the regions of a chip to its pixels: one target and its shadow, each by branch-and-mincut."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..component import Component
from ..errors import require_choice, require_count, require_number
from ..inference.min_cut import MinCut
from ..lattice import NO_LABEL, offsets
from ..strips import Window
from .bounds import Family, Optimum, branch_and_mincut
from .families import Boxes, Levels, Shadows

BACKGROUND, TARGET, SHADOW = range(3)

# Lengths are in target radii: the radius of the circle that just holds the largest patch of target regions.
_SOFTNESS = 0.2  # the width of a shape's edge: no vehicle is a true box, so the data decide within it
_TARGET_WINDOW = 1.3  # it holds the longest side, and most of the soft edge beyond
_LONGEST_SIDE, _SIDES = 1.15, 7  # half sides of the box; finer steps than its soft edge would change nothing
_DIRECTIONS = 9  # of the box: neighbouring ones move its corners by about the width of that edge
_LONGEST_SHADOW = 4.5  # a body half as high as its radius casts this at a depression of 6 degrees
_SHADOW_STEP = 1 / 8  # of its length: below the width of the edge
_SHADOW_MARGIN = 0.4  # twice that width, so that the window holds the whole edge
_LOOKS = 1.5  # the weight of the Gamma energy against the outline, whose costs were chosen for words
# Levels in dB above the median. Those of the clutter lie around it, and the three ranges do not overlap.
_CLUTTER_LEVELS, _TARGET_LEVELS, _SHADOW_LEVELS = (np.arange(*ends, 0.25) for ends in ((-2, 5), (5, 21), (-16, -3)))
_MOST_BIAS = 0.8  # the share of the clutter's evidence against a class that a bias may cancel; 1 would flood it


class Chip(NamedTuple):
    """What the topic model says about one chip that looks up. Classes are background, target and shadow.

    Attributes:
        decibels: `(H, W)` above the median, NaN where there is no data.
        words: `(3, H, W)`: the log-probability of each pixel's grey word.
        regions: `(3, H, W)`: the probabilities of the class of each pixel's region.
        labels: `(H, W)`: the regions' classes, -1 where there is no data.
    """

    decibels: np.ndarray
    words: np.ndarray
    regions: np.ndarray
    labels: np.ndarray


class Problem(NamedTuple):
    """One class against the rest in a window of a chip. Only the `free` pixels take part."""

    window: Window
    free: np.ndarray
    cut: MinCut
    family: Family


class VehicleSearch(Component):
    """Cuts the target out of a chip, and then its shadow out of what is left, so the two never overlap.

    Both are sought around the largest patch of target regions, and all lengths are in units of its radius. A
    pixel's evidence for a class is the log ratio of its word's probabilities under that class and under the
    background, plus the terms below.

    Args:
        family: `shapes`: a box for the target and a strip behind it for the shadow. `levels`: the mean levels of
            Gamma speckle, which take the place of the evidence and the shapes.
        max_cuts: The limit of each of the two searches.
        region_weight: Evidence from the class of the pixel's region.
        target_beta: The cost of two neighbours on either side of the target's outline.
        target_shape: The cost of a pixel that differs from the box.
        target_bias: Evidence for the target at every pixel.
        target_fade: Evidence for it per radius away from the radar: a vehicle's far side is dim.
        shadow_beta: As for the target.
        shadow_shape: As for the target.
        shadow_bias: As for the target. Clutter leaks into a shadow's rim, which is brighter than its topic.
        strongest_word: The most evidence from one word, so that a scatterer in a shadow cannot outvote its neighbours.
    """

    def __init__(
        self,
        family: str = "shapes",
        max_cuts: int = 5000,
        region_weight: float = 0.4,
        target_beta: float = 2.0,
        target_shape: float = 1.0,
        target_bias: float = 0.25,
        target_fade: float = 0.8,
        shadow_beta: float = 4.0,
        shadow_shape: float = 1.5,
        shadow_bias: float = 1.2,
        strongest_word: float | None = 4.0,
    ) -> None:
        super().__init__()
        require_choice("family", family, ("shapes", "levels"))
        require_count("max_cuts", max_cuts)
        self.family, self.max_cuts, self.region_weight = family, max_cuts, region_weight
        self.target_beta, self.target_shape, self.target_bias = target_beta, target_shape, target_bias
        self.shadow_beta, self.shadow_shape, self.shadow_bias = shadow_beta, shadow_shape, shadow_bias
        self.target_fade, self.strongest_word = target_fade, strongest_word
        require_number("strongest_word", strongest_word, above=0, optional=True)
        for name, value in list(self.arguments().items())[2:-1]:
            require_number(name, value, minimum=-math.inf if name.endswith(("bias", "fade")) else 0)

    def forward(self, chip: Chip) -> tuple[np.ndarray, list[Optimum]]:
        """The labels `(H, W)`, and how each search ended. Without a target region, the regions' labels stay."""
        if not (chip.labels == TARGET).any():
            return chip.labels, []
        labels = np.where(chip.labels == NO_LABEL, NO_LABEL, BACKGROUND)
        optima = [self._solve(self.target_problem(chip), labels, TARGET)]
        if (labels == TARGET).any():
            optima.append(self._solve(self.shadow_problem(chip, labels == TARGET), labels, SHADOW))
        return labels, optima

    def target_problem(self, chip: Chip) -> Problem:
        """The first search, for a chip that has a target region."""
        row, column, radius = _extent(_largest(chip.labels == TARGET))
        reach = _TARGET_WINDOW * radius
        window = _span(row - reach, row + reach), _span(column - reach, column + reach)
        free = chip.labels[window] != NO_LABEL
        cut = _grid(free, self.target_beta)
        if self.family == "levels":
            return Problem(window, free, cut, _levels(chip, window, free, _TARGET_LEVELS))
        centre = row - window[0].start, column - window[1].start
        fade = self.target_fade * ((centre[0] - np.arange(len(free))[:, None]) / radius).clip(-1, 1)
        data = self._data(chip, window, free, TARGET, self.target_bias + fade)
        sides = _LONGEST_SIDE * radius * np.arange(1, _SIDES + 1) / _SIDES
        boxes = Boxes(data, self.target_shape * free, _SOFTNESS * radius, centre, sides, _DIRECTIONS)
        return Problem(window, free, cut, boxes)

    def shadow_problem(self, chip: Chip, target: np.ndarray) -> Problem:
        """The second search, given the target's pixels `(H, W)`."""
        body = _largest(target)
        (row, _, radius), (rows, columns) = _extent(body), body.nonzero()
        margin, length = _SHADOW_MARGIN * radius, _LONGEST_SHADOW * radius
        window = _span(row - length, rows.max()), _span(columns.min() - margin, columns.max() + margin)
        free = (chip.labels[window] != NO_LABEL) & ~target[window]
        cut = _grid(free, self.shadow_beta)
        if self.family == "levels":
            return Problem(window, free, cut, _levels(chip, window, free, _SHADOW_LEVELS))
        data = self._data(chip, window, free, SHADOW, self.shadow_bias)
        lengths = radius * np.arange(0, _LONGEST_SHADOW, _SHADOW_STEP)
        shadows = Shadows(data, self.shadow_shape * free, _SOFTNESS * radius, body[window], lengths)
        return Problem(window, free, cut, shadows)

    def _data(self, chip: Chip, window: Window, free: np.ndarray, label: int, bias: np.ndarray | float) -> np.ndarray:
        words, regions = (field[label] - field[BACKGROUND] for field in (chip.words, chip.regions))
        if self.strongest_word is not None:
            words = words.clip(-self.strongest_word, self.strongest_word)
        # Where a class differs little from the clutter, its full bias would flood the window.
        clutter = words[chip.labels == BACKGROUND]
        if len(clutter):
            bias = np.minimum(bias, self.region_weight - _MOST_BIAS * clutter.mean())
        evidence = words[window] + self.region_weight * regions[window] + bias
        return np.stack([np.zeros(free.shape), np.where(free, -evidence, 0)])

    def _solve(self, problem: Problem, labels: np.ndarray, label: int) -> Optimum:
        optimum = branch_and_mincut(problem.cut, problem.family, self.max_cuts)
        labels[problem.window][problem.free & (optimum.labels == 1)] = label
        return optimum


def _largest(mask: np.ndarray) -> np.ndarray:
    patches, _ = ndimage.label(mask)
    return patches == np.bincount(patches[mask]).argmax()


def _extent(mask: np.ndarray) -> tuple[float, float, float]:
    """The centre's row and column, and the radius that just holds every pixel."""
    rows, columns = mask.nonzero()
    row, column = rows.mean(), columns.mean()
    return row, column, np.hypot(rows - row, columns - column).max() + 1


def _span(first: float, last: float) -> slice:
    return slice(max(int(first), 0), int(last) + 2)


def _grid(free: np.ndarray, beta: float) -> MinCut:
    return MinCut.on_grid(np.full((2, *free.shape), beta), offsets(4), valid=free)


def _levels(chip: Chip, window: Window, free: np.ndarray, foreground: np.ndarray) -> Levels:
    intensity = np.where(free, 10 ** (chip.decibels[window] / 10), np.nan)
    return Levels(intensity, _LOOKS, _CLUTTER_LEVELS, foreground)
