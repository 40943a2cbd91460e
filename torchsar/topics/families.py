"""What branch-and-mincut searches: the shape of a target, the shape of its shadow, and two mean levels."""

import math
from collections.abc import Sequence

import numpy as np

from .bounds import Family

Weight = float | np.ndarray


class Shapes(Family):
    """Adds to fixed costs a penalty for each pixel whose label differs from a shape with a soft edge.

    Args:
        data: `(2, H, W)` costs of background and foreground.
        weight: The penalty far from the edge: one number, or `(H, W)`.
        softness: The width of the edge in pixels.
    """

    def __init__(
        self, data: np.ndarray, weight: Weight, softness: float, axes: Sequence[np.ndarray], leverage: Sequence[float]
    ) -> None:
        super().__init__(axes, leverage)
        self.softness = softness
        self._at_edge = data + weight / 2
        self._slope = np.reshape([1, -1], (2, 1, 1)) * np.broadcast_to(weight / softness, data.shape)

    def depth(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        """`(2, H, W)`: the least and the most that each pixel lies inside a member's edge; negative outside."""
        raise NotImplementedError

    def costs(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        half = self.softness / 2
        return self._at_edge + self._slope * self.depth(low, high).clip(-half, half)


class Boxes(Shapes):
    """Rectangles of any position, size and orientation that hold a given point.

    The parameters are the angle, from 0 to 90 degrees, and the distances from the point to the four sides.

    Args:
        centre: The point's row and column.
        sides: The distances to try.
        angles: The number of orientations.
    """

    def __init__(
        self, data: np.ndarray, weight: Weight, softness: float, centre: Sequence[float], sides: np.ndarray, angles: int
    ) -> None:
        turns = np.arange(angles) * math.pi / 2 / angles
        super().__init__(data, weight, softness, [turns, *[sides] * 4], [3 * sides[-1], 1, 1, 1, 1])
        rows, columns = np.indices(data.shape[1:]) - np.reshape(centre, (2, 1, 1))
        cosine, sine = np.cos(turns)[:, None, None], np.sin(turns)[:, None, None]
        self._coordinates = np.stack([columns * cosine + rows * sine, rows * cosine - columns * sine], 1)
        self._extremes: dict[tuple[float, float], np.ndarray] = {}

    def depth(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        angles = low[0], high[0]
        if angles not in self._extremes:
            first, last = map(self.axes[0].index, angles)
            turned = self._coordinates[first : last + 1]
            outwards = np.concatenate([turned, -turned], 1)
            self._extremes[angles] = np.stack([outwards.max(0), outwards.min(0)], 1).astype(np.float32)
        sides = np.array([low[1:], high[1:]], np.float32).T[..., None, None]
        return (sides - self._extremes[angles]).min(0)


class Shadows(Shapes):
    """What a target shades from a radar that looks up: a strip behind it, with a slanted and rounded far end.

    The parameters are the strip's left and right column; and the length, slant and rounding of the far end, which
    lies `length + slant * x - rounding * x^2` pixels behind the target's centre. `x` runs from -1 to 1 across the
    target.

    Args:
        target: `(H, W)`, true on the target.
        lengths: The lengths to try. Their step sets the steps of the other parameters.
    """

    def __init__(
        self, data: np.ndarray, weight: Weight, softness: float, target: np.ndarray, lengths: np.ndarray
    ) -> None:
        rows, columns = target.nonzero()
        left, right, step = columns.min() - 0.5, columns.max() + 0.5, lengths[1] - lengths[0]
        margins = step * np.arange(-2, 3)
        slants, roundings = step * np.arange(-4.5, 5, 1.5), step * np.arange(0, 8, 1.5)
        axes = [left - margins[::-1], right + margins, lengths, slants, roundings]
        super().__init__(data, weight, softness, axes, [1, 1, 1, 0.5, 0.4])
        self._columns = np.arange(target.shape[1])
        self._x = (2 * self._columns - left - right) / (right - left)
        self._behind = rows.mean() - np.arange(len(target))[:, None]
        # The strip starts along the middle of the target, which hides its near end.
        covered = np.flatnonzero(target.any(0))
        middle = np.interp(self._columns, covered, np.bincount(columns, rows)[covered] / target.sum(0)[covered])
        self._near = middle - np.arange(len(target))[:, None]

    def depth(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        left, right, length, slant, rounding = np.array([low, high]).T[..., None]
        across = np.minimum(self._columns - left[::-1], right - self._columns)
        far = length + np.sort(slant * self._x, 0) - rounding[::-1] * self._x**2
        return np.minimum(np.minimum(across[:, None], self._near), far[:, None] - self._behind)


class Levels(Family):
    """Gamma speckle around the mean levels of background and foreground, which are the two parameters, in dB.

    Args:
        intensity: `(H, W)`, NaN where there is no data.
        looks: The weight of the data.
        background: The levels to try.
        foreground: The same.
    """

    def __init__(self, intensity: np.ndarray, looks: float, background: np.ndarray, foreground: np.ndarray) -> None:
        super().__init__([background, foreground])
        self.intensity, self.looks = np.nan_to_num(intensity), looks * np.isfinite(intensity)

    def costs(self, low: Sequence[float], high: Sequence[float]) -> np.ndarray:
        # A pixel's cost is least at the mean that is nearest to its own intensity.
        mean = self.intensity.clip(*10 ** (np.array([low, high])[..., None, None] / 10))
        return self.looks * (self.intensity / mean + np.log(mean))
