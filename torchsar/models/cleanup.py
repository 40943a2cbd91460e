"""Tidying a labelling after the solver."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..component import Component
from ..errors import require, require_count


class Cleanup(Component):
    """Maps labels `(B, H, W)` to tidier labels. It leaves -1 (no data) alone.

    Attributes:
        reach: How far one label can affect another; None if that is the whole image.
    """

    reach: int | None = None


class LargestRegions(Cleanup):
    """Keeps one connected region of each of some classes, as a chip has one target and one shadow.

    Args:
        keep: The classes that form one region each.
        background: The class that their other regions get.
    """

    def __init__(self, keep: Sequence[int] = (1, 2), background: int = 0) -> None:
        super().__init__()
        require(isinstance(keep, Sequence), f"keep must be a list of classes, not {keep!r}")
        for label in (*keep, background):
            require_count("a class", label, 0)
        self.keep, self.background = tuple(keep), background

    def forward(self, labels: Tensor) -> Tensor:
        tidied = labels.cpu().numpy().copy()
        for image in tidied:
            for label in self.keep:
                mask = image == label
                regions, count = ndimage.label(mask, np.ones((3, 3)))
                if count > 1:
                    image[mask & (regions != np.bincount(regions[mask]).argmax())] = self.background
        return torch.from_numpy(tidied).to(labels.device)
