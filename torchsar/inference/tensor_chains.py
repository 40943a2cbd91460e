"""The samplers' tensor path: batched PyTorch on any device, and the reference for the compiled path.

Classes come first here, `(K, B, chains, H, W)`, so that every operation runs over long contiguous rows.
"""

import functools
import itertools

import torch
from torch import Tensor
from torch.nn import functional

from ..lattice import NO_LABEL, neighbour_sum, offsets, pairs
from ..priors import Potts
from ..randomness import generator_beside, uniform_like
from ..result import Result
from .clusters import connected_components
from .schedule import Run, Schedule, Stage, bond_probability

# Pixels whose row and column have the same parities are never neighbours, so they are updated at once.
_PARITIES = ((0, 0), (1, 1), (0, 1), (1, 0))


def run(gaps: Tensor, labels: Tensor, prior: Potts, schedule: Schedule, generator: torch.Generator | None) -> Run:
    """Advance chains `(B, chains, H, W)` under the energies `gaps`, `(B, K, H, W)`."""
    valid = labels[:, :1] != NO_LABEL
    if schedule.smooth:
        labels = smoothed_labels(gaps, valid, prior).to(labels.dtype).expand_as(labels)
    chains = _Chains(gaps, labels, prior, generator_beside(gaps, generator))
    trace = labels.new_empty((*labels.shape[:2], schedule.sweeps), dtype=widest(gaps)) if schedule.trace else None
    for index, stage in enumerate(schedule):
        (chains.sweep_clusters if stage.move == "cluster" else chains.sweep_pixels)(stage)
        if trace is not None:
            trace[..., index] = energy(gaps, chains.labels, prior)
    frequencies = chains.counts.transpose(0, 1).to(gaps.dtype).contiguous() / (labels.shape[1] * schedule.samples)
    return Run(chains.labels, Result.from_marginals(frequencies, valid[:, 0], trace))


def smoothed_labels(gaps: Tensor, valid: Tensor, prior: Potts) -> Tensor:
    """`(B, 1, H, W)`: the class that suits a 5 x 5 window best, among those that the pixel itself could take."""
    # The neighbours can outweigh no more than this, so a bright scatterer has no further say about them.
    limit = prior.neighbours * prior.beta.to(gaps)
    votes, mask = gaps.minimum(limit), valid.to(gaps.dtype)
    for _ in range(2):
        votes = neighbour_sum(votes, 8).add_(votes).mul_(mask)
    return torch.where(valid, votes.masked_fill_(gaps > limit, torch.inf).min(1, keepdim=True).indices, NO_LABEL)


def widest(tensor: Tensor) -> torch.dtype:
    """The type for long sums: float64, where the tensor's device has it."""
    return torch.float32 if tensor.device.type == "mps" else torch.float64


def energy(energies: Tensor, labels: Tensor, prior: Potts) -> Tensor:
    """The energy `(B, chains)` of labellings `(B, chains, H, W)`, given `alpha * U`, `(B, K, H, W)`."""
    total = energies.gather(1, labels.long().clamp_min(0)).to(widest(energies)).sum((2, 3))
    for offset in offsets(prior.neighbours):
        here, there = pairs(labels, offset)
        differing = (here != there) & (here != NO_LABEL) & (there != NO_LABEL)
        total += prior.beta.to(total) * differing.sum((2, 3))
    return total


def draw(energies: Tensor, temperature: float, generator: torch.Generator) -> Tensor:
    """Labels `(...)`, as floats, with probabilities proportional to `exp(-energies / T)`. Overwrites `(K, ...)`."""
    weights = energies.sub_(energies.amin(0)).mul_(-1 / temperature).exp_()
    for previous, weight in itertools.pairwise(weights):  # several times faster than `cumsum` over so few
        weight += previous
    threshold = uniform_like(weights[-1], generator) * weights[-1]
    return weights[:-1].le_(threshold).sum(0)


def propose(energies: Tensor, labels: Tensor, temperature: float, generator: torch.Generator) -> Tensor:
    """Labels `(...)` after one Metropolis proposal each, given the energies `(K, ...)` of every choice."""
    proposed = (uniform_like(labels, generator) * len(energies)).floor()
    before, after = energies.gather(0, torch.stack([labels, proposed]).long())
    return torch.where(uniform_like(labels, generator) < ((before - after) / temperature).exp(), proposed, labels)


