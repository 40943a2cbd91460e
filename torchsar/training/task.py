"""The base classes of the Lightning modules that fit models."""

import copy
import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from omegaconf import DictConfig
from torch import Tensor

from ..component import parts_of
from ..config import instantiate, with_classes
from ..errors import TorchsarError, require_kind, require_number
from ..legend import Legend
from ..models import Model
from .batches import Batch
from .data import Plan, SarDataModule

_COUNTED_IMAGES = 32


def sized(config: DictConfig, data: SarDataModule) -> DictConfig:
    """A copy of the config with the classes of the labels, and the bands that its model will be given."""
    config, image = copy.deepcopy(config), data.examples[0].image
    config.bands, config.classes = data.bands, len(data.legend) if data.legend else config.classes
    if config.classes == "auto":
        model = configured_model(with_classes(config, 2))
        some = data.examples[:: len(data.examples) // _COUNTED_IMAGES + 1]
        config.classes = max(len(model.counted(example.image).legend) for example in some)
    if image.scale == "matrix" and configured_model(config).variable == "intensity":
        config.bands = len(image.intensity())  # the diagonal alone
    elif image.scale == "complex" and config.bands > 1:
        config.bands = len(image.convert("matrix"))
        if configured_model(config).variable != "matrix":
            config.bands = data.bands
    return config


def configured_model(config: DictConfig) -> Any:
    """`config.model`, built from a copy, because Hydra resolves links in place."""
    return instantiate(copy.deepcopy(config).model)


class Task(LightningModule):
    """Fits a model by Adam on `loss`. `fit` calls the methods in the order they stand here.

    A task changes its model alone, and never the config or the data module.

    Attributes:
        model: What is fitted and saved.
        fits: The kind of model that it takes.
        notes: Lines for the user, which `report` returns.
        targets: What `--labels` holds. `labels`: class values, which are needed. `optional`: class values, if
            given. `images`: a reference for each image; without any, the images are each other's.
        validates: Whether to hold out data for validation. `build` may still change it.
        stops_early: Whether a loss that no longer falls ends the fit.
        keeps_best: Whether the epoch with the lowest validation loss is kept, and not the last.
        rehearses: Whether, if it holds nothing out, fits of its `understudy` on half of the labels are scored for it.
        needs_float64: Whether it runs on the CPU in place of a device that lacks float64.
        mixes_precision: Whether it may run under autocast.
    """

    model: Any
    fits: type = Model
    targets = "labels"
    validates = True
    stops_early = True
    keeps_best = True
    rehearses = False
    needs_float64 = False
    mixes_precision = False

    def __init__(self, learning_rate: float = 0.05) -> None:
        super().__init__()
        require_number("learning_rate", learning_rate, above=0)
        self.learning_rate = learning_rate
        self.model = None
        self.notes: list[str] = []

    def build(self, config: DictConfig, data: SarDataModule) -> None:
        """Make `model` from the config, unless `fit` was given one, and give it the classes of the labels.

        `data.examples` holds the images as they were read.
        """
        if self.model is None:
            self.model = configured_model(sized(config, data))
        require_kind(self.model, self.fits)
        if not all(part.takes_fit for part in parts_of(self.model)):
            raise TorchsarError("this likelihood measures each scene itself, and has no fit; use it with segment")
        for name, parameter in self.model.named_parameters():
            if config.looks is not None and name.endswith("log_looks"):  # looks that were given are not fitted
                parameter.requires_grad_(False).fill_(math.log(config.looks))
        if data.legend is None or "legend" not in self.model.arguments():
            return
        own = self.model.legend
        if data.named or own is None or own.values != data.legend.values or own == Legend.of_values(own.values):
            self.model = self.model.replace(legend=data.legend)

    def initialise(self, data: SarDataModule) -> None:
        """Set starting values. `data.batches()` now gives the training images, prepared for `model`."""

    def understudy(self) -> "Task":
        """A task that would fit a model like this one on other labels."""
        return copy.deepcopy(self)

    def sequel(self) -> "Task | None":
        """A task that goes on with the same model on all the labels, once the held-out ones have scored it."""
        return None

    def plan(self, data: SarDataModule) -> Plan:
        """The crops, batches and epochs that the fit wants."""
        return Plan()

    def loss(self, batch: Batch) -> Tensor:
        """The mean loss of a batch."""
        raise NotImplementedError

    def training_step(self, batch: Batch, index: int) -> Tensor | None:
        return self._logged("train_loss", batch)

    def validation_step(self, batch: Batch, index: int) -> None:
        self._logged("val_loss", batch)

    def _logged(self, name: str, batch: Batch) -> Tensor:
        loss = self.loss(batch)
        self.log(name, loss, on_step=False, on_epoch=True, batch_size=len(batch.pixels), sync_dist=True)
        return loss

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam([p for p in self.parameters() if p.requires_grad], self.learning_rate)

    def finish(self, data: SarDataModule) -> None:
        """Make last changes to `model`. It is on the CPU, with the weights of the best validated epoch."""

    def report(self, folder: Path) -> list[str]:
        """Write figures beside the saved model, and return lines for the user."""
        return self.notes


class StatisticsTask(Task):
    """Fits a model from sums over the whole images, with one update per epoch: closed forms, and EM.

    Attributes:
        passes: The number of epochs that the fit takes, or None to go on until the loss settles.
    """

    validates = False
    needs_float64 = True
    passes: int | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.automatic_optimization = False
        self._sums: dict[str, Tensor] = {}

    def statistics(self, batch: Batch) -> dict[str, Tensor]:
        """Sums over a batch, which add up across batches and processes. No gradients are taken."""
        raise NotImplementedError

    def update(self, sums: dict[str, Tensor]) -> Tensor | float | None:
        """Set the parameters from an epoch's sums, and return the loss to log, if there is one."""
        raise NotImplementedError

    @torch.no_grad()
    def training_step(self, batch: Batch, index: int) -> None:
        # Each process is shown every batch and takes its share. One without a share still needs the shapes.
        processes = self.trainer.world_size
        mine = index % processes == self.global_rank
        if mine or (self.trainer.is_last_batch and not self._sums):
            for key, value in self.statistics(batch).items():
                self._sums[key] = self._sums.get(key, 0) + value * mine
        if self.trainer.is_last_batch:
            sums = {key: self.trainer.strategy.reduce(value, reduce_op="sum") for key, value in self._sums.items()}
            self._sums = {}
            if (loss := self.update(sums)) is not None:
                self.log("train_loss", float(loss), on_step=False, on_epoch=True, batch_size=1)
            if self.passes is not None and self.current_epoch + 1 >= self.passes:
                self.trainer.should_stop = True

    def configure_optimizers(self) -> None:
        return None
