"""The samplers' tensor path: batched PyTorch on any device, and the reference for the compiled path.

Classes come first here, `(K, B, chains, H, W)`, so that every operation runs over long contiguous rows.
"""

import functools
import itertools
import math

import torch
from torch import Tensor
from torch.nn import functional

from ..component import inspectable
from ..lattice import NO_LABEL, Offset, neighbour_sum, offsets, pairs
from ..priors import Potts
from ..randomness import generator_beside, uniform_like
from ..result import Result
from .clusters import connected_components
from .schedule import Run, Schedule, Stage, bond_probability, fits_float32

# Pixels whose row and column have the same parities are never neighbours, so they are updated at once.
_PARITIES = ((0, 0), (1, 1), (0, 1), (1, 0))
# Rows above and below each plane, so that a neighbour is a fixed step away in the flat plane.
_MARGIN = 2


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


def _weights(energies: Tensor, temperature: float) -> Tensor:
    """`exp(-energies / T)` over the first axis, scaled so that it cannot overflow. Works in place."""
    return energies.sub_(energies.amin(0)).mul_(-1 / temperature).exp_()


def _draw(weights: Tensor, generator: torch.Generator) -> Tensor:
    """Draw labels in proportion to weights `(K, ...)`, which become whether the label is above each class."""
    for previous, weight in itertools.pairwise(weights):  # several times faster than `cumsum` over so few
        weight += previous
    return weights.le_(uniform_like(weights[-1], generator).to(weights.dtype).mul_(weights[-1]))


def _split(field: Tensor, fill: float) -> Tensor:
    """`(..., H, W)` as four planes `(2, 2, ..., h * w)`, by the parity of row and column, with margins of `fill`."""
    height, width = field.shape[-2:]
    field = functional.pad(field, (0, 2 - width % 2, 2 * _MARGIN, 2 * _MARGIN + height % 2), value=fill)
    return field.unflatten(-1, (-1, 2)).unflatten(-3, (-1, 2)).movedim((-3, -1), (0, 1)).contiguous().flatten(-2)


