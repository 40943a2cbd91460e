"""A batch of images as documents for a topic model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..lattice import NO_LABEL, painted
from .watershed import adjacency


@dataclass
class Corpus:
    """Each image is a document, made of units that have one topic each: `R` in all, over `V` grey words.

    Attributes:
        units: `(B, H, W)`: the unit of each pixel, -1 where there is no data.
        documents: `(R,)`: the image of each unit.
        counts: `(R, V)`: the grey words of each unit.
        repeats: `(R,)`: how many units alike this one stands for.
        edges: `(E, 2)`: the units that touch.
        borders: `(E,)`: the length of their border.
        textures: `(R,)`: the texture word of each unit, if there are any.
    """

    units: Tensor
    documents: Tensor
    counts: Tensor
    repeats: Tensor
    edges: Tensor
    borders: Tensor
    textures: Tensor | None = None

    @classmethod
    def of_regions(cls, words: Tensor, vocabulary: int, regions: Tensor) -> "Corpus":
        """One unit per region, from grey words and regions that are both `(B, H, W)`."""
        sizes = regions.amax((1, 2)) + 1
        valid, total = regions != NO_LABEL, int(sizes.sum())
        units = torch.where(valid, regions + (sizes.cumsum(0) - sizes)[:, None, None], NO_LABEL)
        counts = torch.bincount((units * vocabulary + words)[valid], minlength=total * vocabulary).float()
        documents = torch.repeat_interleave(sizes)
        return cls(units, documents, counts.reshape(total, vocabulary), counts.new_ones(total), *adjacency(units))

    @classmethod
    def of_pixels(cls, words: Tensor, vocabulary: int) -> "Corpus":
        """One unit per pixel, as plain LDA has it. The pixels of an image that share a word are kept once."""
        images = torch.arange(len(words), device=words.device)
        units = torch.where(words != NO_LABEL, words + vocabulary * images[:, None, None], NO_LABEL)
        repeats = torch.bincount(units[units != NO_LABEL], minlength=len(words) * vocabulary).float()
        counts = torch.eye(vocabulary, device=words.device).repeat(len(words), 1)
        return cls(units, images.repeat_interleave(vocabulary), counts, repeats, images.new_empty(0, 2), images[:0])

    def pooled(self, field: Tensor) -> Tensor:
        """The mean of `(B, F, H, W)` over each unit, `(R, F)`."""
        slots = self.units.flatten() + 1  # no data goes to a row of its own
        sums = field.new_zeros(field.shape[1], len(self.counts) + 1)
        sums.index_add_(1, slots, field.transpose(0, 1).flatten(1))
        return (sums / torch.bincount(slots, minlength=sums.shape[1]).clamp_min(1)).T[1:]

    def painted(self, values: Tensor, fill: float) -> Tensor:
        """A value for each unit, `(R, ...)`, at its pixels, `(B, H, W, ...)`; `fill` where there is no data."""
        return painted(values, self.units, fill)
