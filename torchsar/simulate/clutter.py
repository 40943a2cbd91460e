"""Complex clutter as the coherent sum of point scatterers."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ..errors import require, require_choice
from ..image import SarImage
from ..randomness import own_generator
from .land import patches

KINDS = {"grass": (0.0, 0.0), "forest": (0.1, 0.75), "urban": (0.01, 0.97)}
"""For each kind: prominent scatterers per pixel, and their share of the power."""

_EQUAL_SCATTERERS = 16  # per pixel
_RESPONSE = (0.25, 1.0, 0.25)  # of the radar to a point, along each axis: a slightly oversampled image


def clutter(size: int | Sequence[int] = 256, kind: str = "grass", generator: torch.Generator | None = None) -> Tensor:
    """Complex pixels `(H, W)` of one kind of clutter, with a mean power of 1.

    Args:
        size: A side, or a height and a width.
        kind: `grass` is many equal scatterers in each pixel, and so fully developed speckle. In `forest` a few
            prominent scatterers hold most of the power, and in `urban` very few hold nearly all of it.
    """
    return clutter_mosaic(size, generator, kinds=(kind,))[0].pixels[0]


def clutter_mosaic(
    size: int | Sequence[int] = 256,
    generator: torch.Generator | None = None,
    kinds: Sequence[str] = ("grass", "forest"),
    width: int = 128,
) -> tuple[SarImage, Tensor]:
    """A complex image of kinds of `clutter`, all of one mean power, and its labels `(H, W)`: indices into `kinds`.

    The patches have curved borders, and are about `width` pixels across.
    """
    require(kinds and not isinstance(kinds, str), f"kinds must be a list of some of {', '.join(KINDS)}")
    for kind in kinds:
        require_choice("kind", kind, KINDS)
    generator = own_generator(generator)
    labels = patches(size, len(kinds), width, generator)
    density, share = torch.tensor([KINDS[kind] for kind in kinds]).T[:, labels]

    def phasors() -> Tensor:
        return torch.polar(torch.ones(()), 2 * math.pi * torch.rand(labels.shape, generator=generator))

    field = sum(phasors() for _ in range(_EQUAL_SCATTERERS)) * ((1 - share) / _EQUAL_SCATTERERS).sqrt()
    prominent = torch.rand(labels.shape, generator=generator) < density
    field += phasors() * torch.where(prominent, share / density, 0).sqrt()

    response = torch.outer(*[torch.tensor(_RESPONSE)] * 2)
    parts = functional.conv2d(torch.stack([field.real, field.imag])[:, None], response[None, None], padding=1)
    return SarImage(torch.complex(*parts / response.norm()), looks=1, name="simulated clutter"), labels
