"""Scale-autoregressive models, and the likelihood of their residuals."""

import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from ..errors import require_choice, require_number
from ..lattice import window_mean
from .base import MultiscaleLikelihood
from .quadtree import block_sum, expand

_LEAST_VARIANCE = 1e-4
_MOST_RESIDUAL = 50.0  # keeps its exponential finite
_CENTRED_MODE = 0.5772156649  # Euler's constant: the mode of the log-Rayleigh law whose mean is zero


class ScaleAutoregressive(MultiscaleLikelihood):
    """Each class predicts the log intensity `I` of a node `s` at level `m` from its ancestors:

        I(s) = c_m + a_m1 I(parent) + a_m2 I(grandparent) + ... + w(s)

    The residuals `w` are independent, and Gaussian or log-Rayleigh. A node's energy `-log p(w)` is shared equally
    among its pixels, so that the sum of `node_energies` over an area is minus its log-likelihood.

    Args:
        window: `forward` gives the mean of the energies in a window of this side, which helps a local solver.
        law: The law of the residuals: `gaussian`, `log_rayleigh`, or `likelier` for each class and level.
        constant: Whether there is a term `c`, which lets brightness count. The paper has none.
        top: Whether the nodes of the top level count, as `c + w`. In the paper they only predict.
        cap: The most energy of one node, so that one bright scatterer or deep null cannot decide a whole window.

    The other arguments are `MultiscaleLikelihood`'s.

    Attributes:
        coefficients: `(levels, K, C, 1 + order)`: `c, a_1, a_2, ...`, zero for ancestors that a level lacks.
        variance: `(levels, K, C)`, of the residuals.
        log_rayleigh: `(levels, K, C)`: where the law is `p(w) = exp(w - mode - exp(w - mode))`, not Gaussian.
        mode: `(levels, K, C)`, of that law.
    """

    coefficients: Tensor
    variance: Tensor
    log_rayleigh: Tensor
    mode: Tensor
    fit_settings = (*MultiscaleLikelihood.fit_settings, "law", "constant", "top", "cap")

    def __init__(
        self,
        classes: int = 2,
        levels: int = 4,
        order: int = 3,
        window: int = 9,
        coherent: bool | None = None,
        bands: int = 1,
        law: str = "likelier",
        constant: bool = True,
        top: bool = True,
        cap: float | None = 10.0,
    ) -> None:
        super().__init__(classes, levels, order, window, coherent, bands)
        require_choice("law", law, ("gaussian", "log_rayleigh", "likelier"))
        require_choice("constant", constant, (True, False))
        require_choice("top", top, (True, False))
        require_number("cap", cap, above=0, optional=True)
        self.law, self.constant, self.top, self.cap = law, constant, top, cap
        self.register_buffer("coefficients", torch.zeros(levels, classes, bands, 1 + order))
        self.register_buffer("variance", torch.ones(levels, classes, bands))
        self.register_buffer("log_rayleigh", torch.zeros(levels, classes, bands, dtype=torch.bool))
        self.register_buffer("mode", torch.zeros(levels, classes, bands))

    def forward(self, x: Tensor) -> Tensor:
        return window_mean(self.node_energies(x), self.window)

    def node_energies(self, x: Tensor) -> Tensor:
        """Each pixel's share of the energies of the nodes above it, its own included. `(B, K, H, W)`."""
        self.require_fitted()
        return self._in_strips(self._node_energies, x, 0)

    def _node_energies(self, x: Tensor) -> Tensor:
        levels = self.pyramid(x)
        total = None
        for level in reversed(range(self.levels - (not self.top))):
            energy = self._energy(self.residuals(levels, level), level)
            energy = energy[:, :, 0] if self.bands == 1 else energy.sum(2)
            total = energy if total is None else energy + expand(total / 4, energy)
        assert total is not None
        return total

    def residuals(self, levels: list[Tensor], level: int) -> Tensor:
        """`w` under each class, `(B, K, C, h, w)`, at one level of a pyramid."""
        constant, *slopes = self.coefficients[level, ..., None, None].unbind(2)
        prediction = constant
        # From the furthest ancestor down, so that each product is taken at its own, smaller, size.
        for distance in range(min(self.order, self.levels - 1 - level), 0, -1):
            prediction = torch.addcmul(prediction, slopes[distance - 1], levels[level + distance][:, None])
            prediction = expand(prediction.flatten(1, 2), levels[level + distance - 1])
            prediction = prediction.unflatten(1, (self.classes, self.bands))
        return levels[level][:, None] - prediction

    def _energy(self, residuals: Tensor, level: int) -> Tensor:
        laws = self.variance, self.mode, self.log_rayleigh
        variance, mode, log_rayleigh = (value[level, ..., None, None] for value in laws)
        # Both laws as `constant + w (slope + curvature w) + lift exp(w)`, which is faster than choosing per pixel.
        constant = torch.where(log_rayleigh, mode, (2 * math.pi * variance).log() / 2)
        curvature = torch.where(log_rayleigh, 0, 1 / (2 * variance))
        slope, lift = -log_rayleigh.to(mode.dtype), log_rayleigh * (-mode).exp()
        energy = torch.addcmul(constant, residuals, curvature * residuals + slope)
        energy = torch.addcmul(energy, lift, residuals.clamp_max(_MOST_RESIDUAL).exp())
        return energy if self.cap is None else energy.clamp_max(self.cap)

    def statistics(self, x: Tensor, weights: Tensor) -> Tensor:
        """The weighted products of `(I, 1, parent, grandparent, ...)`: `(levels, K, C, 2 + order, 2 + order)`."""
        return self.pyramid_statistics(self.pyramid(x), weights)

    def pyramid_statistics(self, levels: list[Tensor], weights: Tensor) -> Tensor:
        """`statistics` of a pyramid that is built already."""
        size = 2 + self.order
        products = torch.zeros(*self.variance.shape, size, size, dtype=torch.float64, device=weights.device)
        for level, weight in enumerate(_node_weights(levels, weights)):
            terms = [levels[level], torch.ones_like(levels[level]), *self.ancestors(levels, level)]
            rows, used = torch.stack(terms, 2).nan_to_num().flatten(3).double(), len(terms)
            for label in range(self.classes):
                weighted = rows * weight[:, label].flatten(1)[:, None, None]
                products[level, label, :, :used, :used] = (weighted @ rows.mT).sum(0)
        return products

    def update(self, statistics: Tensor) -> None:
        """Least squares, with Gaussian residuals. `finish` then chooses the laws."""
        weight = statistics[..., 1, 1]
        moments = statistics / weight.clamp_min(1e-300)[..., None, None]
        if not self.constant:
            moments[..., 1, :] = moments[..., 1] = 0
        # The pseudo-inverse gives zero for terms that are missing, and copes with a constant image.
        solution = torch.linalg.pinv(moments[..., 1:, 1:], rtol=1e-10, hermitian=True) @ moments[..., 1:, :1]
        variance = moments[..., 0, 0] - (moments[..., :1, 1:] @ solution)[..., 0, 0]
        seen = weight > 0
        self.coefficients[seen] = solution[..., 0][seen].to(self.coefficients)
        self.variance[seen] = variance.clamp_min(_LEAST_VARIANCE)[seen].to(self.variance)
        self.log_rayleigh[seen] = False
        self.mark_fitted()

    def finish(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Fit the log-Rayleigh law to the residuals, and choose between it and the Gaussian."""
        sums = self.variance.new_zeros(3, *self.variance.shape, dtype=torch.float64)
        for x, weights in batches:
            levels = self.pyramid(x)
            for level, weight in enumerate(_node_weights(levels, weights)):
                residuals = self.residuals(levels, level).nan_to_num().double()
                sums[0, level] += weight.sum((0, 2, 3))[:, None]
                sums[1, level] += (weight[:, :, None] * residuals.exp()).sum((0, 3, 4))
                sums[2, level] += (weight[:, :, None] * residuals).sum((0, 3, 4))
        power, mean = torch.where(sums[0] > 0, sums[1] / sums[0], 1), sums[2] / sums[0].clamp_min(1e-300)
        # A fitted mode would be a constant term by another name.
        self.mode[...] = power.log() if self.constant else _CENTRED_MODE
        energy = self.mode - mean + power * (-self.mode).exp()  # the mean under that law
        likelier = energy < (1 + (2 * math.pi * self.variance).log()) / 2
        self.log_rayleigh[...] = likelier if self.law == "likelier" else self.law == "log_rayleigh"


def _node_weights(levels: list[Tensor], weights: Tensor) -> Iterator[Tensor]:
    """For each level, how many of each node's pixels belong to each class: `(B, K, h, w)` in float64."""
    weights = torch.where(levels[0][:, :1].isnan(), 0, weights).double()
    for _ in levels:
        yield weights
        weights = block_sum(weights)
