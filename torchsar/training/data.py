"""The Lightning data module: from files to batches."""

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from ..errors import require, require_count, require_counts, require_number
from ..image import turned
from ..io.folders import Paths
from ..io.raster import blaming
from ..lattice import NO_LABEL
from ..legend import Legend
from ..models import Model
from ..models.inputs import FittedOn, first_names, matched
from .batches import Batch, Item, mosaic, random_crop, stack, whole_batches
from .examples import Example, ExampleReader
from .split import split


class Plan(NamedTuple):
    """The data that a task wants. Whatever it leaves as None stays as it was configured.

    `epochs` counts if `trainer.max_epochs` is null. Batches are drawn from `training` in place of the images.
    """

    crop: int | None = None
    steps: int | None = None
    batch_size: int | None = None
    mirror: bool | None = None
    epochs: int | None = None
    training: list[Item] | None = None


class SarDataModule(LightningDataModule):
    """Images and their labels, in memory. `configs/data/default.yaml` explains the arguments.

    Attributes:
        examples: After `load`: the images as they were read; a large scene as several windows.
        legend: After `load`: the classes of the labels, or None without labels.
        training: After `prepare`: the training images as the model takes them.
        held_out: The same for validation.
    """

    def __init__(
        self,
        images: Paths,
        labels: Paths = (),
        ignore: int | Sequence[int] | None = None,
        seed: int = 0,
        names: Sequence[str] | None = None,
        classes: int | None = None,
        class_folders: bool = False,
        validation: float = 0.15,
        crop: int | None = None,
        steps: int = 50,
        batch_size: int = 8,
        mirror: bool = True,
        window: int = 512,
        windows: int = 16,
        reading: Mapping[str, Any] | None = None,
        class_field: str | None = None,
        background: bool = False,
    ) -> None:
        super().__init__()
        require_counts("data.", steps=steps, batch_size=batch_size, window=window, windows=windows)
        require_count("data.crop", crop, optional=True)
        require_count("seed", seed, 0)
        require_number("data.validation", validation, minimum=0, maximum=0.5)
        self.reader = ExampleReader(_listed(images), _listed(labels), dict(reading or {}), window, windows, seed)
        self.ignore, self.names, self.class_folders = _listed(ignore), _listed(names), class_folders
        for value in self.ignore:
            require(isinstance(value, int), f"ignore must be a whole number, or a list of them, not {value!r}")
        self.seed, self.validation, self.mirror = seed, validation, mirror
        self.crop, self.steps, self.batch_size = crop, steps, batch_size
        self.class_field, self.background = class_field, background
        self.classes, self.shared = classes, False
        self.examples: list[Example] = []
        self.legend: Legend | None = None
        self.training: list[Item] = []
        self.held_out: list[Item] = []

    @property
    def labelled(self) -> bool:
        """Whether labels were given, as files or as folders."""
        return bool(self.reader.labels) or self.class_folders

    @property
    def named(self) -> bool:
        """Whether the user named the classes."""
        return bool(self.names) or (self.class_folders and not self.reader.labels)

    @property
    def bands(self) -> int:
        """The number of bands of the first image."""
        return len(self.examples[0].image.pixels)

    def load(self, targets: str = "optional") -> None:
        """Read the files. `targets` is the task's."""
        if targets == "images":
            self.examples = self.reader.with_references()
        elif self.reader.labels:
            self.examples, self.legend = self.reader.with_labels(self.ignore, self.class_field, self.background)
        elif self.class_folders:
            self.examples, self.legend = self.reader.by_folder()
        else:
            require(targets != "labels", "this method learns from labels; give them with --labels")
            self.examples = self.reader.unlabelled()
        if self.legend is None:
            require(not self.names, "class names need labels; give --labels, or leave the names out")
            return
        values, expected = self.legend.values, len(self.names) or self.classes or len(self.legend)
        found = f"the labels hold {len(values)} classes ({', '.join(map(str, values))})"
        require(expected <= len(values), f"{found}, so one of your {expected} has no pixels; label it or leave it out")
        require(expected == len(values), f"{found}, not {expected}; pass --ignore for values that are no class")
        self.legend = Legend(self.names or self.legend.names, values)

    def prepare(self, model: Model, validate: bool = True, shared: bool = False) -> None:
        """Convert the examples as a model takes them, and hold some out if told to `validate`.

        If `shared`, every process is shown all the whole images, in order, instead of its own random share.
        """
        examples = self.alike(model)
        scenes = itertools.groupby(examples, lambda example: example.path)
        items = [item for _, windows in scenes for item in _prepared(list(windows), model)]
        for example, item in zip(examples, items, strict=True):
            bands, expected = item.pixels.shape[1], items[0].pixels.shape[1]
            found = f"{example.path}: it has {bands} band(s) and {examples[0].path} has {expected}"
            require(bands == expected, f"{found}; choose with --band")
        self.training, self.held_out = split(items, self.validation if validate else 0, self._generator())
        self.shared = shared

    def alike(self, model: Model) -> list[Example]:
        """The examples, each with the bands that the first named one gives a model, found by their names."""
        like, examples = FittedOn(first_names((example.image for example in self.examples), model.variable)), []
        for example in self.examples:
            with blaming(example.path):
                examples.append(replace(example, image=matched(example.image, like, model.variable, None)))
        return examples

    def following(self, plan: Plan) -> Self:
        """A copy that serves batches as a task's plan asks. It shares the images."""
        planned = copy.copy(self)
        vars(planned).update({name: value for name, value in plan._asdict().items() if value is not None})
        return planned

    def batches(self) -> Iterator[Batch]:
        """The whole training images, in order."""
        return map(stack, whole_batches(self.training, self.batch_size))

    def sample(self, pixels: int = 2**20) -> Batch:
        """Training images as one mosaic: one for each class, and then evenly spread ones up to about `pixels`."""
        items = self.training
        classes = range(len(self.legend or ()))
        chosen = {max(range(len(items)), key=lambda i: int((items[i].targets == k).sum())) for k in classes}
        stride = -(-sum(item.pixels[0, 0].numel() for item in items) // pixels)
        return mosaic([items[index] for index in sorted(chosen.union(range(0, len(items), stride)))])

    def train_dataloader(self) -> "_Loader":
        whole = len(whole_batches(self.training, self.batch_size))
        if self.shared:
            return _Loader(whole, self.batches)
        if self.crop is not None:
            return _Loader(self.steps, self._crops)
        return _Loader(-(-whole // self._position()[2]), self._shuffled)

    def val_dataloader(self) -> "_Loader":
        groups = whole_batches(self.held_out, self.batch_size)
        return _Loader(len(groups), lambda: map(stack, groups))

    def _crops(self) -> Iterator[Batch]:
        generator = self._generator(*self._position())
        side = min(self.crop or 1, max(max(item.pixels.shape[-2:]) for item in self.training))
        weights = torch.tensor([_informative(item) for item in self.training], dtype=torch.float64)
        for _ in range(self.steps):
            chosen = torch.multinomial(weights, self.batch_size, replacement=True, generator=generator)
            yield stack([random_crop(self.training[index], side, self.mirror, generator) for index in chosen])

    def _shuffled(self) -> Iterator[Batch]:
        epoch, rank, processes = self._position()
        generator = self._generator(epoch, processes)
        order = torch.randperm(len(self.training), generator=generator)
        groups = whole_batches([self.training[index] for index in order], self.batch_size)
        order = torch.randperm(len(groups), generator=generator)
        # Processes must take equally many steps, so the last round starts over.
        for start in range(0, len(groups), processes):
            yield stack(groups[order[(start + rank) % len(groups)]])

    def _position(self) -> tuple[int, int, int]:
        """The epoch, this process's rank, and the number of processes."""
        trainer = self.trainer
        return (0, 0, 1) if trainer is None else (trainer.current_epoch, trainer.global_rank, trainer.world_size)

    def _generator(self, *key: int) -> torch.Generator:
        """Random numbers that depend on nothing but the seed and the key, so that a resumed fit repeats them."""
        return torch.Generator().manual_seed(int(np.random.SeedSequence([self.seed, *key]).generate_state(1)[0]))


@dataclass
class _Loader:
    """An epoch of batches. The images are in memory, so worker processes would only cost time."""

    length: int
    batches: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        return self.batches()


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def _informative(item: Item) -> int:
    """The number of labelled pixels; a little for an image that has none."""
    return item.targets.numel() if item.targets.is_floating_point() else max(int((item.targets >= 0).sum()), 1)


@torch.no_grad()
def _prepared(windows: Sequence[Example], model: Model) -> Iterator[Item]:
    """The windows of one scene, or one whole image, as a model's parts take them. A scene has one gain."""
    pixels = model.normalised(torch.cat([window.convert(model.variable) for window in windows], 1)[None])
    for window, part in zip(windows, pixels.chunk(len(windows), 2), strict=True):
        turns, direction = model.turns(window.image), "up" if model.look_direction else window.image.look_direction
        yield Item(turned(part, turns), turned(_targets(window), turns), direction)


def _targets(example: Example) -> Tensor:
    if example.reference is not None:
        return example.reference.intensity()[None]
    return torch.full((1, *example.image.shape), NO_LABEL) if example.labels is None else example.labels[None]
