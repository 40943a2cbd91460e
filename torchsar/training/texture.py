"""Fitting a `TextureSegmenter`: a Gibbs texture for each class, and potentials that tell the classes apart."""

import itertools
import math
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.nn import functional

from ..errors import require, require_choice, require_count, require_number, warn
from ..lattice import NO_LABEL
from ..models.texture import TextureSegmenter
from ..texture import Approximation, DiscriminativeTexture, PseudoLikelihood, analytic_estimate, interactions, pursue
from ..texture.patches import class_patches
from ..texture.pursuit import start_chain
from ..texture.quantiser import varies
from ..texture.search import Interactions, fitting_window
from .batches import Batch
from .blocks import as_blocks, joined
from .data import SarDataModule
from .task import Task

_LEAST_EPOCHS = 3  # the stopping rule can hold before the averaged potentials have settled
_WEIGHT_DECAY = 0.05


class TextureTask(Task):
    """Each epoch advances every class's texture, and then takes gradient steps on crops for the likelihood.

    `configs/method/texture.yaml` explains the arguments.
    """

    validates = False
    stops_early = False

    def __init__(
        self,
        search: str = "pursuit",
        max_offset: int = 60,
        k: float = 3.0,
        families: int = 40,
        estimator: str = "stochastic",
        sweeps: int = 50,
        chain_side: int = 192,
        step: float | None = None,
        decay: float = 0.001,
        tolerance: float = 0.03,
        backend: str = "auto",
        epochs: int = 4,
        balance: float = 0.0,
        learning_rate: float = 0.01,
    ) -> None:
        super().__init__(learning_rate)
        require_choice("task.search", search, ("pursuit", "threshold"))
        require_choice("task.estimator", estimator, ("stochastic", "pseudo_likelihood"))
        require_number("task.k", k, minimum=0)
        require_number("task.balance", balance, minimum=0)
        for name, value in {"families": families, "sweeps": sweeps, "chain_side": chain_side, "epochs": epochs}.items():
            require_count(f"task.{name}", value)
        self.search, self.max_offset, self.k, self.families, self.balance = search, max_offset, k, families, balance
        self.estimator, self.sweeps, self.chain_side, self.epochs = estimator, sweeps, chain_side, epochs
        self.settings: dict[str, Any] = {"step": step, "decay": decay, "tolerance": tolerance, "backend": backend}
        self.fittings: Any = nn.ModuleList()

    def build(self, config: DictConfig, data: SarDataModule) -> None:
        super().build(config, data)
        require(
            isinstance(self.model, TextureSegmenter) and isinstance(self.model.likelihood, DiscriminativeTexture),
            "the texture method fits a TextureSegmenter with likelihood=texture; leave the likelihood as it is",
        )
        require(len(data.examples[0].image.intensity()) == 1, "textures take one band; choose it with --band")
        self.seed, self.names = data.seed, self.model.legend.names
        self.from_patches = all(
            len(e.labels[e.labels >= 0].unique()) < 2 for e in data.examples if e.labels is not None
        )
        if self.from_patches:
            # Each patch loses its own gain, and with it whatever brightness its class had.
            self.model = self.model.replace(likelihood=self.model.likelihood.replace(brightness=False))

    @torch.no_grad()
    def initialise(self, data: SarDataModule) -> None:
        generator = self._generator()
        for index, name in enumerate(self.names):
            require(
                any(varies(item.pixels[:, 0][item.targets == index]) for item in data.training),
                f"the samples of {name} are constant, so they have no texture; choose patches that show the seabed",
            )
        quantiser = self.model.textures.quantiser.fit([item.pixels for item in data.training])
        images = [quantiser(item.pixels[0, 0]) for item in data.training]
        masks = [[item.targets[0] == index for item in data.training] for index in range(len(self.names))]
        self.patches = [class_patches(images, own, generator) for own in masks]
        window: int | tuple[int, int] = self.max_offset
        for patches in self.patches:  # the classes share their families, so the smallest sets the window
            window = fitting_window(patches, window)
        self.found = [interactions(patches, quantiser.levels, window) for patches in self.patches]
        self._join([self._searched(found, generator) for found in self.found])

        sizes = torch.tensor([float(sum(mask.sum() for mask in own)) for own in masks])
        # How many patches of a class were collected says nothing about how common it is.
        self.register_buffer("weights", (sizes.mean() / sizes) ** (1 if self.from_patches else self.balance))
        if len(self.names) == 1:  # there is nothing to tell apart
            data.steps, data.batch_size = 1, 1
        data.mirror = data.mirror and not _mirror_images(self.found)
        as_blocks(data, self.model.likelihood, generator)

    def _searched(self, found: Interactions, generator: torch.Generator) -> Approximation:
        if self.search == "pursuit":
            return pursue(found, self.families, self.chain_side, generator, **self.settings)
        texture = analytic_estimate(found, found.characteristic(self.k), self.settings["step"])
        return Approximation(texture, start_chain(texture, found, self.chain_side, generator), **self.settings)

    def _join(self, searched: list[Approximation]) -> None:
        """Give every class the union of the families (Myers's equation 15), and its texture to the model."""
        self.own_offsets = [fitting.texture.offsets for fitting in searched]
        union = list(dict.fromkeys(offset for offsets in self.own_offsets for offset in offsets))
        self.model = self.model.replace(textures=self.model.textures.replace(offsets=union))
        for index, (fitting, found) in enumerate(zip(searched, self.found, strict=True)):
            fitting = fitting.widened(found, union)
            self.model.textures.members[index] = fitting.texture
            stochastic = self.estimator == "stochastic"
            self.fittings.append(fitting if stochastic else PseudoLikelihood(fitting.texture, self.patches[index]))

    def _generator(self, *key: int) -> torch.Generator:
        """Random numbers that a resumed fit repeats."""
        return torch.Generator().manual_seed(hash((self.seed, *key)) % 2**63)

    def _finished(self, index: int, epochs: int) -> bool:
        return epochs >= _LEAST_EPOCHS and self.fittings[index].converged

    def on_train_epoch_start(self) -> None:
        for index, fitting in enumerate(self.fittings):
            if not self._finished(index, self.current_epoch):
                fitting.run(self.sweeps, self._generator(self.current_epoch, index))

    def loss(self, batch: Batch) -> Tensor:
        histograms, targets = joined(batch, self._generator(self.global_step, self.global_rank, 0))
        logits, weights = -self.model.likelihood.block_energies(histograms), self.get_buffer("weights")
        total = functional.cross_entropy(logits, targets, weights, ignore_index=NO_LABEL, reduction="sum")
        return total / (targets != NO_LABEL).sum().clamp_min(1)

    def training_step(self, batch: Batch, index: int) -> Tensor | None:
        loss, misfit = self.loss(batch), max(fitting.loss for fitting in self.fittings)
        figures = {"train_loss": loss if len(self.names) > 1 else misfit, "texture_loss": misfit}
        self.log_dict(figures, on_step=False, on_epoch=True, batch_size=len(batch.pixels), sync_dist=True)
        if self.trainer.is_last_batch:
            done = self.current_epoch + 1
            trained = done >= self.epochs or len(self.names) == 1
            self.trainer.should_stop = trained and all(self._finished(k, done) for k in range(len(self.names)))
        return loss

    def configure_optimizers(self) -> Any:
        optimiser = torch.optim.AdamW(
            self.model.likelihood.parameters(), self.learning_rate, weight_decay=_WEIGHT_DECAY
        )
        steps = self.trainer.estimated_stepping_batches * min(self.epochs / (self.trainer.max_epochs or 1), 1)

        def rate(step: int) -> float:
            """A short warm-up, and a cosine down to zero."""
            return min((step + 1) / (0.15 * steps), (1 + math.cos(math.pi * min(step / steps, 1))) / 2)

        return [optimiser], [{"scheduler": torch.optim.lr_scheduler.LambdaLR(optimiser, rate), "interval": "step"}]

    def finish(self, data: SarDataModule) -> None:
        for name, fitting, typicality, patches in zip(
            self.names, self.fittings, self.model.typicalities, self.patches, strict=True
        ):
            typicality.fit(fitting.texture, patches)
            if not fitting.converged:
                warn(
                    f"the texture of {name} did not converge ({fitting.summary()}); "
                    "raise trainer.max_epochs, lower task.step, or give samples of one kind of seabed"
                )

    def report(self, folder: Path) -> list[str]:
        from ..display.texture import plot_textures

        rows, lines = {}, []
        for index, (name, fitting) in enumerate(zip(self.names, self.fittings, strict=True)):
            real, own = self.patches[index][0][: self.chain_side], self.own_offsets[index]
            # A fresh synthesis shows what the saved model does; the fit's chain has had a head start.
            simulated = fitting.texture.sample(self.chain_side, self._generator(index), self.sweeps * 3)
            rows[name] = real[:, : self.chain_side], simulated, self.found[index].panel(own)
            verdict = "converged" if fitting.converged else "NOT converged"
            lines.append(f"{name}: {len(own)} offsets, {fitting.summary()}: {verdict}")
        plot_textures(rows, self.model.textures.quantiser, folder / "textures.png")
        return [*lines, f"wrote {folder / 'textures.png'}"]


def _mirror_images(classes: list[Interactions]) -> bool:
    """Whether mirroring one class makes it much more like another, as with ripples that differ only in direction."""
    maps = [found.distances()[1:] for found in classes]
    return any((a.flip(1) - b).norm() < (a - b).norm() / 2 for a, b in itertools.combinations(maps, 2))
