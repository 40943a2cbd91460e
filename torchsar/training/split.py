"""Holding out part of the data for validation."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..lattice import NO_LABEL
from .batches import Item

_BLOCK = 32
_FEWEST_IMAGES = 4


def split(items: Sequence[Item], share: float, generator: torch.Generator) -> tuple[list[Item], list[Item]]:
    """Training and validation images. Every class keeps at least half of its pixels for training.

    Whole images are held out if there are enough. Otherwise the labels of some square blocks are; a few
    images without labels get no validation.
    """
    if share == 0:
        return list(items), []
    labelled = not items[0].targets.is_floating_point()
    classes = max(int(item.targets.max()) + 1 for item in items) if labelled else 0
    if len(items) >= _FEWEST_IMAGES:
        counts = torch.stack([_count(item.targets, classes) for item in items])
        if (held := _choose(counts, share, generator)).any():
            parts = list(zip(items, held, strict=True))
            return [item for item, out in parts if not out], [item for item, out in parts if out]
    return _split_blocks(items, classes, share, generator) if classes else (list(items), [])


def _count(targets: Tensor, classes: int) -> Tensor:
    """Pixels per class; without classes, every image counts alike."""
    return torch.bincount(targets[targets != NO_LABEL], minlength=classes) if classes else torch.ones(1)


def _choose(counts: Tensor, share: float, generator: torch.Generator) -> Tensor:
    """Which of N parts to hold out, from their pixels per class `(N, K)`."""
    held, left = torch.zeros(len(counts), dtype=torch.bool), counts.sum(0) / 2
    useful = counts.sum(1) > 0
    wanted = max(1, round(share * int(useful.sum())))
    for index in torch.randperm(len(counts), generator=generator).tolist():
        if wanted and useful[index] and (counts[index] <= left).all():
            held[index], left, wanted = True, left - counts[index], wanted - 1
    return held


def _split_blocks(
    items: Sequence[Item], classes: int, share: float, generator: torch.Generator
) -> tuple[list[Item], list[Item]]:
    masks = [torch.zeros_like(item.targets, dtype=torch.bool) for item in items]
    counts = torch.stack([_count(block, classes) for item in items for block in _blocks(item.targets)])
    blocks = [block for mask in masks for block in _blocks(mask)]
    for block, held in zip(blocks, _choose(counts, share, generator), strict=True):
        block.fill_(held)
    parts = list(zip(items, masks, strict=True))
    return (
        [item._replace(targets=item.targets.masked_fill(mask, NO_LABEL)) for item, mask in parts],
        [item._replace(targets=item.targets.masked_fill(~mask, NO_LABEL)) for item, mask in parts if mask.any()],
    )


def _blocks(field: Tensor) -> list[Tensor]:
    return [block for rows in field.split(_BLOCK, -2) for block in rows.split(_BLOCK, -1)]
