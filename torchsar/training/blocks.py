"""Training data for a `DiscriminativeTexture`: the histograms of blocks, which are computed once."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from ..lattice import NO_LABEL, one_hot
from ..texture.discriminative import BLOCK, DiscriminativeTexture
from .batches import Batch, Item
from .data import SarDataModule

_CROP = 192


@torch.no_grad()
def as_blocks(data: SarDataModule, likelihood: DiscriminativeTexture, generator: torch.Generator) -> None:
    """Standardise the likelihood on the data, which from then on gives crops of histograms and of block labels."""
    data.crop = data.crop or _CROP
    crops = [batch.pixels for _, batch in zip(range(3), data.train_dataloader(), strict=False)]
    likelihood.standardise(torch.cat(crops), generator)
    items = data.training + [_mirrored(item) for item in data.training if data.mirror]
    # Without a look direction the loader mirrors nothing, which would be wrong for histograms.
    data.training = [
        Item(likelihood.histograms(item.pixels).half(), _block_labels(item.targets, likelihood.classes))
        for item in items
    ]
    data.crop = math.ceil(data.crop / BLOCK)


def _mirrored(item: Item) -> Item:
    """The image reversed along the track; left to right if the look direction is not known."""
    axis = -2 if item.look_direction in ("left", "right") else -1
    return Item(item.pixels.flip(axis), item.targets.flip(axis))


def _block_labels(labels: Tensor, classes: int) -> Tensor:
    """The commonest label of each block, `(B, H, W)` to `(B, h, w)`."""
    shares, commonest = functional.avg_pool2d(one_hot(labels, classes), BLOCK, ceil_mode=True).max(1)
    return torch.where(shares > 0, commonest, NO_LABEL)


def joined(batch: Batch, generator: torch.Generator) -> Batch:
    """Each crop joined to the next along a random line. Patches of one class would otherwise show no boundary."""
    # Crops of narrow strips were padded to a square.
    filled = batch.pixels[:, 0].isfinite().any(0)
    height, width = (int(filled.any(axis).sum()) for axis in (1, 0))
    histograms, targets = batch.pixels[..., :height, :width].nan_to_num(), batch.targets[..., :height, :width]
    angle, distance = torch.rand(2, len(targets), 1, 1, generator=generator).to(targets.device)
    rows, columns = (torch.arange(side, device=targets.device) - side / 2 for side in (height, width))
    along = rows[:, None] * (math.tau * angle).sin() + columns * (math.tau * angle).cos()
    beyond = along > distance * max(height, width) / 2
    histograms = torch.where(beyond[:, None], histograms.roll(1, 0), histograms)
    return Batch(
        histograms.to(torch.float32, memory_format=torch.channels_last),
        torch.where(beyond, targets.roll(1, 0), targets),
    )
