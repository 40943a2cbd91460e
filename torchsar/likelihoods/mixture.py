"""Classes that are made of several kinds of surface."""

from typing import Self

import torch
from torch import Tensor

from ..component import log_number, log_parameter, positive, positive_property
from ..errors import require, require_count
from .base import Likelihood
from .gamma import Levels, gamma_energy
from .log_cumulants import assign, log_cumulants, rising_levels, start_looks

# Components that started alike would get the same gradient, and never part.
_LEAST_VARIANCE = 0.05


class GammaMixture(Likelihood):
    """**Intensity** from a mixture of Gamma laws per class: `U = -log sum_j w_j Gamma(I; m_j, L)`.

    A pixel belongs to the same component in every band, so the bands of a class can be correlated.

    Args:
        mean: The mean intensity `m` of each class and component, `(K, M)`, or of each band too, `(K, M, C)`.
        weight: The components' weights `w`, `(K, M)`, scaled to add up to 1 in each class. By default equal.
        looks: The equivalent number of looks `L`, which all components share.
    """

    needs_fit = is_fitted = True  # given values count as a fit

    def __init__(self, mean: Levels, weight: Levels | None = None, looks: float | Tensor = 1.0) -> None:
        super().__init__()
        self.log_mean = log_parameter("mean", mean)
        require(self.log_mean.ndim in (2, 3), "mean needs one row of components per class, such as [[1, 3], [5, 40]]")
        self.classes, self.components = size = self.log_mean.shape[:2]
        self.bands = self.log_mean.shape[2] if self.log_mean.ndim == 3 else None
        self.log_weight = log_parameter("weight", torch.ones(size) if weight is None else weight)
        require(self.log_weight.shape == size, f"weight needs one value per class and component, {tuple(size)}")
        self.log_looks = log_number("looks", looks)

    @classmethod
    def unfitted(cls, classes: int, bands: int = 1, components: int = 3, looks: float | None = None) -> Self:
        """A mixture of the right size, to be fitted."""
        require_count("components", components)
        mean = rising_levels(classes, bands)[:, None] * _normal_quantiles(components).exp()[:, None]
        law = cls(mean, looks=1.0 if looks is None else looks)
        law.is_fitted = False
        return law

    mean = positive_property("log_mean")

    @property
    def weight(self) -> Tensor:
        return positive(self.log_weight.log_softmax(1))

    looks = positive_property("log_looks")

    def energy(self, x: Tensor) -> Tensor:
        energies = gamma_energy(x, self.mean.reshape(self.classes * self.components, -1, 1, 1), self.looks)
        joint = self.log_weight.log_softmax(1)[..., None, None] - energies.unflatten(1, self.log_weight.shape)
        return -joint.logsumexp(2)

    @torch.no_grad()
    def initialise(self, x: Tensor, weights: Tensor) -> None:
        """Spread the components over each class's intensities `(B, C, H, W)`, given weights `(B, K, H, W)`."""
        mean, variance = log_cumulants(self, x, weights)
        looks = start_looks(self.log_looks, variance)
        spread = (variance - looks.polygamma(1)).clamp_min(_LEAST_VARIANCE).sqrt()
        steps = _normal_quantiles(self.components).to(spread)[:, None]
        assign(self.log_mean, (mean + looks.log() - looks.digamma())[:, None] + spread[:, None] * steps)
        assign(self.log_weight, (0 * mean[:, :1]).expand(-1, self.components))


def _normal_quantiles(count: int) -> Tensor:
    """The middles of `count` equally likely parts of the standard normal law."""
    return torch.special.ndtri((torch.arange(count) + 0.5) / count)
