"""The search for a texture's characteristic offsets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from .. import display
from ..errors import require, warn
from ..lattice import Offset, as_shape
from .histograms import difference_histograms, independent_differences

_FALSE_ALARMS = 0.01  # the chance that independent pixels show any interaction in the whole window


@dataclass(repr=False, eq=False)
class Interactions(display.Displayable):
    """The histograms of a texture over a window of offsets. `interactions` makes them.

    Maps over the window are `(R + 1, 2C + 1)`, at `[rows, columns + C]`: an offset and its opposite are one family.

    Attributes:
        counts: `(R + 1, 2C + 1, 2G - 1)`; see `difference_histograms`.
        level_counts: `(G,)`.
        detrend: Whether a drift of brightness is taken out of the difference histograms.
    """

    counts: Tensor
    level_counts: Tensor
    detrend: bool = True

    def __post_init__(self) -> None:
        self.levels = len(self.level_counts)
        self.window = self.counts.shape[0] - 1, self.counts.shape[1] // 2
        self.pairs = self.counts.sum(-1)
        self.histogram = self.level_counts / self.level_counts.sum()
        self.independent = independent_differences(self.histogram)
        # One imagined pair gives an offset that has none the histogram of independent pixels.
        frequencies = (self.counts + self.independent) / (self.pairs[..., None] + 1)
        self.frequencies = _without_trend(frequencies) if self.detrend else frequencies
        self.candidates = self.pairs > 0
        self.candidates[0, : self.window[1] + 1] = False

    def distances(self, other: "Interactions | None" = None) -> Tensor:
        """The Euclidean distance of each offset's histogram from another texture's, or from independent pixels'."""
        reference = self.independent if other is None else other.frequencies
        return (self.frequencies - reference).norm(dim=-1) * self.candidates

    def chance(self, other: "Interactions | None" = None) -> Tensor:
        """The `distances` that sampling noise alone is unlikely to reach anywhere in the window."""
        # Pairs times distance squared is a weighted sum of chi-squares, whose tail Laurent and Massart bound.
        weights, tail = self.independent, math.log(self.pairs.numel() / _FALSE_ALARMS)
        bound = 1 + 2 * weights.norm() * math.sqrt(tail) + 2 * weights.max() * tail
        return (bound * (1 / self.pairs + (0 if other is None else 1 / other.pairs))).sqrt()

    def characteristic(self, k: float = 3.0, above_chance: bool = True) -> list[Offset]:
        """The offsets whose distance is above `mean + k sigma` of them all, and above chance; strongest first."""
        distances = self.distances()
        spread, mean = torch.std_mean(distances[self.candidates], correction=0)
        chosen = distances > (self.chance().clamp_min(mean + k * spread) if above_chance else mean + k * spread)
        order = distances[chosen].argsort(descending=True, stable=True)
        return [(row, column - self.window[1]) for row, column in chosen.nonzero()[order].tolist()]

    def at(self, offsets: Sequence[Offset]) -> tuple[Tensor, Tensor]:
        """The frequencies `(A, 2G - 1)` of some offsets, and their pairs per pixel `(A,)`."""
        for rows, columns in offsets:
            require(
                0 <= rows <= self.window[0] and abs(columns) <= self.window[1],
                f"the offset {rows, columns} points up or lies outside the window {self.window}",
            )
        index = [offset[0] for offset in offsets], [offset[1] + self.window[1] for offset in offsets]
        return self.frequencies[index], self.pairs[index] / self.level_counts.sum()

    def panel(self, offsets: Sequence[Offset] = ()) -> display.Panel:
        """The whole window: the darker, the stronger the interaction. Some offsets can be marked."""
        half, (rows, columns) = self.distances().cpu(), self.window
        half[0] += half[0].flip(0)
        whole = torch.cat([half[1:].flip(0, 1), half])
        panel = display.scalar_panel("interactions", -whole, -float(whole.max()), 0)
        panel.key = [((0, 0, 0), f"{whole.max():.2g}"), ((255, 255, 255), "0")]
        if offsets:
            panel.key.append((mark := (213, 94, 0), "chosen"))
            for row, column in offsets:
                panel.rgb[rows + row, columns + column] = panel.rgb[rows - row, columns - column] = mark
        return panel

    def panels(self, index: int = 0) -> list[display.Panel]:
        return [self.panel()]


def _without_trend(frequencies: Tensor) -> Tensor:
    """The nearest histograms `(..., 2G - 1)` whose mean difference is zero, as it is in any stationary texture.

    Brightness that falls across a patch shifts the differences, and no potentials could match that.
    """
    differences = torch.linspace(-1, 1, frequencies.shape[-1], device=frequencies.device)
    for _ in range(3):  # Newton steps on an exponential tilt
        tilt = (frequencies @ differences) / (frequencies @ differences.square()).clamp_min(1e-9)
        frequencies = frequencies * (-tilt.clamp(-10, 10)[..., None] * differences).exp()
        frequencies /= frequencies.sum(-1, keepdim=True)
    return frequencies


def fitting_window(patches: Sequence[Tensor], window: int | Sequence[int]) -> tuple[int, int]:
    """The window, cut with a warning to half the size of the tallest and of the widest patch."""
    wanted = as_shape("window", window, 0)
    height, width = (max(patch.shape[axis] for patch in patches) for axis in (-2, -1))
    rows, columns = min(wanted[0], height // 2), min(wanted[1], width // 2)
    if (rows, columns) != wanted:
        warn(
            f"samples of {height} x {width} pixels are too small for offsets of up to {wanted[0]} x {wanted[1]}, "
            f"so the window shrinks to {rows} x {columns}"
        )
    return rows, columns


def interactions(
    patches: Tensor | Sequence[Tensor], levels: int = 33, window: int | Sequence[int] = 60, detrend: bool = True
) -> Interactions:
    """Measure every offset of a texture.

    Args:
        patches: Grey levels `(..., H, W)`, -1 where there is no data, or a list of them of any sizes.
        levels: The number of grey levels.
        window: The longest offset each way, or in rows and in columns.
        detrend: See `Interactions`.
    """
    parts = [patches] if isinstance(patches, Tensor) else patches
    images = [image for part in parts for image in part.reshape(-1, *part.shape[-2:])]
    require(
        images and all(not image.is_floating_point() and image.max() < levels for image in images),
        f"a texture is made of whole grey levels below {levels}; pass the image through a Quantiser first",
    )
    level_counts = torch.cat([image[image >= 0] for image in images]).bincount(minlength=levels)
    require(level_counts.count_nonzero() > 1, "the patch is constant or empty, so it has no texture; choose another")
    window = fitting_window(images, window)
    counts = difference_histograms(images[0], levels, window)
    for image in images[1:]:
        counts += difference_histograms(image, levels, window)
    found = Interactions(counts, level_counts, detrend)
    require(found.candidates.any(), "no two pixels of the patch lie within the window; widen it, or label whole areas")
    return found
