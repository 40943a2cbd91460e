"""Samples of one class, cut from labelled images."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ..lattice import NO_LABEL

_TILE = 400
_ENOUGH_PIXELS = 2**17  # the histograms are then far more exact than the stopping rule asks


def class_patches(images: Sequence[Tensor], masks: Sequence[Tensor], generator: torch.Generator) -> list[Tensor]:
    """Tiles of grey levels `(H, W)` that are -1 outside a class's masks `(H, W)`; the fullest comes first.

    If the class is large, tiles are drawn at random, and the more readily the more of it they hold.
    """
    tiles = [tile for image, mask in zip(images, masks, strict=True) for tile in _tiles(image.where(mask, NO_LABEL))]
    sizes = torch.tensor([int((tile >= 0).sum()) for tile in tiles], dtype=torch.float64)
    order = torch.multinomial(sizes.square(), len(tiles), generator=generator)
    chosen = order[sizes[order].cumsum(0) - sizes[order] < _ENOUGH_PIXELS]
    return [tiles[index] for index in chosen[sizes[chosen].argsort(descending=True, stable=True)]]


def _tiles(image: Tensor) -> Iterator[Tensor]:
    """The parts of an image that have data, each cut to its bounding box."""
    for strip in image.tensor_split(math.ceil(image.shape[0] / _TILE), 0):
        for tile in strip.tensor_split(math.ceil(image.shape[1] / _TILE), 1):
            rows, columns = ((tile >= 0).any(axis).nonzero() for axis in (1, 0))
            if len(rows):
                yield tile[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
