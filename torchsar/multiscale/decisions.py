"""The paper's decision rules, which label pixels from a multiscale likelihood without any prior."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..backend import or_tensor, require_backend, use_compiled
from ..component import Component, inspectable
from ..errors import require, require_choice, require_count
from ..lattice import window_mean, window_sum
from ..strips import Strip, strips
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
        classes: The number of classes that it is made for, or None for any.
    """

    needs: type[MultiscaleLikelihood] = MultiscaleLikelihood
    stride = 1
    classes: int | None = None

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
        require_count("level", level, 0, 8)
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
        window: The side of the first window; one of `WINDOWS`.
        smallest: The side of the last. Equal to `window`, there is no refinement.
        tail: The share of a class's homogeneous training windows that may fail its threshold.
        backend: `tensor`, `compiled` (float32 on the CPU only), or `auto`, which picks the faster.

    Attributes:
        thresholds: `(len(WINDOWS), K, K)`. The paper's `a` and `b` are `[.., grass, forest]` and minus
            `[.., forest, grass]`. All sizes are calibrated, so that the windows can be changed after the fit.
    """

    needs = ScaleAutoregressive
    classes: int
    thresholds: Tensor
    fit_settings = ("tail",)

    def __init__(
        self, classes: int = 2, window: int = 33, smallest: int = 9, tail: float = 0.05, backend: str = "auto"
    ) -> None:
        super().__init__()
        require_count("classes", classes, 2)
        require_choice("window", window, WINDOWS)
        require_choice("smallest", smallest, WINDOWS)
        require_backend(backend)
        require(isinstance(tail, float) and 0 < tail <= 0.5, f"tail must be above 0 and at most 0.5, not {tail!r}")
        self.classes, self.window, self.smallest, self.tail = classes, int(window), int(smallest), tail
        self.backend = backend
        self.register_buffer("thresholds", torch.zeros(len(WINDOWS), classes, classes))

    def reach(self, likelihood: MultiscaleLikelihood) -> int:
        return self.window // 2 + likelihood.stride - 1

    def forward(self, likelihood: ScaleAutoregressive, x: Tensor) -> Tensor:
        return self.decide(likelihood.node_energies(x))

    def decide(self, energies: Tensor) -> Tensor:
        """Class shares `(B, K, H, W)` from node energies: 1 for a class that passes, or else its share of the vote."""
        start, stop = WINDOWS.index(min(self.smallest, self.window)), WINDOWS.index(self.window) + 1
        last, *others = self.thresholds[start:stop]
        thresholds = torch.stack([(last - last.T) / 2, *others])
        possible = energies.is_cpu and energies.dtype == torch.float32
        if inspectable(energies) and use_compiled(self.backend, possible, "float32 on the CPU"):
            return or_tensor(self.backend, _compiled_shares, _tensor_shares, energies, WINDOWS[start:stop], thresholds)
        return _tensor_shares(energies, WINDOWS[start:stop], thresholds)

    def calibrate(self, likelihood: MultiscaleLikelihood, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Set the thresholds to quantiles of the ratios in windows that hold one class only."""
        assert isinstance(likelihood, ScaleAutoregressive)
        samples: list[list[list[Tensor]]] = [[[] for _ in range(self.classes)] for _ in WINDOWS]
        for x, weights in batches:
            energies = likelihood.node_energies(x)
            weights = torch.where(energies.isnan(), 0, weights)
            others = weights.sum(1, keepdim=True) - weights
            places = [weight.flatten().nonzero()[:, 0] for weight in weights.unbind(1)]
            places = [place[:: len(place) // _SAMPLES + 1] for place in places]
            for size, lists in zip(WINDOWS, samples, strict=True):
                means, mixed = _means(energies, size).transpose(0, 1).flatten(1), window_sum(others, size)
                for label, place in enumerate(places):
                    lists[label].append(torch.cat([mixed[:, label].flatten()[None, place], means[:, place]]))
        for thresholds, lists in zip(self.thresholds, samples, strict=True):
            low = torch.stack([self._low_ratios(torch.cat(rows, 1), label) for label, rows in enumerate(lists)])
            # Where the two classes' ratios overlap, it is the overlap that is deferred.
            thresholds.copy_(torch.maximum(low, -low.T))
        self.is_fitted = True

    def _low_ratios(self, samples: Tensor, label: int) -> Tensor:
        """`(K,)`: the lower quantiles of `l_jk`, from samples `(1 + K, N)` of other classes' pixels and the means."""
        mixed, means = samples[0], samples[1:]
        # A class whose regions are narrower than the window has to do with its purest tenth.
        means = means[:, mixed <= mixed.kthvalue(len(mixed) // 10 + 1).values]
        return (means - means[label]).kthvalue(int(self.tail * means.shape[1]) + 1).values


def _means(energies: Tensor, size: int) -> Tensor:
    """The window means of the energies less the first class's, `(B, K, H, W)`."""
    return functional.pad(window_mean(energies[:, 1:] - energies[:, :1], size), (0, 0, 0, 0, 1, 0))


def _tensor_shares(energies: Tensor, windows: Sequence[int], thresholds: Tensor) -> Tensor:
    """The rule for `windows` from the smallest up, with `thresholds` `(len(windows), K, K)`."""
    shares, valid = None, ~energies[:, :1].isnan()
    no_contest = torch.full_like(thresholds[0, 0], -torch.inf).diag()
    for size, bars in zip(windows, thresholds + no_contest, strict=True):
        means = _means(energies, size)
        margins = torch.stack([(means - bar[:, None, None]).amin(1) for bar in bars], 1) - means
        best = margins.amax(1, keepdim=True)
        votes = (margins == best).to(energies.dtype)
        if shares is not None:
            votes = torch.where(best > 0, votes, window_sum(shares, size // 2 + 1).relu())
        shares = torch.where(valid, votes / votes.sum(1, keepdim=True), 0)
    assert shares is not None
    return torch.where(valid, shares, torch.nan)


def _compiled_shares(energies: Tensor, windows: Sequence[int], thresholds: Tensor) -> Tensor:
    """`_tensor_shares`, in strips that threads share out."""
    from ..kernels.deferred import decide
    from ..kernels.jit import in_parallel

    values, radii, bars = energies.detach().numpy(), np.array(windows) // 2, thresholds.float().numpy()
    shares, height = np.empty(values.shape, np.float32), values.shape[2]
    rows = math.ceil(height / math.ceil(height / (10 * max(radii[-1], 16))))

    def solve(image: int, strip: Strip) -> None:
        padded = np.ascontiguousarray(values[image, :, strip.padded])
        shares[image, :, strip.own] = decide(padded, radii, bars)[:, strip.crop]

    in_parallel(solve, range(len(values)), strips(height, rows, radii[-1]))
    return torch.from_numpy(shares)
