"""A seabed whose parts differ in texture, and not in mean brightness."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..errors import require
from ..image import SarImage
from ..legend import Legend
from ..randomness import own_generator
from .land import patches
from .noise import speckled

SEABED = Legend(("flat", "ripple", "rough"), (0, 1, 2))
"""The classes of a simulated seabed."""


def seabed(
    size: int | Sequence[int] = 256,
    generator: torch.Generator | None = None,
    kind: str | None = None,
    wavelength: float = 12.0,
    direction: float = 20.0,
) -> tuple[SarImage, Tensor]:
    """A single-look sonar intensity image, and its labels `(H, W)`: 0 flat, 1 ripple, 2 rough.

    Args:
        size: A side, or a height and a width.
        kind: `flat`, `ripple` or `rough` for a patch of that alone; by default areas of all three.
        wavelength: Of the ripples, in pixels.
        direction: Across the crests, in degrees clockwise from the right of the picture.
    """
    require(kind in (None, *SEABED.names), f"kind must be one of {', '.join(SEABED.names)}, not {kind!r}")
    require(2 < wavelength < math.inf, f"wavelength must be above 2 pixels, not {wavelength}")
    generator = own_generator(generator)
    labels = patches(size, len(SEABED), width=96, generator=generator)
    if kind is not None:
        labels.fill_(SEABED.names.index(kind))
    down, right = torch.fft.fftfreq(labels.shape[0])[:, None], torch.fft.fftfreq(labels.shape[1])

    def noise(centre: tuple[float, float], bandwidth: float) -> Tensor:
        """Complex Gaussian noise of unit power, in a Gaussian band of frequencies."""
        band = (-((down - centre[0]).square() + (right - centre[1]).square()) / (2 * bandwidth**2)).flatten().softmax(0)
        white = torch.randn(labels.shape, dtype=torch.complex64, generator=generator)
        return torch.fft.ifft2(white * band.view_as(white).sqrt(), norm="forward")

    # The phase of narrow-band noise gives crests that meander and fork.
    angle = math.radians(direction)
    crests = noise((math.sin(angle) / wavelength, math.cos(angle) / wavelength), 0.06 / wavelength).angle().cos()
    ripple = 1 + 0.9 * (2 * crests).tanh()
    rough = (1.6 * noise((0, 0), 0.06).real - 1.6**2 / 4).exp()
    reflectivity = torch.stack([torch.ones_like(ripple), ripple, rough]).gather(0, labels[None])[0]
    return SarImage(speckled(reflectivity, 1, 0.15, generator), looks=1, name="simulated seabed"), labels
