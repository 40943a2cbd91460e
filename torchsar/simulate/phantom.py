"""A test chart for despeckling: flat ground, a field, thin lines and point targets."""

import torch
from torch import Tensor

from ..errors import require_count
from ..image import SarImage
from .noise import speckled

PHANTOM_PARTS = {
    "ground": 1.0,
    "field": 4.0,
    "bright line, 1 pixel": 8.0,
    "bright line, 2 pixels": 8.0,
    "dark line, 1 pixel": 1 / 8,
    "dark line, 2 pixels": 1 / 8,
    "point target": 100.0,
}
"""The name and the reflectivity of each label, in order."""


def phantom(
    size: int = 256, looks: float = 1.0, correlation: float = 0.0, generator: torch.Generator | None = None
) -> tuple[SarImage, Tensor]:
    """A speckled chart, and its labels `(H, W)`, which number the `PHANTOM_PARTS`.

    Each kind of line runs upright, level and at a slant. The lower left quarter is flat ground.
    """
    require_count("size", size, 96)
    labels = torch.zeros(size, size, dtype=torch.int64)
    unit = size // 16
    along = torch.arange(unit, 4 * unit)
    for index, width in enumerate((1, 2, 1, 2)):
        place = (1 + 2 * index) * unit
        for across in range(place, place + width):
            labels[along, across] = labels[across, along + 8 * unit] = 2 + index
            labels[along + 4 * unit, across + (along - unit) // 2] = 2 + index
    labels[9 * unit : 13 * unit, 9 * unit : 15 * unit] = 1
    labels[unit : 8 * unit : 2 * unit, 14 * unit] = labels[29 * unit // 2, 9 * unit : 16 * unit : 2 * unit] = 6
    intensity = speckled(phantom_reflectivity(labels), looks, correlation, generator)
    return SarImage(intensity, looks=looks, name="phantom"), labels


def phantom_reflectivity(labels: Tensor) -> Tensor:
    """The chart without speckle, from its labels."""
    return torch.tensor(list(PHANTOM_PARTS.values()))[labels]
