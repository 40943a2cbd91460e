"""Fitting the despeckler's `lambda` and `gamma` to clean references, or to other dates of the same scene."""

import copy
import math
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor

from ..errors import require, require_choice
from ..models import Despeckler
from .batches import Batch, stack, whole_batches
from .data import SarDataModule
from .task import Task


def prediction_error(estimate: Tensor, reference: Tensor) -> Tensor:
    """The share `(B,)` of a reference's power that an estimate leaves unexplained; both `(B, C, H, W)` intensity.

    It is the squared error of amplitude, after the best gain for each band. Speckle in the reference only scales
    its mean amplitude and adds a constant to the error, so another date serves as well as a clean image.
    """
    valid = estimate.isfinite() & reference.isfinite() & (estimate > 0)
    estimate, reference = (torch.where(valid, level, 1).sqrt() * valid for level in (estimate, reference))
    # Unit vectors keep the sums in range, whatever the gain of either.
    estimate, reference = (_unit(amplitude.flatten(2)) for amplitude in (estimate, reference))
    residual = reference - estimate * (estimate * reference).sum(2, keepdim=True)
    return residual.square().sum(2).mean(1)


def _unit(values: Tensor) -> Tensor:
    length = torch.linalg.vector_norm(values, dim=-1, keepdim=True)
    return values / torch.where(length > 0, length, 1)


class DespecklingTask(Task):
    """Lowers the `prediction_error` in dB, through the minimiser.

    Args:
        learning_rate: Adam's, for the logs of `lambda` and `gamma`. The guide moves at a hundredth of it.
        fit_guide: Adapt the guide's own parameters too, which takes many images.
    """

    fits, targets = Despeckler, "images"
    stops_early = False  # the loss of a few random crops is too noisy to stop on

    def __init__(self, learning_rate: float = 0.1, fit_guide: bool = False) -> None:
        super().__init__(learning_rate)
        require_choice("fit_guide", fit_guide, (True, False))
        self.fit_guide = fit_guide

    def build(self, config: DictConfig, data: SarDataModule) -> None:
        super().build(config, data)
        if self.fit_guide:
            require(self.model.energy.guide is not None, "this energy has no guide to fit; use energy=guided")
            self.model.energy.guide.requires_grad_()

    def initialise(self, data: SarDataModule) -> None:
        self._start = copy.deepcopy(self.model.state_dict())
        self._before = self._whole_loss(data)

    def loss(self, batch: Batch) -> Tensor:
        unrolled = torch.is_grad_enabled()
        estimate = self.model(batch.pixels) if unrolled else self.model.despeckle(batch.pixels).intensity
        error = prediction_error(estimate, batch.targets)
        counted = error > 0  # a crop may have no data
        return 10 * torch.where(counted, error, 1).log10().sum() / counted.sum().clamp_min(1)

    def configure_optimizers(self) -> Any:
        energy = self.model.energy
        groups: list[dict[str, Any]] = [{"params": [energy.log_lambda, energy.log_gamma]}]
        if self.fit_guide:
            groups.append({"params": energy.guide.parameters(), "lr": self.learning_rate / 100})
        return torch.optim.Adam(groups, self.learning_rate)

    def finish(self, data: SarDataModule) -> None:
        gain, images = self._before - self._whole_loss(data), "held-out" if data.held_out else "training"
        outcome = f"the error on the {images} images fell by {gain:.2f} dB"
        if gain <= 0:
            self.model.load_state_dict(self._start)
            outcome = f"the starting values, which no fitted ones beat on the {images} images"
        energy = self.model.energy
        self.notes = [f"lambda {energy.lambda_.item():.3g}, gamma {energy.gamma.item():.3g}: {outcome}"]

    @torch.no_grad()
    def _whole_loss(self, data: SarDataModule) -> float:
        """The mean loss over whole images, with the minimiser that users will run."""
        groups = whole_batches(data.held_out or data.training, data.batch_size)
        return math.fsum(len(group) * float(self.loss(stack(group))) for group in groups) / sum(map(len, groups))
