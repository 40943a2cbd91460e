"""Patches of land that differ in brightness."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ..image import SarImage
from ..lattice import as_shape
from ..randomness import own_generator
from .noise import speckled


def patches(
    size: int | Sequence[int], classes: int, width: int = 40, generator: torch.Generator | None = None
) -> Tensor:
    """Labels `(H, W)` that form smooth patches about `width` pixels across, in roughly equal shares."""
    shape = as_shape("size", size)
    knots = [max(side // width, 2) + 2 for side in shape]
    noise = torch.randn(1, classes, *knots, generator=own_generator(generator))
    fields = functional.interpolate(noise, shape, mode="bicubic", align_corners=True)[0]
    return (fields - fields.mean((1, 2), keepdim=True)).max(0).indices


def terrain(
    size: int | Sequence[int] = 256,
    means: Sequence[float] = (1.0, 3.0, 9.0),
    looks: float = 4.0,
    generator: torch.Generator | None = None,
    correlation: float = 0.0,
) -> tuple[SarImage, Tensor]:
    """A speckled intensity image of patches with the given mean intensities, and its labels `(H, W)`."""
    generator = own_generator(generator)
    labels = patches(size, len(means), generator=generator)
    intensity = speckled(torch.tensor(means, dtype=torch.float32)[labels], looks, correlation, generator)
    return SarImage(intensity, looks=looks, name="simulated terrain"), labels
