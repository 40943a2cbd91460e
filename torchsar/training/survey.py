"""What a plan needs to know of labelled images: how large things are, whether levels hold, and what may be flipped."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import torch
from torch import Tensor
from torch.nn import functional

from ..gain import median_gain
from ..lattice import NO_LABEL, block_labels, block_mean
from .batches import FLIPS
from .rule import GaussianRule

Labelled = tuple[Tensor, Tensor]
"""Intensity `(1, C, H, W)` and labels `(1, H, W)`."""

_BLOCK = 8
_FLOOR = 0.02  # of the median
_MOST_BLOCKS = 40_000
_FEWEST_GAINS = 5
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


class Survey:
    """Measurements of some images. Most compare the errors of a `GaussianRule` on blocks of 8 x 8 pixels."""

    def __init__(self, images: Sequence[Labelled], classes: int) -> None:
        self.images, self.classes = images, classes

    @cached_property
    def side(self) -> int:
        """The shorter side of a typical image."""
        return int(torch.tensor([min(labels.shape[1:]) for _, labels in self.images]).median())

    @cached_property
    def level(self) -> Tensor:
        """The median of the images' medians."""
        return median_gain(torch.cat([median_gain(x) for x, _ in self.images], -1))

    @cached_property
    def widths(self) -> Tensor:
        """`(K,)`: twice each class's area over its border, which is the width of a band and the radius of a disc."""
        area, border = torch.zeros(2, self.classes + 1)
        for _, labels in self.images:
            area += (labels + 1).flatten().bincount(minlength=len(area))
            for field in (labels + 1, labels.mT + 1):
                differs = field[:, 1:] != field[:, :-1]
                border += torch.cat([field[:, 1:][differs], field[:, :-1][differs]]).bincount(minlength=len(area))
        return (2 * area / border)[1:]

    @cached_property
    def elongation(self) -> float:
        """How many times longer the borders between classes are along one axis than along the other."""
        lengths = [1 + sum(int(y.diff(dim=axis).count_nonzero()) for _, y in self.images) for axis in (1, 2)]
        return max(lengths) / min(lengths)

    def gain_errors(self, multilook: int) -> tuple[float, float]:
        """The errors by brightness alone: as it is, and over each image's median.

        A few images are cut in four, to see whether the median follows what they hold.
        """
        images = self._multilooked(multilook)
        if len(images) < _FEWEST_GAINS:
            images = [pair for image in images for pair in zip(*map(_quarters, image), strict=True)]
        gains: list[Callable[[Tensor], Tensor]] = [lambda _: self.level, median_gain]
        plain, levelled = (self._error(*_blocks([(x / gain(x), y) for x, y in images], _brightness)) for gain in gains)
        return plain, levelled

    def texture_errors(self, multilook: int) -> tuple[float, float]:
        """The errors by brightness and roughness: with that of the single pixels, and only after multilooking."""

        def features(x: Tensor) -> Tensor:
            coarse, fine = block_mean(x, multilook), _roughness(x, _BLOCK * multilook)
            return torch.cat([fine, _brightness(coarse), _roughness(coarse)], 1)

        images = [(x / median_gain(x), block_labels(y, multilook, self.classes)) for x, y in self.images]
        found, labels = _blocks(images, features)
        return self._error(found, labels), self._error(found[:, len(_DIRECTIONS) :], labels)

    def grain_spread(self, multilook: int, label: int) -> float:
        """How many times rougher a class is in one image than in another, at most."""
        found = []
        for x, y in self._multilooked(multilook):
            roughness, labels = _blocks([(x / median_gain(x), y)], _roughness)
            found += [float(roughness[labels == label].median())] if (labels == label).any() else []
        return math.exp(max(found, default=0) - min(found, default=0))

    def flip_errors(self, multilook: int) -> dict[str, tuple[float, float]]:
        """For each of the `FLIPS`: the errors of a rule that knows direction, and of one that also saw flipped images.

        They differ if shadows fall to one side, or if classes differ in the direction of their texture.
        """
        images = [(x / median_gain(x), y) for x, y in self._multilooked(multilook)]
        found, labels = _blocks(images, _directed)
        plain, errors = self._error(found, labels), {}
        for name, flip in FLIPS.items():
            flipped, _ = _blocks(images, partial(_as_if, flip))
            rule = GaussianRule.fitted(torch.cat([found, flipped]), labels.repeat(2), self.classes)
            errors[name] = plain, rule.error(found, labels)
        return errors

    def _multilooked(self, side: int) -> list[Labelled]:
        return [(block_mean(x, side), block_labels(y, side, self.classes)) for x, y in self.images]

    def _error(self, features: Tensor, labels: Tensor) -> float:
        return GaussianRule.fitted(features, labels, self.classes).error(features, labels)


def _quarters(field: Tensor) -> list[Tensor]:
    return [part for half in field.chunk(2, -2) for part in half.chunk(2, -1)]


def _blocks(images: Sequence[Labelled], features: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
    """The features `(N, D)` and the labels `(N,)` of the labelled blocks. A feature with no data is zero."""
    found = torch.cat([features(x)[0].flatten(1).T for x, _ in images])
    labels = torch.cat([block_labels(y, _BLOCK, int(y.max()) + 2).flatten() for _, y in images])
    kept = (labels != NO_LABEL).nonzero()[:, 0]
    kept = kept[:: len(kept) // _MOST_BLOCKS + 1]
    return found[kept].nan_to_num(0, 0, 0), labels[kept]


def _brightness(x: Tensor) -> Tensor:
    return block_mean((x + _FLOOR).log(), _BLOCK)


def _roughness(x: Tensor, block: int = _BLOCK) -> Tensor:
    """The log of the mean difference between neighbours, in each of four directions."""
    grey = (x.mean(1, keepdim=True) + _FLOOR).log()
    return (block_mean((_shifted(grey, _DIRECTIONS) - grey).abs(), block) + _FLOOR).log()


def _directed(x: Tensor) -> Tensor:
    """Brightness and roughness, and how much brighter the blocks at two steps to each side are."""
    level = _brightness(x).mean(1, keepdim=True)
    return torch.cat([level, _roughness(x), _shifted(level, ((0, 2), (0, -2), (2, 0), (-2, 0))) - level], 1)


def _as_if(flip: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """The `_directed` features that each block would have in the flipped image."""
    whole = functional.pad(x, (0, -x.shape[-1] % _BLOCK, 0, -x.shape[-2] % _BLOCK), value=torch.nan)
    return flip(_directed(flip(whole)))


def _shifted(field: Tensor, offsets: Sequence[tuple[int, int]]) -> Tensor:
    """`(B, 1, H, W)` to `(B, len(offsets), H, W)`: the value at each offset of up to two, NaN outside."""
    padded, (height, width) = functional.pad(field, (2, 2, 2, 2), value=torch.nan), field.shape[-2:]
    return torch.cat([padded[..., 2 + r : 2 + r + height, 2 + c : 2 + c + width] for r, c in offsets], 1)
