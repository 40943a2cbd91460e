"""Fitting without labels: stochastic EM, in which a draw from the posterior stands in for the labels."""

from collections import deque

import torch
from torch import Tensor

from ..errors import require_count, require_number
from ..image import diagonal, power
from ..inference import Gibbs, MeanField
from ..lattice import one_hot
from ..legend import Legend
from ..likelihoods import AdaptiveGamma
from ..priors import Potts
from .batches import Batch
from .data import Plan, SarDataModule
from .pseudo_likelihood import fit_beta, has_plain_beta, negative_log_pseudo_likelihood, neighbourhood_statistics
from .segmenter import SegmenterFit, descent_plan, energy_sum, has_data
from .task import StatisticsTask

_BURN_IN = 20
_SETTLING_EPOCHS = 5


class _WithoutLabels(SegmenterFit):
    """Classes are numbered from dark to bright, unless the model names them.

    Args:
        sweeps: Gibbs sweeps in each E step.
        tolerance: A closed-form fit ends once no parameter has moved by more than this in five epochs.
            Positive parameters are stored as logarithms, so for them it is a relative change.
    """

    targets = "optional"

    def __init__(
        self, fit_beta: bool = True, learning_rate: float = 0.02, sweeps: int = 4, tolerance: float = 0.003
    ) -> None:
        super().__init__(fit_beta, learning_rate)
        require_count("task.sweeps", sweeps)
        require_number("task.tolerance", tolerance, minimum=0)
        self.sweeps, self.tolerance = sweeps, tolerance

    @property
    def numbered(self) -> bool:
        """Whether the classes have no meaning but their order. Named ones start from any values given."""
        return self.model.legend == Legend.of_values(range(self.model.likelihood.classes))

    @torch.no_grad()
    def initialise(self, data: SarDataModule) -> None:
        self.seed, likelihood = data.seed, self.model.likelihood
        if self.numbered or (likelihood.needs_fit and not likelihood.is_fitted):
            pixels = data.sample().pixels
            guess = AdaptiveGamma(likelihood.classes, order=self.model.legend.dark_to_bright)
            weights = MeanField()(guess(self._intensity(pixels)), Potts(0.7, 8)).probabilities.nan_to_num()
            likelihood.initialise(likelihood.observed(pixels), weights)

    def _intensity(self, pixels: Tensor) -> Tensor:
        return diagonal(pixels).clamp_min(0) if self.model.variable == "matrix" else power(pixels)

    def on_fit_start(self) -> None:
        self.generator = torch.Generator().manual_seed(self.seed + self.global_rank)

    def draw(self, pixels: Tensor, unary: Tensor, labels: Tensor | None = None) -> Tensor:
        """Labels `(B, H, W)` from the posterior, by going on from earlier ones if there are any."""
        prior = self.model.prior
        if not has_plain_beta(prior):
            return MeanField()(unary, prior.given(pixels)).labels
        if labels is None:
            labels = Gibbs(_BURN_IN)(unary, prior, self.generator).labels
        for _ in range(self.sweeps):
            labels = Gibbs().step(labels, unary, prior, self.generator)
        return labels

    def neighbourhoods(self, pixels: Tensor, labels: Tensor) -> Tensor:
        classes, neighbours = self.model.likelihood.classes, self.model.prior.neighbours
        return neighbourhood_statistics(labels, has_data(pixels), classes, neighbours)


class ClosedFormEM(_WithoutLabels, StatisticsTask):
    """EM for a `ClosedFormLikelihood`. Each image keeps its Markov chain from one epoch to the next.

    The logged loss is the energy of the drawn labels per pixel, with the pseudo-likelihood for the prior's
    part. EM need not lower it, so the fit ends when the parameters settle.
    """

    stops_early = False

    def on_fit_start(self) -> None:
        super().on_fit_start()
        self._chains: dict[int, Tensor] = {}
        self._recent: deque[Tensor] = deque(maxlen=_SETTLING_EPOCHS + 1)

    def on_train_batch_start(self, batch: Batch, index: int) -> None:
        self._index = index

    def statistics(self, batch: Batch) -> dict[str, Tensor]:
        likelihood = self.model.likelihood
        x = likelihood.observed(batch.pixels)
        unary = likelihood(x)
        labels = self._chains[self._index] = self.draw(batch.pixels, unary, self._chains.get(self._index))
        weights = one_hot(labels, likelihood.classes)
        sums = {"likelihood": likelihood.statistics(x, weights), "energy": energy_sum(unary, weights).double()}
        if self.fit_beta:
            sums["neighbourhoods"] = self.neighbourhoods(batch.pixels, labels)
        return sums | {"pixels": (labels >= 0).sum()}

    def update(self, sums: dict[str, Tensor]) -> Tensor:
        likelihood, prior = self.model.likelihood, self.model.prior
        likelihood.update(sums["likelihood"])
        loss = sums["energy"] / sums["pixels"]
        if self.fit_beta:
            fit_beta(prior, sums["neighbourhoods"], likelihood.classes)
            loss = loss + negative_log_pseudo_likelihood(prior.beta, sums["neighbourhoods"], likelihood.classes)
        self._recent.append(torch.cat([value.flatten().float() for value in self.model.state_dict().values()]))
        if len(self._recent) > _SETTLING_EPOCHS and (self._recent[-1] - self._recent[0]).abs().max() < self.tolerance:
            self.trainer.should_stop = True
        return loss

    @torch.no_grad()
    def finish(self, data: SarDataModule) -> None:
        """Put classes that have overtaken each other back in order, and point out those that died out."""
        super().finish(data)
        likelihood, pixels = self.model.likelihood, data.sample().pixels
        weights = MeanField()(likelihood.unary(pixels), self.model.prior.given(pixels)).probabilities.nan_to_num()
        size = weights.sum((0, 2, 3))
        brightness = (weights * self._intensity(pixels).nan_to_num().sum(1, keepdim=True)).sum((0, 2, 3))
        order = (brightness / size).argsort(stable=True)
        if (size < 1).any():
            self.notes.append(f"{int((size < 1).sum())} of the classes took no pixels; try fewer with --classes")
        elif self.numbered and (order.diff() < 0).any():
            likelihood.update(likelihood.statistics(likelihood.observed(pixels), weights[:, order]))


class DescentEM(_WithoutLabels):
    """EM for any other likelihood: each step draws labels for its crops, and takes one step of Adam."""

    validates = False
    stops_early = False

    def plan(self, data: SarDataModule) -> Plan:
        return descent_plan(self.model.likelihood, data)

    def loss(self, batch: Batch) -> Tensor:
        likelihood = self.model.likelihood
        unary = likelihood.unary(batch.pixels)
        with torch.no_grad():
            labels = self.draw(batch.pixels, unary.detach())
        weights = one_hot(labels, likelihood.classes)
        loss = energy_sum(unary, weights) / weights.sum().clamp_min(1)
        if self.fit_beta:
            statistics = self.neighbourhoods(batch.pixels, labels)
            loss = loss + negative_log_pseudo_likelihood(self.model.prior.beta, statistics, likelihood.classes)
        return loss
