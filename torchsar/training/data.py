"""The Lightning data module: from files to batches."""

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from ..errors import require, require_choice, require_count, require_counts, require_number
from ..image import SarImage, turned
from ..io.folders import Paths
from ..io.raster import blaming
from ..lattice import NO_LABEL, block_labels, counts_of
from ..legend import Legend
from ..models import Model
from ..models.inputs import FittedOn, first_names, matched
from .batches import FLIPS, Batch, Item, mosaic, random_crop, stack, whole_batches
from .examples import Example, ExampleReader
from .halves import halves
from .shelf import Lazy, chosen, shelved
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
    training: Sequence[Item] | None = None


class SarDataModule(LightningDataModule):
    """Images and their labels, which load as they are needed. `configs/data/default.yaml` explains the arguments.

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
        flips: Sequence[str] = (),
        focus: float = 0.0,
    ) -> None:
        super().__init__()
        require_counts("data.", steps=steps, batch_size=batch_size, window=window, windows=windows)
        require_count("data.crop", crop, optional=True)
        require_count("seed", seed, 0)
        require_number("data.validation", validation, minimum=0, maximum=0.5)
        require_number("data.focus", focus, minimum=0, maximum=1)
        self.flips, self.focus = _listed(flips), focus
        for name in self.flips:
            require_choice("each of data.flips", name, FLIPS)
        self.reader = ExampleReader(_listed(images), _listed(labels), dict(reading or {}), window, windows, seed)
        self.ignore, self.names, self.class_folders = _listed(ignore), _listed(names), class_folders
        for value in self.ignore:
            require(isinstance(value, int), f"ignore must be a whole number, or a list of them, not {value!r}")
        self.seed, self.validation, self.mirror = seed, validation, mirror
        self.crop, self.steps, self.batch_size = crop, steps, batch_size
        self.class_field, self.background = class_field, background
        self.classes, self.shared = classes, False
        self.examples: Sequence[Example] = []
        self.legend: Legend | None = None
        self.training: Sequence[Item] = []
        self.held_out: Sequence[Item] = []
        self._all: Sequence[Item] = []
        self._known: dict[object, tuple[Sequence[Item], Any]] = {}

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

    def give(self, pairs: Iterator[tuple[SarImage, Any]]) -> None:
        """Before `load`: take images, each with its label values or None, in place of files."""
        first = next(pairs)
        pairs = itertools.chain([first], pairs)
        if one_class := first[1] is None and self.class_folders:  # as the files of one folder would be
            pairs = ((image, np.zeros(image.shape, int)) for image, _ in pairs)
        self.reader.given, self.class_folders = pairs, False
        self.reader.labels = ["in memory"] * (one_class or first[1] is not None)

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
        scenes = itertools.groupby(self.alike(model), lambda example: example.path)
        first: dict[int, Path] = {}

        def prepared() -> Iterator[Item]:
            for path, windows in scenes:
                for bands, item in _prepared(list(windows), model, len(self.legend or ())):
                    first.setdefault(bands, path)
                    expected, other = next(iter(first.items()))
                    require(
                        len(first) == 1,
                        f"{path}: it has {bands} band(s) and {other} has {expected}; choose with --band",
                    )
                    yield item

        items = shelved(prepared(), self.reader.folder)
        self.training, self.held_out = split(items, self.validation if validate else 0, self._generator())
        self.shared, self._all = shared, items

    def alike(self, model: Model) -> Sequence[Example]:
        """The examples, each with the bands of the model's last fit, or else of the first named one, by their names."""
        like = model.fitted_on or FittedOn(first_names((example.image for example in self.examples), model.variable))

        def load(index: int) -> Example:
            with blaming((example := self.examples[index]).path):
                return replace(example, image=matched(example.image, like, model.variable, None))

        return Lazy(load, range(len(self.examples)))

    def halves(self) -> list[Self]:
        """Two copies that each hold out half of the labels; none if those cannot be halved."""
        folds = []
        for training, held_out in halves(self.training, len(self.legend or ())):
            folds.append(fold := copy.copy(self))
            fold.training, fold.held_out = training, held_out
        return folds

    def reunited(self) -> Self:
        """A copy that holds nothing out."""
        whole = copy.copy(self)
        whole.training, whole.held_out = self._all, []
        return whole

    def counts(self) -> Tensor:
        """`(N, K)`: the pixels of each class in each training image."""
        classes = len(self.legend or ())
        return self._of_training("counts", lambda items: counts_of((item.targets for item in items), classes))

    def configured(self, settings: Mapping[str, Any]) -> None:
        """Take the settings of crops and batches that a plan has worked out."""
        vars(self).update({name: settings[name] for name in ("crop", "steps", "flips", "focus") if name in settings})

    def following(self, plan: Plan) -> Self:
        """A copy that serves batches as a task's plan asks. It shares the images."""
        planned = copy.copy(self)
        vars(planned).update({name: value for name, value in plan._asdict().items() if value is not None})
        return planned

    def batches(self) -> Iterator[Batch]:
        """The whole training images, in order."""
        return map(stack, self._whole())

    def some(self, pixels: int) -> Sequence[Item]:
        """Training images: one for each class, and then evenly spread ones up to about so many pixels."""
        richest = set(self.counts().argmax(0).tolist()) if self.legend else set()
        stride = -(-int(self._sizes().prod(1).sum()) // pixels)
        return chosen(self.training, sorted(richest.union(range(0, len(self.training), stride))))

    def sample(self, pixels: int = 2**20) -> Batch:
        """`some` training images as one mosaic."""
        return mosaic(list(self.some(pixels)))

    def train_dataloader(self) -> "_Loader":
        whole = len(self._whole())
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
        side = min(self.crop or 1, int(self._sizes().max()))
        weights = (self.counts().sum(1).clamp_min(1) if self.legend else self._sizes().prod(1)).double()
        focused = round(self.focus * self.batch_size) if self.legend else 0
        for _ in range(self.steps):
            drawn = torch.multinomial(weights, self.batch_size, replacement=True, generator=generator).tolist()
            places = [(index, None) for index in drawn[focused:]] + [self._rare(generator) for _ in range(focused)]
            yield stack([random_crop(self.training[i], side, self.mirror, generator, k, self.flips) for i, k in places])

    def _rare(self, generator: torch.Generator) -> tuple[int, int]:
        """An image, and a class in it. Rare classes are favoured, and so are small objects."""
        counts = self.counts().double()
        label = int(torch.multinomial(counts.sum(0).rsqrt().nan_to_num(posinf=0), 1, generator=generator))
        return int(torch.multinomial(counts[:, label].sqrt(), 1, generator=generator)), label

    def _whole(self) -> list[Sequence[Item]]:
        return self._of_training(self.batch_size, lambda items: whole_batches(items, self.batch_size))

    def _sizes(self) -> Tensor:
        return self._of_training("sizes", lambda items: torch.tensor([item.pixels.shape[-2:] for item in items]))

    def _of_training(self, key: object, measure: Callable[[Sequence[Item]], Any]) -> Any:
        """Something that takes a pass over the training images, kept until those change."""
        if key not in self._known or self._known[key][0] is not self.training:
            self._known = self._known | {key: (self.training, measure(self.training))}  # copies keep their own
        return self._known[key][1]

    def _shuffled(self) -> Iterator[Batch]:
        epoch, rank, processes = self._position()
        generator = self._generator(epoch, processes)
        order = torch.randperm(len(self.training), generator=generator)
        groups = whole_batches(chosen(self.training, order.tolist()), self.batch_size)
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
    """An epoch of batches. The images are decoded already, so worker processes would only cost time."""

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


@torch.no_grad()
def _prepared(windows: Sequence[Example], model: Model, classes: int) -> Iterator[tuple[int, Item]]:
    """The windows of one scene, or one image, as a model's parts take them, after their bands. A scene has one gain."""
    pixels = model.normalised(torch.cat([window.convert(model.variable) for window in windows], 1)[None])
    for window, part in zip(windows, pixels.chunk(len(windows), 2), strict=True):
        turns, direction = model.turns(window.image), "up" if model.look_direction else window.image.look_direction
        targets = block_labels(turned(_targets(window), turns), model.multilook, max(classes, 1))
        yield part.shape[1], Item(model.multilooked(turned(part, turns)), targets, direction)


def _targets(example: Example) -> Tensor:
    if example.reference is not None:
        return example.reference.intensity()[None]
    return torch.full((1, *example.image.shape), NO_LABEL) if example.labels is None else example.labels[None]
