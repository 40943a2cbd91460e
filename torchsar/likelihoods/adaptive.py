"""Gamma speckle whose class levels are estimated from each image."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ..errors import require, require_count, require_number
from ..gain import median_gain
from ..lattice import neighbour_sum, one_hot, window_mean
from .base import Likelihood
from .gamma import Gamma, gamma_energy, looks_from_log_moment

_SMOOTHING = 5  # the window whose mean gives the first guess
_BINS = 128
_BETA = 0.7  # of the 8-neighbour Potts prior in the E step
_DARKEST = 1e-4  # relative to the median; keeps the log of a black area finite
_PATCH, _PATCHES = 64, 144  # a large image is stood in for by this many patches of this side


class Adaptive(Likelihood):
    """A law that finds its classes in each image, and so cannot be exported before a fit has fixed them.

    Args:
        looks: The number of looks. None estimates them, which also allows for texture within the classes.
        iterations: Steps of EM, or of k-means after each cut.
        order: The classes from dark to bright; by default 0, 1, 2, ... A model sets it from its legend.
    """

    exportable = False
    dark_to_bright = True
    _most_classes, _least_iterations = math.inf, 1

    def __init__(
        self, classes: int = 2, looks: float | None = None, iterations: int = 10, order: Sequence[int] | None = None
    ) -> None:
        super().__init__()
        require_count("classes", classes, maximum=self._most_classes)
        require_count("iterations", iterations, self._least_iterations)
        require(order is None or sorted(order) == list(range(classes)), f"order must list each class once, not {order}")
        require_number("looks", looks, above=0, optional=True)
        self.classes, self.looks, self.iterations, self.order = classes, looks, iterations, order and tuple(order)

    def ordered(self, order: tuple[int, ...]) -> Likelihood:
        return self if order == self.order else self.replace(order=order)

    def _arranged(self, brightness: Tensor) -> Tensor:
        """For each class, which of the levels `(..., K)` it takes."""
        rising = brightness.argsort(dim=-1, stable=True)
        return rising[..., [self.order.index(label) for label in range(self.classes)]] if self.order else rising


class AdaptiveGamma(Adaptive):
    """`Gamma` **intensity** that needs no labels and no calibration.

    For each image, Otsu's thresholds on the local mean in dB give first classes. EM then refines the levels
    and the looks, with one mean-field step of a Potts prior as its E step. The arguments are `Adaptive`'s.
    """

    _most_classes, _least_iterations = _BINS, 0

    def forward(self, x: Tensor) -> Tensor:
        self.check_bands(x)
        mean, looks = self.estimate(x)
        valid = x.isfinite().all(1, keepdim=True)
        energy = gamma_energy(torch.where(valid, x, 1), mean[..., None, None], looks.view(-1, 1, 1, 1, 1))
        return torch.where(valid, energy, torch.nan)

    def calibrated(self, sample: Tensor) -> Gamma:
        mean, looks = self.estimate(sample)
        return Gamma(mean[0, :, 0] if sample.shape[1] == 1 else mean[0], looks[0]).to(sample.device)

    @torch.no_grad()
    def estimate(self, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """The mean intensities `(B, K, C)` and the looks `(B,)` of images `(B, C, H, W)`."""
        intensity = _patches(intensity)
        batch, bands = intensity.shape[:2]
        valid = intensity.isfinite().all(1, keepdim=True)
        gain = median_gain(intensity.flatten(0, 1)[:, None]).view(batch, bands, 1, 1)
        intensity = torch.where(valid, intensity / gain, torch.nan)
        brightness = window_mean(intensity, _SMOOTHING).clamp_min(_DARKEST).log().mean(1)
        q = one_hot(_otsu(brightness, self.classes), self.classes, intensity.dtype) * valid

        intensity = intensity.nan_to_num(0)
        lit = (intensity > 0).to(intensity.dtype)
        log_total = (lit * intensity.clamp_min(1e-30).log()).sum((1, 2, 3))
        terms = torch.cat([intensity, lit], 1).flatten(2).mT
        for iteration in range(self.iterations + 1):
            total, count = (q.flatten(2) @ terms).chunk(2, -1)
            weight = q.sum((2, 3))[..., None]
            # A class that no pixel wants is parked far above the others.
            mean = torch.where(weight > 1e-3, total / weight, 1 / _DARKEST**2).clamp_min(_DARKEST)
            if self.looks is None:
                spread = torch.xlogy(count, (total / count.clamp_min(1e-9)).clamp_min(1e-30)).sum((1, 2)) - log_total
                looks = looks_from_log_moment((spread / count.sum((1, 2)).clamp_min(1)).clamp_min(1e-3))
            else:
                looks = intensity.new_full((batch,), self.looks)
            if iteration < self.iterations:
                evidence = ((1 / mean) @ intensity.flatten(2) + mean.log().sum(2, keepdim=True)).view_as(q)
                q = (_BETA * neighbour_sum(q, 8) - looks.view(-1, 1, 1, 1) * evidence).softmax(1) * valid
        order = self._arranged(mean.log().sum(2))
        return mean.gather(1, order[..., None].expand_as(mean)) * gain.view(batch, 1, bands), looks


def _patches(images: Tensor) -> Tensor:
    """Small images as they are. Of a large one, a column of patches drawn from all those that have data."""
    height, width = images.shape[-2:]
    if height * width <= _PATCHES * _PATCH**2:
        return images
    padded = functional.pad(images, (0, -width % _PATCH, 0, -height % _PATCH), value=torch.nan)
    patches = padded.unfold(2, _PATCH, _PATCH).unfold(3, _PATCH, _PATCH).flatten(2, 3)
    # A fixed shuffle, because a regular grid could fall in step with the scene.
    rank = torch.randperm(patches.shape[2], generator=torch.Generator().manual_seed(0)).to(images.device)
    empty = ~patches.isfinite().all(1).flatten(2).any(2)
    chosen = (rank + len(rank) * empty).topk(_PATCHES, largest=False).indices
    return torch.stack([image[:, picked].flatten(1, 2) for image, picked in zip(patches, chosen, strict=True)])


def _otsu(values: Tensor, classes: int) -> Tensor:
    """Split each map `(B, H, W)` at the thresholds that leave the least variance within classes."""
    flat = values.flatten(1)
    valid = ~flat.isnan()
    low = torch.where(valid, flat, torch.inf).amin(1, keepdim=True)
    high = torch.where(valid, flat, -torch.inf).amax(1, keepdim=True)
    bins = ((flat - low) * (_BINS / (high - low).clamp_min(1e-3))).nan_to_num(0).long().clamp(0, _BINS - 1)
    counts = flat.new_zeros(len(flat), _BINS).scatter_add_(1, bins, valid.to(flat.dtype))
    share = counts / counts.sum(1, keepdim=True).clamp_min(1)
    centres = torch.linspace(-1, 1, _BINS, device=flat.device)
    weight, moment = (functional.pad(term.cumsum(1), (1, 0)) for term in (share, share * centres))
    # merit[b, i, j]: what a class of the bins i..j-1 adds to the variance between classes.
    merit = (moment[:, None] - moment[..., None]).square() / (weight[:, None] - weight[..., None]).clamp_min(1e-6)
    edges = torch.arange(_BINS + 1, device=flat.device)
    merit = merit.masked_fill(edges[:, None] >= edges, -torch.inf)
    best, starts = merit[:, 0], []
    for _ in range(classes - 1):
        best, start = (best[..., None] + merit).max(1)
        starts.append(start)
    labels, edge = torch.zeros_like(bins), bins.new_full((len(bins), 1), _BINS)
    for start in reversed(starts):
        edge = start.gather(1, edge)
        labels += bins >= edge
    return labels.view_as(values)