def _merge(planes: Tensor, like: Tensor) -> Tensor:
    """The inverse of `_split`, with the size and type of `like`."""
    height, width = like.shape[-2:]
    field = planes.to(like.dtype).unflatten(-1, (-1, width // 2 + 1)).movedim((0, 1), (-3, -1))
    return field.flatten(-2).flatten(-3, -2)[..., 2 * _MARGIN : 2 * _MARGIN + height, :width]


def _by_image(planes: Tensor) -> Tensor:
    """The same `(2, 2, K, B, chains, h * w)`, stored image by image, so that a CPU thread keeps to its own images."""
    return planes.movedim(2, 4).contiguous().movedim(4, 2)


class _Chains:
    def __init__(self, gaps: Tensor, labels: Tensor, prior: Potts, generator: torch.Generator) -> None:
        self.gaps = gaps.transpose(0, 1)[:, :, None]
        self.labels, self.generator = labels, generator
        self.beta, self.offsets = prior.beta.to(gaps), offsets(prior.neighbours)
        self.classes = torch.arange(len(self.gaps), dtype=gaps.dtype, device=gaps.device).view(-1, 1, 1, 1)
        self.counts = gaps.new_zeros(self.gaps[:, :, 0].shape, dtype=torch.int32)

    @functools.cached_property
    def split_gaps(self) -> Tensor:
        """NaN where there is no data: every comparison then fails, and the pixel takes no class."""
        return _by_image(_split(self.gaps.masked_fill(self.labels[:, :1] == NO_LABEL, torch.nan), torch.nan))

    @functools.cached_property
    def split_evidence(self) -> Tensor:
        return self.split_gaps.neg().exp_()

    def inside(self, planes: Tensor, row: int, column: int) -> Tensor:
        """The pixels at one place relative to each 2 x 2 block, as a view of split planes."""
        columns = self.labels.shape[-1] // 2 + 1
        start = (_MARGIN + row // 2) * columns + column // 2
        return planes[row % 2, column % 2].narrow(-1, start, planes.shape[-1] - 2 * _MARGIN * columns)

    def around(self, planes: Tensor, row: int, column: int) -> list[Tensor]:
        """The neighbours of those pixels."""
        return [self.inside(planes, row + s * y, column + s * x) for y, x in self.offsets for s in (1, -1)]

    def sweep_pixels(self, stage: Stage) -> None:
        labels = _split(self.labels.to(self.gaps.dtype), NO_LABEL)
        indicators = _by_image(labels[:, :, None] == self.classes).to(labels.dtype)
        valid, counts = (labels != NO_LABEL).to(labels.dtype), torch.zeros_like(indicators)
        weights = torch.empty_like(self.inside(indicators, 0, 0))
        planes = [
            (place, self.around(indicators, *place), *(self.inside(x, *place) for x in (indicators, valid, counts)))
            for place in _PARITIES
        ]
        for temperature, (place, around, own, present, count) in itertools.product(stage.temperatures, planes):
            self.weigh(place, around, temperature, weights)
            if stage.move == "gibbs":
                above = _draw(weights, self.generator)
                torch.sub(present, above[0], out=own[0])
                torch.sub(above[:-1], above[1:], out=own[1:])
            else:
                proposed = uniform_like(own[0], self.generator).mul_(len(own)).floor_().eq(self.classes).to(own.dtype)
                before, after = (weights * own).sum(0), (weights * proposed).sum(0)
                own.lerp_(proposed, before.mul_(uniform_like(before, self.generator)).lt_(after))
            if stage.counted:
                count += own
        self.labels = _merge(indicators.mul_(self.classes + 1).sum(2) - 1, self.labels)
        if stage.counted:
            self.counts += _merge(counts.sum(4), self.counts)

    def weigh(self, place: Offset, around: list[Tensor], temperature: float, out: Tensor) -> None:
        """Set `out` to the weight of each class given the neighbours, for the pixels of one plane."""
        if inspectable(self.beta) and fits_float32(self.plain_beta * len(around), [temperature]):
            weights = self.inside(self.split_evidence, *place)
            for neighbour in around:  # each that agrees multiplies the weight by exp(beta)
                weights = torch.addcmul(weights, weights, neighbour, value=math.expm1(self.plain_beta), out=out)
        else:
            torch.addcmul(self.inside(self.split_gaps, *place), sum(around[1:], around[0]), -self.beta, out=out)
            _weights(out, temperature)

    @functools.cached_property
    def plain_beta(self) -> float:
        """Read once, since reading waits for the device."""
        return float(self.beta)

    def sweep_clusters(self, stage: Stage) -> None:
        shape, valid = self.labels.shape, self.labels != NO_LABEL
        pixels = torch.arange(valid.numel(), device=valid.device).view(shape)
        gaps = self.gaps.expand(-1, *shape).flatten(1).to(widest(self.gaps))
        for temperature in stage.temperatures:
            probability, links = bond_probability(self.plain_beta / temperature), []
            for offset in self.offsets:
                here, there = pairs(self.labels, offset)
                tied = (here == there) & (here != NO_LABEL) & (uniform_like(here, self.generator) < probability)
                first, second = pairs(pixels, offset)
                links.append(torch.stack([first, torch.where(tied, second, first)]).flatten(1))
            cluster, count = connected_components(torch.cat(links, 1), valid.numel())
            totals = gaps.new_zeros(len(gaps), count).index_add_(1, cluster, gaps)
            chosen = _draw(_weights(totals, temperature), self.generator).sum(0).to(self.labels.dtype)
            self.labels = torch.where(valid, chosen.index_select(0, cluster).view(shape), NO_LABEL)
            if stage.counted:
                self.counts += (self.labels == self.classes[..., None]).sum(2)
