"""Starting values for the heavy-tailed laws, from the mean and variance of log intensity.

Unlike the moments of intensity itself, these exist for any tail, and a few bright returns hardly move them.
"""

import torch
from torch import Tensor

from ..component import positive, safe_log
from ..errors import require_counts
from .base import Likelihood

_SPECKLE_SHARE = 0.9


def log_cumulants(law: Likelihood, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The weighted mean and variance of `log x`, each `(K, C)` or `(K, 1)`; NaN for a class with no weight.

    Args:
        law: The bands are kept apart if it has a level for each.
        x: Intensity `(B, C, H, W)`. Zeros and no data are left out.
        weights: `(B, K, H, W)` class indicators or posteriors.
    """
    law.check_bands(x)
    lit = x.isfinite().all(1, keepdim=True) & (x > 0)
    log_x = safe_log(torch.where(lit, x, 1)).double()
    terms = torch.stack([lit.double(), log_x, log_x.square()])
    sums = torch.einsum("sbchw,bkhw->skc", terms, weights.nan_to_num().double())
    weight, total, squares = sums if law.bands else sums.sum(-1, keepdim=True)
    mean = total / weight
    return mean, (squares / weight - mean.square()).clamp_min(1e-3)


def inverse_trigamma(variance: Tensor) -> Tensor:
    """The shape of the Gamma law whose logarithm has this variance (Newton's method, as in Smyth's limma)."""
    shape = 0.5 + 1 / variance
    for _ in range(12):
        trigamma = shape.polygamma(1)
        shape = shape + trigamma * (1 - trigamma / variance) / shape.polygamma(2)
    return shape


def start_looks(log_looks: Tensor, variance: Tensor) -> Tensor:
    """Set and return the looks, taking the smoothest class as nearly pure speckle. Frozen looks stay."""
    if log_looks.requires_grad:
        assign(log_looks, inverse_trigamma(_SPECKLE_SHARE * variance.mean(1).nan_to_num(torch.inf).min()).log())
    return positive(log_looks)


def assign(parameter: Tensor, value: Tensor) -> None:
    """Set a parameter, except where the value is not finite."""
    value = value.reshape(parameter.shape).to(parameter)
    parameter.data.copy_(torch.where(value.isfinite(), value, parameter.data))


def rising_levels(classes: int, bands: int) -> Tensor:
    """`(K, C)` levels around 1, from dark to bright, for a law that has not seen data yet."""
    require_counts(classes=classes, bands=bands)
    return torch.logspace(-1, 1, classes + 2)[1:-1, None].repeat(1, bands)
