"""The paper's decision rules, which label pixels from a multiscale likelihood without any prior."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional

from ..component import Component, inspectable
from ..errors import require, require_choice, require_count
from .autoregressive import ScaleAutoregressive
from .base import MultiscaleLikelihood
from .quadtree import block_sum, expand

WINDOWS = (3, 5, 9, 17, 33, 65, 129)
"""The windows that a `DeferredDecision` can use. Each has half the radius of the next."""

_SAMPLES = 4096  # windows of one class and size that a batch adds to the calibration


class Decision(Component):
    """Maps a likelihood and an image `(B, C, H, W)` to class shares `(B, K, H, W)`, NaN where there is no data.

    Attributes:
        needs: The kind of likelihood that it works with.
        stride: Tiles start at multiples of this.
    """

    needs: type[MultiscaleLikelihood] = MultiscaleLikelihood
    stride = 1

    def reach(self, likelihood: MultiscaleLikelihood) -> int:
        """How many pixels away the image can affect a pixel's shares."""
        return likelihood.reach + self.stride - 1

    def calibrate(self, likelihood: MultiscaleLikelihood, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Fit whatever the rule has of its own to images and their class weights `(B, K, H, W)`."""


def coarse_energies(energies: Tensor, level: int) -> Tensor:
    """The mean energies of the pixels below each node of a level. The least is the paper's equation 11.

    `(B, K, H, W)` to `(B, K, ceil(H / 2^level), ceil(W / 2^level))`, NaN for a node without data.
    """
    if level == 0:
        return energies
    total, count = energies.nan_to_num(), (~energies[:, :1].isnan()).to(energies.dtype)
    for _ in range(level):
        total, count = block_sum(total), block_sum(count)
    return total / count


class MaximumLikelihood(Decision):
    """The class of least energy, with every class equally likely beforehand.

    Args:
        level: Decide once for each block of `2^level` x `2^level` pixels, by its mean energies.
    """

    def __init__(self, level: int = 0) -> None:
        super().__init__()
        require_count("level", level, 0)
        require(level <= 8, f"level must be at most 8, not {level}")
        self.level, self.stride = level, 2**level

    def forward(self, likelihood: MultiscaleLikelihood, x: Tensor) -> Tensor:
        energies = likelihood(x)
        shares = (-coarse_energies(energies, self.level)).softmax(1)
        return torch.where(energies.isnan(), torch.nan, expand(shares, energies, self.level))


class DeferredDecision(Decision):
    """The windowed log-likelihood ratio test with two thresholds, refined where it is undecided.

    For classes `j` and `k`, `l_jk` is the log-likelihood ratio of the window around a pixel, divided by its area.
    The pixel is `j` if `l_jk > thresholds[j, k]` for every other `k`. If no class passes, the window probably holds a
    border. The decision is deferred to all the windows of half the radius inside it, which vote by the same rule.
    The smallest windows cannot defer: they compare `l_jk` with the midpoint of its two thresholds.

    Args:
        classes: The number of classes.
        window: The side of the first window; one of `WINDOWS`.
        smallest: The side of the last. Equal to `window`, there is no refinement.
        tail: The share of a class's homogeneous training windows that may fail its threshold.

    Attributes:
        thresholds: `(len(WINDOWS), K, K)`. The paper's `a` and `b` are `[.., grass, forest]` and minus
            `[.., forest, grass]`. All sizes are calibrated, so that the windows can be changed after the fit.
    """

    needs = ScaleAutoregressive
    thresholds: Tensor

    def __init__(self, classes: int = 2, window: int = 33, smallest: int = 9, tail: float = 0.05) -> None:
        super().__init__()
        require_count("classes", classes, 2)
        require_choice("window", window, WINDOWS)
        require_choice("smallest", smallest, WINDOWS)
        require(isinstance(tail, float) and 0 < tail <= 0.5, f"tail must be above 0 and at most 0.5, not {tail!r}")
        self.classes, self.window, self.smallest, self.tail = classes, int(window), int(smallest), tail
        self.register_buffer("thresholds", torch.zeros(len(WINDOWS), classes, classes))

    def replace(self, **changes: object) -> "DeferredDecision":
        same = changes.get("tail", self.tail) == self.tail
        require(same or not self.thresholds.any(), "the model was fitted for its tail; to change that, fit it again")
        return super().replace(**changes)

    def reach(self, likelihood: MultiscaleLikelihood) -> int:
        return self.window // 2 + likelihood.stride - 1

    def forward(self, likelihood: ScaleAutoregressive, x: Tensor) -> Tensor:
        ratios, valid = _ratios(likelihood.node_energies(x))
        smallest, *larger = (size for size in WINDOWS if min(self.smallest, self.window) <= size <= self.window)
        thresholds = self.thresholds[WINDOWS.index(smallest)]
        margins = _margins(_means(ratios, valid, smallest), (thresholds - thresholds.T) / 2)
        shares = (margins - margins.amax(1, keepdim=True)).sign() + 1
        for size in larger:
            votes = _box_sum(shares if valid is None else shares * valid, size // 2 + 1)
            passed = _margins(_means(ratios, valid, size), self.thresholds[WINDOWS.index(size)]).sign().relu()
            deferred = 1 - passed.sum(1, keepdim=True)
            shares = torch.addcmul(passed, votes, deferred / votes.sum(1, keepdim=True).clamp_min(0.5))
        shares = shares if larger else shares / shares.sum(1, keepdim=True)  # classes can tie
        return shares if valid is None else torch.where(valid > 0, shares, torch.nan)

    def calibrate(self, likelihood: MultiscaleLikelihood, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Set the thresholds to quantiles of the ratios in windows that hold one class only."""
        assert isinstance(likelihood, ScaleAutoregressive)
        samples: list[list[list[Tensor]]] = [[[] for _ in range(self.classes)] for _ in WINDOWS]
        for x, weights in batches:
            ratios, valid = _ratios(likelihood.node_energies(x))
            weights = weights if valid is None else weights * valid
            others = weights.sum(1, keepdim=True) - weights
            places = [weight.flatten().nonzero()[:, 0] for weight in weights.unbind(1)]
            places = [place[:: len(place) // _SAMPLES + 1] for place in places]
            for size, lists in zip(WINDOWS, samples, strict=True):
                means, mixed = _means(ratios, valid, size).transpose(0, 1).flatten(1), _box_sum(others, size)
                for label, place in enumerate(places):
                    lists[label].append(torch.cat([mixed[:, label].flatten()[None, place], means[:, place]]))
        for thresholds, lists in zip(self.thresholds, samples, strict=True):
            low = torch.stack([self._low_ratios(torch.cat(rows, 1), label) for label, rows in enumerate(lists)])
            # Where the two classes' ratios overlap, it is the overlap that is deferred.
            thresholds.copy_(torch.maximum(low, -low.T))

    def _low_ratios(self, samples: Tensor, label: int) -> Tensor:
        """`(K,)`: the lower quantiles of `l_jk`, from samples `(1 + K, N)` of other classes' pixels and the means."""
        mixed, means = samples[0], samples[1:]
        # A class whose regions are narrower than the window has to do with its purest tenth.
        means = means[:, mixed <= mixed.kthvalue(len(mixed) // 10 + 1).values]
        return (means - means[label]).kthvalue(int(self.tail * means.shape[1]) + 1).values


def _ratios(energies: Tensor) -> tuple[Tensor, Tensor | None]:
    """Energies less the first class's, `(B, K - 1, H, W)` with 0 for no data; and a 0/1 mask if one is needed."""
    ratios = energies[:, 1:] - energies[:, :1]
    if inspectable(ratios) and ratios.sum().isfinite():
        return ratios, None
    return ratios.nan_to_num(), (~energies[:, :1].isnan()).to(ratios.dtype)


def _means(ratios: Tensor, valid: Tensor | None, size: int) -> Tensor:
    """`(B, K, H, W)`: the window means of `_ratios`, with the first class's zeros put back."""
    if valid is None:
        rows, columns = (_run_sum(ratios.new_ones(length), size, -1) for length in ratios.shape[-2:])
        count = torch.outer(rows, columns)
    else:
        count = _box_sum(valid, size).clamp_min(1)
    return functional.pad(_box_sum(ratios, size) / count, (0, 0, 0, 0, 1, 0))


def _margins(means: Tensor, thresholds: Tensor) -> Tensor:
    """`min over k != j of l_jk - thresholds[j, k]`, for each class `j`."""
    bars = thresholds - torch.full_like(thresholds[0], torch.inf).diag()
    return torch.stack([(means - bar[:, None, None]).amin(1) for bar in bars], 1) - means


def _box_sum(field: Tensor, size: int) -> Tensor:
    """`lattice.window_sum` for a size in `WINDOWS`. Doubling needs no float64, and is four times as fast."""
    return _run_sum(_run_sum(field, size, -2), size, -1)


def _run_sum(field: Tensor, size: int, axis: int) -> Tensor:
    total = padded = functional.pad(field, (0, 0) * (-1 - axis) + (size // 2, size // 2))
    for step in (2**power for power in range((size - 1).bit_length() - 1)):
        length = total.shape[axis] - step
        total = total.narrow(axis, 0, length) + total.narrow(axis, step, length)
    return total.narrow(axis, 0, field.shape[axis]) + padded.narrow(axis, size - 1, field.shape[axis])
