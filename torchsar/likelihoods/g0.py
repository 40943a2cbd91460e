"""The G0 law: speckle on a textured surface, from grass to cities."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from ..component import log_number, log_parameter, positive_property, safe_log
from ..errors import require
from .base import Likelihood
from .gamma import Levels
from .log_cumulants import assign, inverse_trigamma, log_cumulants, rising_levels, start_looks

# Above this shape the law is all but Gamma, and its gradient too flat to start a fit from.
_SMOOTHEST_START = 30.0


class G0(Likelihood):
    """**Intensity** that is Gamma speckle times an inverse-Gamma texture (Frery et al., 1997).

        U = (L + a) log(1 + r I) - L log r - (L - 1) log I + log Beta(L, a),    r = L / (a s)

    `I / s` follows Fisher's law with `2 L` and `2 a` degrees of freedom. Frery's `alpha` is `-a` and his
    `gamma` is `a s`. Bands are independent.

    Args:
        scale: The typical intensity `s` of each class, `(K,)`, or of each class and band, `(K, C)`.
        shape: `a`, one for all classes or one each. Near 1 the tail is very heavy; as it grows, the law becomes
            `Gamma` with mean `s`.
        looks: The equivalent number of looks `L`.
    """

    needs_fit = is_fitted = True  # given values count as a fit

    def __init__(
        self, scale: Levels, shape: float | Sequence[float] | Tensor = 5.0, looks: float | Tensor = 1.0
    ) -> None:
        super().__init__()
        self.log_scale = log_parameter("scale", scale)
        require(self.log_scale.ndim in (1, 2), "scale needs one value per class, or one row of bands per class")
        self.classes = len(self.log_scale)
        self.bands = self.log_scale.shape[1] if self.log_scale.ndim == 2 else None
        log_shape = log_parameter("shape", shape).detach()
        require(log_shape.shape in ((), (self.classes,)), f"shape needs one value, or {self.classes}: one per class")
        self.log_shape = torch.nn.Parameter(log_shape.expand(self.classes).clone())
        self.log_looks = log_number("looks", looks)

    @classmethod
    def unfitted(cls, classes: int, bands: int = 1, looks: float | None = None) -> Self:
        """A law of the right size, to be fitted."""
        law = cls(rising_levels(classes, bands), looks=1.0 if looks is None else looks)
        law.is_fitted = False
        return law

    scale = positive_property("log_scale")
    shape = positive_property("log_shape")
    looks = positive_property("log_looks")

    def energy(self, x: Tensor) -> Tensor:
        intensity, looks, shape = x[:, None], self.looks, self.shape[:, None, None, None]
        rate = looks / (shape * self.scale.reshape(self.classes, -1, 1, 1))
        constant = looks.lgamma() + shape.lgamma() - (looks + shape).lgamma() - looks * rate.log()
        energy = torch.addcmul(constant - (looks - 1) * safe_log(intensity), looks + shape, (rate * intensity).log1p())
        return energy[:, :, 0] if energy.shape[2] == 1 else energy.sum(2)

    @torch.no_grad()
    def initialise(self, x: Tensor, weights: Tensor) -> None:
        """Match each class's log-cumulants, from intensity `(B, C, H, W)` and class weights `(B, K, H, W)`."""
        mean, variance = log_cumulants(self, x, weights)
        looks = start_looks(self.log_looks, variance)
        texture = (variance.mean(1, keepdim=True) - looks.polygamma(1)).clamp_min(1 / _SMOOTHEST_START)
        shape = inverse_trigamma(texture)
        assign(self.log_shape, shape.log())
        assign(self.log_scale, mean + (looks / shape).log() - looks.digamma() + shape.digamma())
