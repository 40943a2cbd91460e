"""The samplers' tensor path: it runs a schedule of `tensor_sweeps` on any device, and counts the labels."""

import functools
import itertools
import math

import torch
from torch import Tensor
from torch.nn import functional

from ..backend import fused
from ..component import inspectable, widest
from ..lattice import NO_LABEL, neighbour_sum, offsets, pairs
from ..priors import Potts
from ..randomness import noises
from ..result import Result
from .schedule import Run, Schedule, Stage, bond_probability, fits_float32
from .tensor_sweeps import Conditional, Planes, Product, cluster_sweep, indicators, local_sweep

_CENTRED_FOR = 16  # sweeps


def run(
    gaps: Tensor,
    labels: Tensor,
    prior: Potts,
    schedule: Schedule,
    generator: torch.Generator | None,
    backend: str = "tensor",
) -> Run:
    """Advance chains `(B, chains, H, W)` under the energies `gaps`, `(B, K, H, W)`."""
    valid = labels[:, :1] != NO_LABEL
    if schedule.smooth:
        labels = smoothed_labels(gaps, valid, prior).expand_as(labels)
    chains = _Chains(gaps, labels, prior, generator, backend)
    trace = labels.new_empty((*labels.shape[:2], schedule.sweeps), dtype=widest(gaps)) if schedule.trace else None
    for index, stage in enumerate(schedule):
        (chains.sweep_clusters if stage.move == "cluster" else chains.sweep_pixels)(stage)
        if trace is not None:
            trace[..., index] = energy(gaps, chains.labels, prior)
    frequencies = chains.counts / (labels.shape[1] * schedule.samples)
    return Run(chains.labels, Result.from_marginals(frequencies, valid[:, 0], trace))


def smoothed_labels(gaps: Tensor, valid: Tensor, prior: Potts) -> Tensor:
    """`(B, 1, H, W)`: the class that suits a 5 x 5 window best, among those that the pixel itself could take."""
    # The neighbours can outweigh no more than this, so a bright scatterer has no further say about them.
    limit = prior.neighbours * prior.beta.to(gaps)
    votes, mask = gaps.minimum(limit), valid.to(gaps.dtype)
    for _ in range(2):
        votes = neighbour_sum(votes, 8).add_(votes).mul_(mask)
    return torch.where(valid, votes.masked_fill_(gaps > limit, torch.inf).min(1, keepdim=True).indices, NO_LABEL)


def energy(energies: Tensor, labels: Tensor, prior: Potts) -> Tensor:
    """The energy `(B, chains)` of labellings `(B, chains, H, W)`, given `alpha * U`, `(B, K, H, W)`."""
    total = energies.gather(1, labels.long().clamp_min(0)).to(widest(energies)).sum((2, 3))
    for offset in offsets(prior.neighbours):
        here, there = pairs(labels, offset)
        differing = (here != there) & (here != NO_LABEL) & (there != NO_LABEL)
        total += prior.beta.to(total) * differing.sum((2, 3))
    return total


class _Chains:
    """The labels `(B, chains, H, W)` and their counts `(B, K, H, W)`, laid out anew for each stage's sweeps."""

    def __init__(
        self, gaps: Tensor, labels: Tensor, prior: Potts, generator: torch.Generator | None, backend: str
    ) -> None:
        self.gaps, self.classes = gaps[:, None], gaps.shape[1]
        self.labels = labels.to(torch.int8 if self.classes < 128 else torch.int32)
        self.beta, self.neighbours, self.noises = prior.beta.to(gaps), prior.neighbours, noises(gaps, generator)
        self.local_sweep, self.cluster_sweep = fused(local_sweep, backend), fused(cluster_sweep, backend)
        self.counts, self.cluster_sweeps = torch.zeros_like(gaps, dtype=torch.int32), itertools.count()
        # Fused code waits for memory, not for arithmetic, and float16 holds the counts of a stage exactly.
        self.mark_type = torch.float16 if backend == "fused" else torch.float32

    def sweep_pixels(self, stage: Stage) -> None:
        labels, size = Planes.split(self.labels[:, :, None], NO_LABEL), self.labels.shape[-2:]
        marks = labels.map(lambda plane: indicators(plane, self.classes).to(self.mark_type))
        counts = marks.map(torch.zeros_like) if stage.counted else None
        for value in stage.temperatures:
            conditional = self.conditional(value)
            self.local_sweep(marks, counts, conditional, self.neighbours, next(self.noises), stage.move == "gibbs")
        numbers = torch.arange(1, self.classes + 1, device=self.labels.device, dtype=torch.float32)[:, None]
        labels = marks.map(lambda plane: plane.float().mul_(numbers).sum(2).to(self.labels.dtype))
        self.labels = labels.merged(*size) - 1
        if counts is not None:
            self.count(counts.map(Tensor.short).merged(*size))

    def count(self, counts: Tensor) -> None:
        """Add the counts `(B, chains, K, H, W)` of a stage."""
        self.counts += counts[:, 0] if counts.shape[1] == 1 else counts.sum(1, dtype=torch.int32)

    def conditional(self, temperature: float) -> Conditional | Product:
        if inspectable(self.beta) and fits_float32(self.plain_beta * self.neighbours, [temperature]):
            return self.product
        return Conditional(self.split_gaps, self.beta, self.beta.new_full((), temperature))

    @functools.cached_property
    def product(self) -> Product:
        evidence = self.split_gaps.map(lambda plane: plane.neg().exp_())
        return Product(evidence, torch.tensor(math.expm1(self.plain_beta), device="cpu"))

    @functools.cached_property
    def split_gaps(self) -> Planes:
        return Planes.split(self.gaps + torch.where(self.labels[:, :1, None] == NO_LABEL, torch.nan, 0.0), torch.nan)

    def sweep_clusters(self, stage: Stage) -> None:
        labels = functional.pad(self.labels, (0, 1, 0, 1), value=NO_LABEL).contiguous()
        counts = labels.new_zeros((*labels.shape[:2], self.classes, *labels.shape[2:]), dtype=torch.uint8)
        for value in stage.temperatures:
            if next(self.cluster_sweeps) % _CENTRED_FOR == 0:
                self.centre(labels)
            bond, temperature = (self.beta.new_full((), x) for x in (bond_probability(self.plain_beta / value), value))
            labels = self.cluster_sweep(labels, self.centred, bond, self.neighbours, temperature, next(self.noises))
            if stage.counted:
                counts += indicators(labels[:, :, None], self.classes).to(torch.uint8)
        self.labels = labels[..., :-1, :-1]
        if stage.counted:
            self.count(counts[..., :-1, :-1])

    def centre(self, labels: Tensor) -> None:
        """Set `centred` to the energies less those of these labels, which changes no probability.

        A cluster's sums then grow large only where its draw is sure anyway, so float32 is enough for them.
        """
        gaps = functional.pad(self.gaps, (0, 1, 0, 1)).expand(-1, labels.shape[1], -1, -1, -1)
        self.centred = (gaps - gaps.gather(2, labels.clamp_min(0).int()[:, :, None])).contiguous()

    @functools.cached_property
    def plain_beta(self) -> float:
        """Read once, since reading waits for the device."""
        return float(self.beta)