def _split(field: Tensor, fill: float) -> Tensor:
    """`(..., H, W)` as its four sub-lattices `(2, 2, ..., h, w)`. Odd sizes are made even with `fill`."""
    field = functional.pad(field, (0, field.shape[-1] % 2, 0, field.shape[-2] % 2), value=fill)
    return field.unflatten(-1, (-1, 2)).unflatten(-3, (-1, 2)).movedim((-3, -1), (0, 1)).contiguous()


def _merge(planes: Tensor, like: Tensor) -> Tensor:
    """The inverse of `_split`, with the size and type of `like`."""
    field = planes.movedim((0, 1), (-3, -1)).flatten(-2).flatten(-3, -2)
    return field[..., : like.shape[-2], : like.shape[-1]].to(like.dtype)


class _Chains:
    def __init__(self, gaps: Tensor, labels: Tensor, prior: Potts, generator: torch.Generator) -> None:
        self.gaps = gaps.transpose(0, 1)[:, :, None]
        self.labels, self.generator = labels, generator
        self.beta, self.offsets = prior.beta.to(gaps), offsets(prior.neighbours)
        self.classes = torch.arange(len(self.gaps), dtype=gaps.dtype, device=gaps.device).view(-1, 1, 1, 1, 1)
        self.counts = gaps.new_zeros(self.gaps[:, :, 0].shape, dtype=torch.int32)

    @functools.cached_property
    def split_gaps(self) -> Tensor:
        return _split(self.gaps, 0)

    def sweep_pixels(self, stage: Stage) -> None:
        labels = _split(self.labels.to(self.gaps.dtype), NO_LABEL)
        # Without data, a pixel's label is drawn like any other, but it matches no class and so has no effect.
        valid, labels = labels != NO_LABEL, labels.clamp_min(0)
        matches = torch.where(valid[:, :, None], self.classes, NO_LABEL)
        padded = functional.pad((labels[:, :, None] == matches).to(torch.uint8), (1, 1, 1, 1))
        height, width = labels.shape[-2:]

        def indicators(row: int, column: int) -> Tensor:
            """`(K, B, chains, h, w)`: the pixels at this place relative to each 2 x 2 block."""
            return padded[row % 2, column % 2].narrow(-2, 1 + row // 2, height).narrow(-1, 1 + column // 2, width)

        counts = torch.zeros_like(matches, dtype=torch.uint8)
        for temperature, (row, column) in itertools.product(stage.temperatures, _PARITIES):
            around = [indicators(row + sign * y, column + sign * x) for y, x in self.offsets for sign in (1, -1)]
            energies = functools.reduce(torch.add, around).to(labels.dtype).mul_(-self.beta)
            energies += self.split_gaps[row, column]
            if stage.move == "gibbs":
                labels[row, column] = draw(energies, temperature, self.generator)
            else:
                labels[row, column] = propose(energies, labels[row, column], temperature, self.generator)
            chosen = torch.eq(labels[row, column], matches[row, column], out=energies).to(torch.uint8)
            indicators(row, column).copy_(chosen)
            if stage.counted:
                counts[row, column].add_(chosen)
        self.labels = _merge(torch.where(valid, labels, NO_LABEL), self.labels)
        if stage.counted:
            self.counts += _merge(counts.sum(4), self.counts)

    def sweep_clusters(self, stage: Stage) -> None:
        shape, valid = self.labels.shape, self.labels != NO_LABEL
        pixels = torch.arange(valid.numel(), device=valid.device).view(shape)
        gaps = self.gaps.expand(-1, *shape).flatten(1).to(widest(self.gaps))
        for temperature in stage.temperatures:
            probability, links = bond_probability(float(self.beta) / temperature), []
            for offset in self.offsets:
                here, there = pairs(self.labels, offset)
                tied = (here == there) & (here != NO_LABEL) & (uniform_like(here, self.generator) < probability)
                first, second = pairs(pixels, offset)
                links.append(torch.stack([first, torch.where(tied, second, first)]).flatten(1))
            cluster, count = connected_components(torch.cat(links, 1), valid.numel())
            totals = gaps.new_zeros(len(gaps), count).index_add_(1, cluster, gaps)
            chosen = draw(totals, temperature, self.generator).to(self.labels.dtype)
            self.labels = torch.where(valid, chosen.index_select(0, cluster).view(shape), NO_LABEL)
            if stage.counted:
                self.counts += (self.labels == self.classes).sum(2)
