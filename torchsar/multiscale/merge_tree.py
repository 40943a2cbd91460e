"""The record of a region merging, from which any of its segmentations can be cut."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from scipy import sparse
from scipy.sparse import csgraph
from torch import Tensor

from ..atomic import atomic
from ..errors import TorchsarError, require, require_count, require_number, warn
from ..lattice import NO_LABEL


@dataclass(frozen=True, repr=False, eq=False)
class MergeTree:
    """Every sample starts as a region, and each merge joins two regions. Its cuts are nested.

    Attributes:
        valid: `(H, W)`, or `(N,)` for a signal: where there is data.
        merges: `(M, 2)` in the order they happened: a sample of each region, counting only those with data.
        scales: `(M,)`, the scale of each merge.
    """

    valid: Tensor
    merges: Tensor
    scales: Tensor

    def __post_init__(self) -> None:
        valid, merges, scales = self.valid, self.merges, self.scales
        require(
            (valid.dtype, merges.dtype, scales.dtype) == (torch.bool, torch.int32, torch.float64)
            and scales.ndim == 1
            and merges.shape == (len(scales), 2)
            and (len(merges) == 0 or 0 <= merges.min() <= merges.max() < self.samples),
            "a merge tree needs a mask, int32 pairs of its samples, and a float64 scale for each pair",
        )

    @property
    def samples(self) -> int:
        """The number of samples that have data."""
        return int(self.valid.count_nonzero())

    def regions_at(self, scale: float) -> int:
        """The number of regions at a scale."""
        require_number("scale", scale, minimum=0)
        return self.samples - int(torch.searchsorted(self.scales, scale, right=True))

    def cut(self, regions: int = 1, scale: float | None = None) -> Tensor:
        """The segmentation when `regions` regions are left, or at `scale` if that comes first.

        Returns:
            Labels like `valid`, numbered from 0 in reading order, and -1 where there is no data.
        """
        require_count("regions", regions)
        samples = self.samples
        regions = regions if scale is None else max(regions, self.regions_at(scale))
        if regions < (pieces := samples - len(self.merges)):
            warn(f"no data splits the image into {pieces} pieces, so it has that many regions and not {regions}")
        first, second = self.merges[: max(samples - regions, 0)].numpy().T
        graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (samples, samples))
        labels = torch.full(self.valid.shape, NO_LABEL)
        labels[self.valid] = torch.from_numpy(csgraph.connected_components(graph, directed=False)[1]).long()
        return labels

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tree as a `.safetensors` file."""
        with atomic(path) as temporary:
            temporary.write_bytes(safetensors.torch.save({name: t.contiguous() for name, t in vars(self).items()}))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "MergeTree":
        """Read what `save` wrote."""
        try:
            return cls(**safetensors.torch.load(Path(path).read_bytes()))
        except (OSError, TypeError, KeyError, TorchsarError, safetensors.SafetensorError) as error:
            raise TorchsarError(f"{path}: not a merge tree ({error}); give a file from MergeTree.save") from error

    def __repr__(self) -> str:
        return f"MergeTree({tuple(self.valid.shape)}, merges={len(self.merges)})"


def region_means(values: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """The means `(R, C)` of `values` `(C, H, W)` in the regions `labels` `(H, W)`, and their areas `(R,)`."""
    index = labels.flatten() + 1
    areas = torch.bincount(index)[1:]
    sums = torch.stack([torch.bincount(index, band.flatten().double())[1:] for band in values], 1)
    return sums / areas[:, None], areas


def group_regions(means: Tensor, areas: Tensor, groups: int) -> Tensor:
    """Classes `(R,)` for regions with means `(R, C)`, by k-means weighted by area, numbered from dark to bright."""
    if len(means) == 0:
        return areas
    # A start without random numbers: the largest region, then each time the one that is served worst.
    centres = means[areas.argmax(), None]
    for _ in range(min(groups, len(means)) - 1):
        error = areas * torch.cdist(means, centres).amin(1).square()
        centres = torch.cat([centres, means[error.argmax(), None]])
    for _ in range(100):
        nearest = torch.cdist(means, centres).argmin(1).unique(return_inverse=True)[1]
        weights = torch.bincount(nearest, areas.double())[:, None]
        moved = torch.zeros_like(centres[: len(weights)]).index_add(0, nearest, means * areas[:, None]) / weights
        if torch.equal(moved, centres):
            break
        centres = moved
    return centres.mean(1).argsort().argsort()[nearest]
