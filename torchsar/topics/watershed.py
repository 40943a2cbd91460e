"""Over-segmentation into small regions, and the graph of those that touch."""

import numpy as np
import torch
from scipy import ndimage
from skimage.morphology import local_minima
from skimage.segmentation import watershed
from torch import Tensor

from ..component import Component
from ..errors import require_number
from ..lattice import NO_LABEL, offsets, pairs


class Watershed(Component):
    """The catchment basins of the gradient of smoothed decibels. CPU only.

    In decibels speckle has the same strength at every level, so dark and bright areas get regions of one size and
    a step in level stands out from both.

    Args:
        smoothing: The Gaussian's standard deviation in pixels. At 3, a region has about 30 pixels.
    """

    def __init__(self, smoothing: float = 3.0) -> None:
        super().__init__()
        require_number("smoothing", smoothing, above=0)
        self.smoothing = smoothing

    def forward(self, decibels: Tensor) -> Tensor:
        """Images `(B, H, W)` to their regions, numbered from 0 in each image; -1 where there is no data."""
        regions = np.stack([self._basins(image) for image in decibels.detach().cpu().double().numpy()])
        return torch.from_numpy(regions).long().to(decibels.device)

    def _basins(self, image: np.ndarray) -> np.ndarray:
        valid = np.isfinite(image)
        total, weight = (ndimage.gaussian_filter(x, self.smoothing) for x in (np.where(valid, image, 0), 1.0 * valid))
        smooth = total / np.maximum(weight, 1e-12)
        slope = np.hypot(ndimage.sobel(smooth, 0), ndimage.sobel(smooth, 1))
        # A wall around the data gives every piece of it a minimum, even a flat one.
        walled = np.pad(np.where(valid, slope, np.inf), 1, constant_values=np.inf)
        markers, _ = ndimage.label(local_minima(walled, connectivity=1)[1:-1, 1:-1] & valid)
        return watershed(slope, markers, mask=valid) - 1


def adjacency(regions: Tensor) -> tuple[Tensor, Tensor]:
    """The pairs of regions that touch, `(E, 2)`, and the length of each border in pixel sides, `(E,)`.

    Args:
        regions: `(..., H, W)` region numbers, -1 where there is no data.
    """
    count = max(int(regions.max()) + 1, 1)
    keys = []
    for offset in offsets(4):
        low, high = torch.minimum(*pairs(regions, offset)), torch.maximum(*pairs(regions, offset))
        keys.append((low * count + high)[(low != high) & (low != NO_LABEL)])
    found, lengths = torch.cat(keys).unique(return_counts=True)
    return torch.stack([found // count, found % count], 1), lengths
