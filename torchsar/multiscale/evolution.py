"""The evolution vector: the coefficients of scale regressions fitted in a window around each pixel."""

import itertools
import math

import torch
from torch import Tensor

from ..component import inspectable
from ..errors import require, require_number
from ..lattice import window_sum
from .base import MultiscaleLikelihood
from .quadtree import expand

_RIDGE = 1e-4  # added to variances, so that a flat window or a tiny class has a solution


def windowed_regression(target: Tensor, regressors: list[Tensor], window: int, ridge: float = _RIDGE) -> list[Tensor]:
    """Least squares of `target = c + a_1 x_1 + a_2 x_2 + ...` in the window around every pixel.

    The normal equations come from windowed sums, so the cost does not depend on the window. Pixels where the
    target is NaN are left out.

    Returns:
        Maps like `target` `(..., H, W)`: `c, a_1, a_2, ...`, and last the variance of the residuals.
    """
    valid = ~target.isnan()
    terms = [torch.where(valid, term, 0) for term in (*regressors, target)]
    size = len(terms)
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    maps = itertools.chain([valid.to(target.dtype)], terms, (terms[i] * terms[j] for i, j in pairs))
    if inspectable(target):  # one map at a time stays in the processor's cache
        count, *sums = (window_sum(one, window) for one in maps)
    else:  # all together are far quicker to trace for an export
        count, *sums = window_sum(torch.stack([*maps]), window).unbind()
    count = count.clamp_min(1)
    means = [total / count for total in sums[:size]]
    covariance = {
        (i, j): total / count - means[i] * means[j] + ridge * (i == j)
        for (i, j), total in zip(pairs, sums[size:], strict=True)
    }
    # Gaussian elimination on whole maps is many times faster than a batch of tiny LAPACK calls.
    for pivot in range(size - 1):
        covariance[pivot, pivot] = covariance[pivot, pivot].clamp_min(ridge)
        for i in range(pivot + 1, size):
            factor = covariance[pivot, i] / covariance[pivot, pivot]
            for j in range(i, size):
                covariance[i, j] = covariance[i, j] - factor * covariance[pivot, j]
    slopes: dict[int, Tensor] = {}
    for i in reversed(range(size - 1)):
        slopes[i] = (covariance[i, size - 1] - sum(covariance[i, j] * a for j, a in slopes.items())) / covariance[i, i]
    constant = means[-1] - sum(means[i] * slope for i, slope in slopes.items())
    return [constant, *reversed(slopes.values()), covariance[size - 1, size - 1].clamp_min(ridge)]


class EvolutionVector(MultiscaleLikelihood):
    """A Gaussian for each class over the evolution vector `y`: `U = ((y - m)' K^-1 (y - m) + log |2 pi K|) / 2`.

    `y` joins, for every level below the top, the constant and the coefficients of the regression of that level on
    its ancestors within the window.

    Args:
        spread: Whether `y` also holds the log variance of each regression's residuals. The paper's does not.
        gain_error: The fit sees every image this many dB darker, and as much brighter. The constants in `y` follow
            the brightness closely, and an image's median, which sets its gain, moves with the classes' shares.

    The other arguments are `MultiscaleLikelihood`'s.

    Attributes:
        mean: `(K, N)`, each class's `m`.
        whitening: `(K, N, N)`: the inverse of the Cholesky factor of each class's `K`.
    """

    mean: Tensor
    whitening: Tensor
    fit_settings = (*MultiscaleLikelihood.fit_settings, "window", "spread", "gain_error")

    def __init__(
        self,
        classes: int = 2,
        levels: int = 5,
        order: int = 3,
        window: int = 33,
        coherent: bool | None = None,
        bands: int = 1,
        spread: bool = True,
        gain_error: float = 1.0,
    ) -> None:
        super().__init__(classes, levels, order, window, coherent, bands)
        require(isinstance(spread, bool), f"spread must be true or false, not {spread!r}")
        require(
            window > self.stride,
            f"a window of {window} is too small for {levels} levels; use at least {self.stride + 1}, or fewer levels",
        )
        require_number("gain_error", gain_error, minimum=0)
        self.spread, self.gain_error = spread, gain_error
        size = bands * sum(1 + min(order, above) + spread for above in range(1, levels))
        self.register_buffer("mean", torch.zeros(classes, size))
        self.register_buffer("whitening", torch.eye(size).repeat(classes, 1, 1))

    def vectors(self, x: Tensor) -> Tensor:
        """The evolution vector of each pixel, `(B, N, H, W)`, finest level first. NaN where there is no data."""
        levels = self.pyramid(x)
        parts = []
        for level in range(self.levels - 1):
            window = 2 * (self.window // 2 >> level) + 1
            *maps, variance = windowed_regression(levels[level], self.ancestors(levels, level), window)
            parts.append(expand(torch.cat([*maps, variance.log()] if self.spread else maps, 1), x, level))
        return torch.where(levels[0][:, :1].isnan(), torch.nan, torch.cat(parts, 1))

    def forward(self, x: Tensor) -> Tensor:
        self.require_fitted()
        return self._in_strips(self._energies, x, self.window // 2)

    def _energies(self, x: Tensor) -> Tensor:
        vectors = self.vectors(x)
        whitening = self.whitening.to(vectors.dtype)
        centres = whitening @ self.mean.to(vectors.dtype)[..., None]
        constants = self.mean.shape[1] * math.log(2 * math.pi) / 2 - whitening.diagonal(dim1=1, dim2=2).log().sum(1)
        energies = [
            (whitening[label] @ vectors.flatten(2) - centres[label]).square().sum(1) / 2 + constants[label]
            for label in range(self.classes)
        ]
        return torch.stack(energies, 1).unflatten(2, vectors.shape[2:])

    def statistics(self, x: Tensor, weights: Tensor) -> Tensor:
        """The weighted products of `(1, y)`: `(K, 1 + N, 1 + N)`."""
        factor = 10 ** (self.gain_error / (20 if x.is_complex() else 10))
        return (self._products(x * factor, weights) + self._products(x / factor, weights)) / 2

    def _products(self, x: Tensor, weights: Tensor) -> Tensor:
        vectors = self.vectors(x)
        rows = torch.cat([torch.ones_like(vectors[:, :1]), vectors], 1).movedim(1, -1)
        products = []
        for weight in torch.where(vectors[:, :1].isnan(), 0, weights).unbind(1):
            chosen = rows[weight > 0].double()
            products.append(chosen.T * weight[weight > 0] @ chosen)
        return torch.stack(products)

    def update(self, statistics: Tensor) -> None:
        seen = statistics[:, 0, 0] > 0
        moments = statistics[seen] / statistics[seen, :1, :1]
        mean, identity = moments[:, 0, 1:], torch.eye(self.mean.shape[1]).to(moments)
        factor = torch.linalg.cholesky(moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None] + _RIDGE * identity)
        self.mean[seen] = mean.to(self.mean)
        self.whitening[seen] = torch.linalg.solve_triangular(factor, identity, upper=False).to(self.whitening)
        self.mark_fitted()
