"""Training a whole `Segmenter` through its solver."""

import copy
import math
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn import functional

from ..errors import require, require_choice, require_number
from ..image import LOOK_DIRECTIONS, turned
from ..inference import MeanField
from ..lattice import NO_LABEL, one_hot
from ..models.segmenter import MarkovModel
from .batches import Batch
from .data import Plan, SarDataModule
from .distortions import jittered, patched, regrained, shaded, stretched, zoomed
from .norms import settle_norms
from .soap import Soap
from .task import Task

_WARM_UP = 0.1
_PLENTY = 500_000
_REFIT_RATE = 0.3  # of the first rate: low enough that the scores and the calibration still describe the model


class EndToEnd(Task):
    """Minimises the cross-entropy between the labels and the solver's marginals, over every parameter at once.

    The learning rate rises over the first tenth of `trainer.max_epochs`, and then falls to zero. If that is
    null, the amount of labelled data decides it.

    Args:
        learning_rate: The highest.
        optimiser: `adam`; `soap`, which converges further, and so learns a few shapes by heart; or `auto`, which
            is `soap` from half a million labelled pixels on.
        penalty: The loss gains `(penalty / labelled pixels) ** 1.5` times the sum of squares of the likelihood's
            convolution kernels. So with few labels a `Network` falls back on its law, and with many it is free.
        balance: Pixels weigh `(their class's share) ** -balance`. 0 gives the fewest errors and calibrated
            probabilities; 1 makes every class count alike.
        stretch: Lengthens or shortens the far part of each training image in range by up to this share, as
            another depression angle does to shadows. The model or the images must have a look direction.
        shading: Lays smooth patches of up to this many dB over the training images, as uneven ground does.
        jitter: Changes the gain of each training image by about this many dB, and its contrast by a tenth of that.
        zoom: Enlarges or shrinks each training image by up to this share.
        rehearse: Fit on all the labels, and take the held-out scores from two more fits on half of them each.
        refit: Once the held-out labels have scored the model, it goes on with all labels for this share of its steps.
        patchwork: Pastes a box of another training image into each.
        grain: Blurs some training images, and gives some noise of up to this many dB.
    """

    fits = MarkovModel
    keeps_best = False  # the validation loss rises with overconfidence, while the errors still fall
    mixes_precision = True
    class_weights: Tensor

    def __init__(
        self,
        learning_rate: float = 0.025,
        optimiser: str = "auto",
        penalty: float = 1800.0,
        balance: float = 0.0,
        stretch: float = 0.0,
        shading: float = 0.0,
        jitter: float = 0.0,
        zoom: float = 0.0,
        rehearse: bool = False,
        refit: float = 0.0,
        patchwork: bool = False,
        grain: float = 0.0,
    ) -> None:
        super().__init__(learning_rate)
        require_choice("task.optimiser", optimiser, ("auto", "adam", "soap"))
        require_choice("task.rehearse", rehearse, (True, False))
        require_choice("task.patchwork", patchwork, (True, False))
        numbers = {"penalty": penalty, "balance": balance, "stretch": stretch, "shading": shading, "jitter": jitter}
        for name, value in (numbers | {"zoom": zoom, "refit": refit, "grain": grain}).items():
            require_number(f"task.{name}", value, minimum=0)
        self.optimiser, self.penalty, self.balance, self.patchwork = optimiser, penalty, balance, patchwork
        self.stretch, self.shading, self.jitter, self.zoom = stretch, shading, jitter, zoom
        self.grain, self.rehearses, self.validates = grain, rehearse, not rehearse
        self.refit, self.labelled, self.fresh, self.turns = refit, 1, True, 0
        self.step_share = 1.0  # of each epoch

    def build(self, config: DictConfig, data: SarDataModule) -> None:
        self.fresh = self.model is None
        super().build(config, data)
        require(
            isinstance(self.model.solver, MeanField),
            f"no gradient passes through {type(self.model.solver).__name__}; fit with inference=mean_field",
        )
        direction = "up" if self.model.look_direction else data.examples[0].image.look_direction
        require(
            not self.stretch or direction,
            "task.stretch must know where range runs; set model.look_direction to up, right, down or left",
        )
        self.turns = LOOK_DIRECTIONS.index(direction or "up")

    def initialise(self, data: SarDataModule) -> None:
        self.start(data.sample(), data.counts().sum(0))

    def understudy(self) -> Task:
        task = copy.deepcopy(self)
        task.step_share = 0.5  # half of the labels, each seen as often
        return task

    def sequel(self) -> Task | None:
        if not self.refit:
            return None
        task = copy.copy(self)  # shares the model
        task.step_share, task.learning_rate, task.fresh = self.refit, _REFIT_RATE * self.learning_rate, False
        return task

    def plan(self, data: SarDataModule) -> Plan:
        if self.step_share != 1:
            return Plan(steps=math.ceil(self.step_share * data.steps))
        labelled = sum(int((e.labels != NO_LABEL).sum()) for e in data.examples if e.labels is not None)
        return Plan(epochs=-(-steps_for(labelled) // data.steps))

    @torch.no_grad()
    def start(self, sample: Batch, counts: Tensor) -> None:
        """Start a new model's likelihood from a sample, and weigh the loss by the labelled pixels per class."""
        self.labelled = max(int(counts.sum()), 1)
        weights = counts.clamp_min(1) ** -float(self.balance)
        self.register_buffer("class_weights", weights * self.labelled / (weights * counts).sum(), persistent=False)
        if not self.fresh:
            return
        likelihood = self.model.likelihood.calibrated(sample.pixels)
        likelihood.initialise(likelihood.observed(sample.pixels), one_hot(sample.targets, likelihood.classes))
        self.model.likelihood = likelihood

    def log_probabilities(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The log marginals `(B, K, H, W)`, and the labels without those of pixels that have no data."""
        model = self.model
        log_q = model.solver.log_probabilities(model.likelihood.unary(batch.pixels), model.prior.given(batch.pixels))
        return log_q, batch.targets.masked_fill(log_q[:, 0].isnan(), NO_LABEL)

    def loss(self, batch: Batch) -> Tensor:
        log_q, labels = self.log_probabilities(batch)
        total = functional.nll_loss(log_q, labels, self.class_weights.to(log_q), ignore_index=NO_LABEL, reduction="sum")
        loss = total / (labels != NO_LABEL).sum().clamp_min(1)
        if not self.training:
            return loss
        kernels = [parameter for parameter in self.model.likelihood.parameters() if parameter.ndim == 4]
        return loss + (self.penalty / self.labelled) ** 1.5 * sum(kernel.abs().square().sum() for kernel in kernels)

    def training_step(self, batch: Batch, index: int) -> Tensor | None:
        generator = torch.Generator().manual_seed(self.global_step)  # so that a resumed fit repeats itself
        if self.stretch:
            batch = stretched(Batch(*(turned(part, self.turns) for part in batch)), self.stretch, generator)
            batch = Batch(*(turned(part, -self.turns) for part in batch))
        if self.shading:
            batch = shaded(batch, self.shading, generator)
        if self.zoom:
            batch = zoomed(batch, self.zoom, generator)
        if self.patchwork:
            batch = patched(batch, generator)
        if self.grain:
            batch = regrained(batch, self.grain, generator)
        if self.jitter:
            batch = jittered(batch, self.jitter, generator)
        return super().training_step(batch, index)

    def configure_optimizers(self) -> Any:
        schedule = self.schedule(int(self.trainer.estimated_stepping_batches))
        return {"optimizer": schedule.optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def schedule(self, steps: int) -> torch.optim.lr_scheduler.LRScheduler:
        """The optimiser, inside the schedule of its learning rate over so many steps."""
        parameters = [parameter for parameter in self.parameters() if parameter.requires_grad]
        soap = self.optimiser == "soap" or (self.optimiser == "auto" and self.labelled >= _PLENTY)
        rate, rising = self.learning_rate, math.ceil(_WARM_UP * steps)
        optimiser = Soap(parameters, rate) if soap else torch.optim.Adam(parameters, rate, (0.9, 0.99))
        return torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: max(0, min((step + 1) / rising, (steps - step) / max(steps - rising, 1)))
        )

    @torch.no_grad()
    def finish(self, data: SarDataModule) -> None:
        settle_norms(self.model.likelihood, data.train_dataloader())
        self.notes = [f"classes: {', '.join(self.model.legend.names)}"]
        self.notes.append(f"parameters: {sum(parameter.numel() for parameter in self.model.parameters()):,}")


def steps_for(labelled: int) -> int:
    """How many optimiser steps so many labelled pixels are worth: 150 for one chip, 1,200 from 64 chips on."""
    return min(max(round(150 * math.sqrt(labelled) / 128), 150), 1200)
