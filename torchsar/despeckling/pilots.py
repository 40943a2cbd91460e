"""First estimates of the reflectivity, by plain smoothing."""

from typing import NamedTuple

import torch
from torch import Tensor

from .stencils import blur

REACH = 7
# The Gamma term has no minimum at an exact zero, so a zero counts as this share of the level around it.
_ZERO_LEVEL = 0.01


class Pilots(NamedTuple):
    """Single-band intensity `(N, 1, H, W)` and its local means. All are positive, and 1 where not `valid`.

    Attributes:
        valid: False at no data, and deep inside areas of zeros, where there is nothing to estimate.
        raw: The intensity itself.
        fine: The mean under a bell with a standard deviation of 0.7 pixels.
        medium: The same for 1.2 pixels.
        coarse: The same for 2.3 pixels.
    """

    valid: Tensor
    raw: Tensor
    fine: Tensor
    medium: Tensor
    coarse: Tensor


def pilots_of(intensity: Tensor) -> Pilots:
    """The pilots of `(N, 1, H, W)` intensity, which may hold zeros and NaN."""
    finite = intensity.isfinite()
    intensity = torch.where(finite, intensity, 0)
    fine = blur(torch.cat([intensity, finite.to(intensity.dtype)], 1), 1)
    medium = blur(fine, 1, 1)
    fine, medium, coarse = (sums[:, :1] / sums[:, 1:].clamp_min(1e-6) for sums in (fine, medium, blur(medium, 2, 2)))
    floor = _ZERO_LEVEL * medium
    valid = finite & (floor > 0)
    levels = (torch.where(level > 0, level, floor) for level in (intensity, fine, medium, coarse))
    return Pilots(valid, *(torch.where(valid, level, 1) for level in levels))
