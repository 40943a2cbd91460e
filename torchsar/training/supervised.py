"""Fitting from labels: maximum likelihood for the likelihood, and pseudo-likelihood for `beta`."""

import torch
from torch import Tensor

from ..lattice import one_hot
from .batches import Batch
from .data import SarDataModule
from .pseudo_likelihood import fit_beta, neighbourhood_statistics
from .segmenter import SegmenterFit, energy_sum, has_data, prepare_descent
from .task import StatisticsTask


class _FromLabels(SegmenterFit):
    def initialise(self, data: SarDataModule) -> None:
        if not self.fit_beta:
            return
        prior, classes = self.model.prior, self.model.likelihood.classes
        statistics = torch.stack(
            [neighbourhood_statistics(y, has_data(x), classes, prior.neighbours) for x, y in data.batches()]
        )
        if not fit_beta(prior, statistics.sum(0), classes):
            self.notes.append(
                "no label goes against the majority of its neighbours, which leaves beta unbounded; "
                f"it stays at {float(prior.beta.detach()):.3g}, and prior.beta sets it"
            )

    def _weights(self, batch: Batch) -> Tensor:
        return one_hot(batch.targets, self.model.likelihood.classes)


class ClosedForm(_FromLabels, StatisticsTask):
    """Fits a `ClosedFormLikelihood` in one pass. It cannot overfit much, so no data is held out."""

    passes = 1

    def statistics(self, batch: Batch) -> dict[str, Tensor]:
        likelihood = self.model.likelihood
        return {"likelihood": likelihood.statistics(likelihood.observed(batch.pixels), self._weights(batch))}

    def update(self, sums: dict[str, Tensor]) -> float:
        likelihood = self.model.likelihood
        likelihood.update(sums["likelihood"])
        total = count = 0.0
        for batch in self.trainer.datamodule.batches():  # type: ignore[attr-defined]
            weights = self._weights(batch).to(self.device)
            total += float(energy_sum(likelihood.unary(batch.pixels.to(self.device)), weights))
            count += float(weights.sum())
        return total / count


class Descent(_FromLabels):
    """Fits any likelihood by Adam on the mean energy of the labelled pixels' own classes.

    That is maximum likelihood only if the energies include their normalising terms. A likelihood with an
    `initialise(x, weights)` method gets to set its starting values first.
    """

    def initialise(self, data: SarDataModule) -> None:
        super().initialise(data)
        prepare_descent(self, data)
        likelihood = self.model.likelihood
        if hasattr(likelihood, "initialise"):
            sample = data.sample()
            with torch.no_grad():
                likelihood.initialise(likelihood.observed(sample.pixels), self._weights(sample))

    def loss(self, batch: Batch) -> Tensor:
        weights = self._weights(batch)
        return energy_sum(self.model.likelihood.unary(batch.pixels), weights) / weights.sum().clamp_min(1)
