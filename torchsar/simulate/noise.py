"""Fully developed speckle."""

import math
from collections.abc import Sequence

import torch
from scipy import special
from torch import Tensor

from ..errors import require
from ..randomness import own_generator


def complex_speckle(shape: Sequence[int], correlation: float = 0.0, generator: torch.Generator | None = None) -> Tensor:
    """Circular Gaussian noise `(..., H, W)` of unit power.

    `correlation` is that of the intensities of adjacent pixels. Real images have about 0.4.
    """
    require(0 <= correlation < 1, f"correlation must be at least 0 and below 1, not {correlation}")
    field = torch.randn(tuple(shape), dtype=torch.complex64, generator=own_generator(generator))
    if correlation == 0:
        return field

    def response(size: int) -> Tensor:
        # Intensities correlate as the square of the field, whose autocorrelation is Gaussian here.
        distance = torch.fft.fftfreq(size) * size
        return torch.fft.fft(correlation ** (distance.square() / 2)).real.clamp_min(0).sqrt()

    return torch.fft.ifft2(torch.fft.fft2(field) * response(shape[-2])[:, None] * response(shape[-1]))


def speckle(
    shape: Sequence[int], looks: float = 1.0, correlation: float = 0.0, generator: torch.Generator | None = None
) -> Tensor:
    """Gamma-distributed intensity `(..., H, W)` with mean 1 and variance `1 / looks`; see `complex_speckle`."""
    require(0 < looks < math.inf, f"looks must be positive, not {looks}")
    generator, whole = own_generator(generator), math.ceil(looks)
    total = torch.zeros(tuple(shape))
    for _ in range(whole):
        field = complex_speckle(shape, correlation, generator)
        total += field.real.square() + field.imag.square()
    if whole != looks:  # move each value to the same quantile of the wanted law
        total = torch.from_numpy(special.gammainccinv(looks, special.gammaincc(whole, total.double().numpy()))).float()
    return total / looks


def speckled(
    reflectivity: Tensor, looks: float = 1.0, correlation: float = 0.0, generator: torch.Generator | None = None
) -> Tensor:
    """The intensity that a radar would measure over a scene of this mean intensity, `(..., H, W)`."""
    return reflectivity * speckle(reflectivity.shape, looks, correlation, generator).to(reflectivity.device)
