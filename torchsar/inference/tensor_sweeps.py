"""One sweep of each sampler, as a function of tensors alone: the reference for the Numba kernels.

The energies `alpha * U` are `(B, chains, K, H, W)`. Each sweep has fixed shapes, and is one graph for `torch.compile`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..lattice import Offset, offsets
from ..randomness import Noise
from .clusters import Bonds, cluster_sums

# Pixels whose row and column have the same parities are never neighbours, so they are updated at once.
PARITIES = ((0, 0), (1, 1), (0, 1), (1, 0))
# Rows above and below each plane, so that a neighbour is a fixed step away in the flat plane.
_MARGIN = 2


class Planes(NamedTuple):
    """A field `(..., H, W)` as four flat planes `(..., h * columns)` with margins, one for each of `PARITIES`."""

    planes: list[Tensor]
    columns: int

    @classmethod
    def split(cls, field: Tensor, fill: float) -> "Planes":
        """The margins hold `fill`."""
        height, width = field.shape[-2:]
        planes = field.new_full((4, *field.shape[:-2], (height + 1) // 2 + 2 * _MARGIN, width // 2 + 1), fill)
        for (row, column), plane in zip(PARITIES, planes, strict=True):
            part = field[..., row::2, column::2]
            plane[..., _MARGIN : _MARGIN + part.shape[-2], : part.shape[-1]] = part
        return cls(list(planes.flatten(-2)), width // 2 + 1)

    def map(self, function: Callable[[Tensor], Tensor]) -> "Planes":
        """The same function of each plane."""
        return Planes([function(plane) for plane in self.planes], self.columns)

    def merged(self, height: int, width: int) -> Tensor:
        """The inverse of `split`."""
        planes = [plane.unflatten(-1, (-1, self.columns)) for plane in self.planes]
        field = planes[0].new_empty(*planes[0].shape[:-2], 2 * planes[0].shape[-2], 2 * self.columns)
        for (row, column), plane in zip(PARITIES, planes, strict=True):
            field[..., row::2, column::2] = plane
        return field[..., 2 * _MARGIN : 2 * _MARGIN + height, :width]

    def at(self, row: int, column: int) -> Tensor:
        """The pixels at one place relative to each 2 x 2 block, as a view."""
        plane = self.planes[PARITIES.index((row % 2, column % 2))]
        start = (_MARGIN + row // 2) * self.columns + column // 2
        return plane.narrow(-1, start, plane.shape[-1] - 2 * _MARGIN * self.columns)


class Conditional(NamedTuple):
    """The weight of each class at a pixel, given its neighbours: `exp(-(U - beta * agreeing) / T)`."""

    energies: Planes
    beta: Tensor
    temperature: Tensor

    def weights(self, place: Offset, around: list[Tensor]) -> Sequence[Tensor]:
        agreeing = sum(around[2:], around[0] + around[1])
        return _weights(agreeing.mul_(-self.beta).add_(self.energies.at(*place)), self.temperature)


class Product(NamedTuple):
    """`Conditional` at `T = 1` with no exponential: each neighbour that agrees multiplies `exp(-U)` by `1 + boost`."""

    evidence: Planes
    boost: Tensor  # on the CPU, where reading it costs no wait

    def weights(self, place: Offset, around: list[Tensor]) -> Sequence[Tensor]:
        factors = self.evidence.at(*place), *around
        if torch.compiler.is_compiling():  # class by class, the weights fuse with the draw, and are never stored
            return list(map(self._product, *(factor.split(1, 2) for factor in factors)))
        return self._product(*factors).split(1, 2)

    def _product(self, evidence: Tensor, *around: Tensor) -> Tensor:
        weights = torch.addcmul(evidence, evidence, around[0], value=self.boost)  # type: ignore[call-overload]
        for neighbour in around[1:]:
            weights.addcmul_(weights, neighbour, value=self.boost)
        return weights


def local_sweep(
    marks: Planes, counts: Planes | None, conditional: Conditional | Product, neighbours: int, noise: Noise, gibbs: bool
) -> None:
    """Update each pixel in place, by a draw from its conditional or by one Metropolis proposal, and count it.

    `marks` are the labels' `indicators`, in any float type. Where there is no data the weights are NaN, so every
    comparison fails.
    """
    for index, (row, column) in enumerate(PARITIES):
        around = [marks.at(row + sign * y, column + sign * x) for y, x in offsets(neighbours) for sign in (1, -1)]
        weights, own = conditional.weights((row, column), [one.float() for one in around]), marks.at(row, column)
        classes, uniform = own.shape[2], noise.uniform(own[:, :, :1], index)
        if gibbs:
            reached = _reached(weights, uniform)
            drawn = [reached[0], *(now - before for before, now in itertools.pairwise(reached))]
        else:
            proposed = indicators(uniform.mul_(classes).floor_(), classes)
            before, after = _picked(weights, own), _picked(weights, proposed)
            accepted = (before * noise.uniform(before, index + 4)).lt_(after)
            choices = zip(own.split(1, 2), proposed.split(1, 2), strict=True)
            drawn = [old.addcmul(other - old, accepted) for old, other in choices]
        new = torch.cat([one.to(own.dtype) for one in drawn], 2)
        own.copy_(new)
        if counts is not None:
            counts.at(row, column).add_(new)


def cluster_sweep(
    labels: Tensor, energies: Tensor, bond: Tensor, neighbours: int, temperature: Tensor, noise: Noise
) -> Tensor:
    """Swendsen-Wang: tie equal neighbours with probability `bond`, and draw one label for each cluster.

    The labels are `(B, chains, H, W)`. Their last row and column must have no data, so that no bond wraps around.
    """
    height, width = labels.shape[-2:]
    steps, tied, valid = [y * width + x for y, x in offsets(neighbours)], [], labels.clone().ge_(0)
    for stream, step in enumerate(steps, 1):
        equal = labels.roll(step).eq_(labels).mul_(valid)
        tied.append(equal.int().mul_(noise.below(labels, stream, bond)).view(-1, height * width))
    root, totals = cluster_sums(Bonds(tied, steps, (height, width)), energies.flatten(3).flatten(0, 1))
    uniform = noise.uniform(labels.flatten(2)[:, :, None], 0, totals.shape[2])
    reached = _reached(_weights(totals.unflatten(0, labels.shape[:2]), temperature), uniform)
    chosen = (len(reached) - functools.reduce(Tensor.add_, reached)).to(labels.dtype)
    return chosen.view(len(root), -1).gather(1, root).view_as(labels) | labels.clamp_max(0)  # -1 stays


def indicators(labels: Tensor, classes: int) -> Tensor:
    """`(B, chains, 1, ...)` to `(B, chains, K, ...)` of the same type, which a CPU fills far faster than booleans."""
    numbers = torch.arange(classes, dtype=labels.dtype, device=labels.device).view(-1, *[1] * (labels.ndim - 3))
    return (labels - numbers).eq_(0)


def _weights(energies: Tensor, temperature: Tensor) -> Sequence[Tensor]:
    """Each class's `exp(-energies / T)`, scaled so that it cannot overflow. Works in place."""
    gaps = energies.sub_(energies.amin(2, keepdim=True))
    if torch.compiler.is_compiling():  # fused code is twice as fast with `exp`, and eager code with `exp2`
        return gaps.mul_(-1 / temperature).exp_().split(1, 2)
    return gaps.mul_(-math.log2(math.e) / temperature).exp2_().split(1, 2)


def _picked(weights: Sequence[Tensor], marks: Tensor) -> Tensor:
    """The weight of the class that the `indicators` mark."""
    first, *others = zip(weights, marks.split(1, 2), strict=True)
    return functools.reduce(lambda total, pair: total.addcmul_(*pair), others, torch.mul(*first))


def _reached(weights: Sequence[Tensor], uniform: Tensor) -> list[Tensor]:
    """Draw a class in proportion to the weights, and give for each class whether the draw is at most that one."""
    sums = list(itertools.accumulate(weights))  # several times faster than `cumsum` over so few
    threshold = uniform * sums[-1]
    return [one.gt_(threshold) for one in sums]
