"""Fully developed speckle: the Gamma law of intensity, and the Rayleigh law of amplitude."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..component import log_number, log_parameter, positive_property, safe_log
from ..errors import require
from .base import ClosedFormLikelihood
from .log_cumulants import assign

Levels = Sequence[float] | Sequence[Sequence[float]] | Tensor


def looks_from_log_moment(gap: Tensor) -> Tensor:
    """Solve `log L - digamma(L) = gap`, where `gap = log mean(I) - mean(log I)`: the likeliest looks."""
    gap = gap.clamp_min(1e-6)
    looks = (3 - gap + ((gap - 3).square() + 24 * gap).sqrt()) / (12 * gap)
    for _ in range(4):  # Minka, "Estimating a Gamma distribution": Newton steps on 1 / L
        slope = looks.square() * (1 / looks - looks.polygamma(1))
        looks = 1 / (1 / looks + (looks.log() - looks.digamma() - gap) / slope)
    return looks


class _Speckle(ClosedFormLikelihood):
    """One positive level per class, or per class and band. Bands are independent."""

    def __init__(self, name: str, levels: Levels) -> None:
        super().__init__()
        self.log_level = log_parameter(name, levels)
        require(self.log_level.ndim in (1, 2), f"{name} needs one value per class, or one row of bands per class")
        self.classes = len(self.log_level)
        self.bands = self.log_level.shape[1] if self.log_level.ndim == 2 else None

    def _per_band(self, level: Tensor) -> Tensor:
        """`(K, C, 1, 1)`, to broadcast against `(B, 1, C, H, W)`."""
        return level.reshape(self.classes, -1, 1, 1)

    def _moments(self, intensity: Tensor, weights: Tensor) -> Tensor:
        """`(4, K, C)`: the weight and sum of all pixels, and the weight and log sum of the positive ones."""
        valid = intensity.isfinite().all(1, keepdim=True)
        intensity = torch.where(valid, intensity, 0).double()
        lit = intensity > 0  # a quantised zero says nothing about the spread of log I
        terms = torch.stack([valid.expand_as(lit), intensity, lit, lit * safe_log(intensity)])
        moments = torch.einsum("sbchw,bkhw->skc", terms, weights.nan_to_num().double())
        return moments if self.bands else moments.sum(-1, keepdim=True)


class Gamma(_Speckle):
    """Multi-look **intensity**: `U = L I / m + L log(m / L) - (L - 1) log I + log Gamma(L)`.

    Args:
        mean: The mean intensity `m` of each class, `(K,)`, or of each class and band, `(K, C)`.
        looks: The equivalent number of looks `L`, any positive number.
    """

    def __init__(self, mean: Levels, looks: float | Tensor = 1.0) -> None:
        super().__init__("mean", mean)
        self.log_looks = log_number("looks", looks)

    mean = positive_property("log_level")
    looks = positive_property("log_looks")

    def energy(self, x: Tensor) -> Tensor:
        return gamma_energy(x, self._per_band(self.mean), self.looks)

    def statistics(self, x: Tensor, weights: Tensor) -> Tensor:
        return self._moments(x, weights)

    def update(self, statistics: Tensor) -> None:
        weight, total, lit, log_total = statistics
        assign(self.log_level, (total / weight).log())
        if self.log_looks.requires_grad and lit.sum() > 0:  # frozen looks are known, and stay
            gap = (torch.xlogy(lit, total / lit.clamp_min(1e-300)) - log_total).sum() / lit.sum()
            self.log_looks.data.copy_(looks_from_log_moment(gap).log())


def gamma_energy(intensity: Tensor, mean: Tensor, looks: Tensor) -> Tensor:
    """`Gamma`'s energy of `(B, C, H, W)`, for means `([B,] K, C, 1, 1)` and looks `()` or `(B, 1, 1, 1, 1)`."""
    intensity, rate = intensity[:, None], looks / mean
    shared = looks.lgamma() - (looks - 1) * safe_log(intensity)
    energy = torch.addcmul(shared - looks * rate.log(), intensity, rate)
    return energy[:, :, 0] if energy.shape[2] == 1 else energy.sum(2)


class Rayleigh(_Speckle):
    """Single-look **amplitude**: `U = a^2 / (2 s^2) - log(a / s^2)`. The mean intensity is `2 s^2`.

    Args:
        scale: The parameter `s` of each class, `(K,)`, or of each class and band, `(K, C)`.
    """

    variable = "amplitude"

    def __init__(self, scale: Levels) -> None:
        super().__init__("scale", scale)

    scale = positive_property("log_level")

    def energy(self, x: Tensor) -> Tensor:
        amplitude, scale = x[:, None], self._per_band(self.scale)
        return ((amplitude / scale).square() / 2 + 2 * scale.log() - safe_log(amplitude)).sum(2)

    def statistics(self, x: Tensor, weights: Tensor) -> Tensor:
        return self._moments(x.square(), weights)[:2]

    def update(self, statistics: Tensor) -> None:
        weight, total = statistics
        assign(self.log_level, (total / (2 * weight)).sqrt().log())
