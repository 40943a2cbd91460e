"""A vehicle on grass, as a spotlight radar sees it."""

import math

import torch
from torch import Tensor

from ..errors import require_count
from ..image import SarImage
from ..randomness import own_generator
from .noise import complex_speckle

# Mean intensities relative to the grass, typical of X-band chips at 0.2 m a pixel.
_SHADOW, _BODY, _SCATTERER = 0.15, 6.0, 120.0
_SCATTERERS = 14


def vehicle_chip(size: int = 128, generator: torch.Generator | None = None) -> tuple[SarImage, Tensor]:
    """A complex chip with correlated speckle, and its true labels.

    The vehicle is a box at a random heading with a few bright scatterers. Its shadow points up.

    Returns:
        The image, and `(size, size)` labels: 0 background, 1 target, 2 shadow.
    """
    require_count("size", size, 16)
    generator = own_generator(generator)
    heading, across, down, stretch = torch.rand(4, generator=generator).tolist()
    rows, columns = torch.meshgrid(*[torch.arange(size) / size] * 2, indexing="ij")
    cosine, sine = math.cos(2 * math.pi * heading - 0.5), math.sin(2 * math.pi * heading - 0.5)

    def footprint(shift: float) -> Tensor:
        x, y = columns - 0.47 - 0.06 * across, rows - 0.53 - 0.06 * down + shift
        return ((x * cosine + y * sine).abs() < 0.12 + 0.03 * stretch) & ((y * cosine - x * sine).abs() < 0.065)

    target = footprint(0)
    shadow = torch.stack([footprint(step / size) for step in range(size // 5)]).any(0)
    labels = torch.where(target, 1, torch.where(shadow, 2, 0))

    field = torch.tensor([1, _BODY, _SHADOW])[labels].sqrt() * complex_speckle((size, size), 0.4, generator)
    places = target.nonzero()
    places = places[torch.randperm(len(places), generator=generator)[: math.ceil(_SCATTERERS * size / 128)]]
    echoes = _SCATTERER**0.5 * complex_speckle((len(places),), generator=generator)
    for (row, column), echo in zip(places.tolist(), echoes, strict=True):
        field += echo * (-((rows * size - row).square() + (columns * size - column).square()) / 1.5).exp()
    return SarImage(field, looks=1, name="simulated chip", look_direction="up"), labels
