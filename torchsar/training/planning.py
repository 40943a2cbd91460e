"""Working out a fit's settings from its labelled images, as nnU-Net does (Isensee and others, 2021)."""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from omegaconf import DictConfig, OmegaConf, open_dict
from torch import Tensor

from ..config import compose
from ..image import turned
from ..lattice import counts_of
from ..likelihoods import ContextNet, Network
from ..models import Model
from ..models.segmenter import MarkovModel
from ..settings import by_key
from ..texture import DiscriminativeTexture
from .data import SarDataModule
from .survey import Labelled, Survey
from .task import configured_model

_SURVEYED_IMAGES, _SURVEYED_PIXELS = 48, 2**23
_LEAST_SIDE = 144  # of a multilooked image, so that crops still have room to move
_CLEARLY = 0.7  # an error below this share of another is clearly less
_PREVAILS, _RARE = 0.6, 0.1  # shares of the pixels
_ELONGATED = 1.25
_OTHER_GRAIN = 2.0  # the ratio of roughness that four times the looks would give
_STRETCH = 0.4  # a shadow's length goes with 1 / tan(depression), so this covers 12 to 23 degrees from 17
_CROP, _WIDTH, _LARGE_SIDE = 128, 16, 192
_FEWEST_STEPS, _REHEARSED_STEPS, _MOST_STEPS = 150, 550, 1100  # the most is for crops of full size
_FEW_IMAGES, _IMAGE_PIXELS = 12, 2**18  # a larger image counts as several
_MANY_IMAGES, _REFIT = 100, 0.15  # with fewer, the held-out images are missed, and a share of the steps goes to them
_WITHOUT_LAW = 100_000  # labelled blocks; with fewer, the penalty holds the network back, and the law does the work
_LARGE_NETWORK = 10**6  # parameters


class Choice(NamedTuple):
    """One line of a plan: its subject, the values of its settings by their keys, and why."""

    subject: str
    settings: dict[str, Any]
    reason: str


def planned(config: DictConfig, data: SarDataModule, given: Model | None) -> tuple[DictConfig, list[str]]:
    """A copy of the config with the settings of `config.plan` worked out, and lines that tell them.

    A setting that the user has changed stays, and so do those of a `given` model.
    """
    config, keys = copy.deepcopy(config), _open_keys(config)
    with open_dict(config):
        config.plan = []  # the values now stand in the config, so it repeats this fit
    model = (given or configured_model(config)) if keys and data.legend else None
    if not isinstance(model, MarkovModel):
        return config, []
    if given is not None:
        keys = {key for key in keys if key.startswith(("data.", "task.", "trainer."))}
    lines = []
    for subject, settings, reason in _Planner(config, data, model, given is not None).choices():
        taken = {key: value for key, value in settings.items() if key in keys and _exists(config, key)}
        for key, value in taken.items():
            above, _, name = key.rpartition(".")
            OmegaConf.select(config, above)[name] = value
        words = " ".join(
            f"{key}={'null' if value is None else str(value).lower()}".translate({32: None, 39: None})
            for key, value in taken.items()
        )
        lines += [f"  {subject + ':':10}{words}  ({reason})"] * bool(taken)
    return config, ["plan; pass any of these settings to change it:", *lines] if lines else []


def _open_keys(config: DictConfig) -> set[str]:
    """Those of `config.plan` that a program has not changed. `compose` has taken off those that were overridden."""
    if not config.get("plan"):
        return set()
    usual = compose(config.get("method", "learned"))
    usual.classes, usual.bands = config.classes, config.bands  # other settings link to these
    return {key for key in config.plan if OmegaConf.select(config, key) == OmegaConf.select(usual, key)}


def _exists(config: DictConfig, key: str) -> bool:
    return OmegaConf.select(config, key, default=...) is not ...


def _surveyed(data: SarDataModule, model: MarkovModel) -> tuple[Tensor, Survey]:
    """The pixels `(N, K)` of each class in each image, and a survey of some images, which hold every class."""
    classes, examples = len(data.legend or ()), data.alike(model)
    sizes: list[int] = []

    def labellings() -> Iterator[Tensor]:  # one pass, since each example may have to be loaded
        for example in data.examples:
            if example.labels is not None:
                sizes.append(example.labels.numel())
                yield example.labels

    counts = counts_of(labellings(), classes)
    step = math.ceil(max(len(sizes) / _SURVEYED_IMAGES, sum(sizes) / _SURVEYED_PIXELS))
    images: list[Labelled] = []
    for index in sorted({*range(0, len(counts), step), *counts.argmax(0).tolist()}):
        example = examples[index]
        x, turns = example.convert("intensity")[None].float(), model.turns(example.image)
        if not images or x.shape[1] == images[0][0].shape[1]:  # other bands are refused later, with the file's name
            images.append((turned(x, turns), turned(example.labels[None], turns)))
    return counts, Survey(images, classes)


class _Planner:
    """Each choice is made once those before it stand in the config."""

    def __init__(self, config: DictConfig, data: SarDataModule, model: MarkovModel, given: bool) -> None:
        self.config, self.model, self.given, self.names = config, model, given, (data.legend or model.legend).names
        self.counts, self.survey = _surveyed(data, model)
        self.knows_track = bool(model.look_direction or data.examples[0].image.look_direction)
        self.module = model.likelihood.module if isinstance(model.likelihood, Network) else None
        self.is_texture = isinstance(model.likelihood, DiscriminativeTexture)
        self.shares = self.counts.sum(0) / self.counts.sum()
        self.has_objects = bool(self.shares.min() < _RARE and self.shares.max() > 1 - 2 * _RARE)

    def choices(self) -> Iterator[Choice]:
        """The plan."""
        if self.is_texture or (self.module is not None and self.model.variable == "intensity"):
            yield self._scale()
        yield self._gain()
        if self.is_texture and "epochs" in self.config.task:
            # Every class has the offsets of all, so an epoch's cost grows with the square of their number.
            epochs = max(min(180 // len(self.names) ** 2, 20), self.config.task.epochs)
            yield Choice("length", {"trainer.max_epochs": epochs}, f"at most, for {len(self.names)} textures")
            return
        if isinstance(self.module, ContextNet):
            if self.multilook > 1 and not self.has_objects and self.config.likelihood.get("features") == "log":
                yield self._areas()
            yield self._network()
        yield self._crops()
        if not self.knows_track:
            yield self._flips()
        elif self.has_objects:
            yield Choice("shadows", {"task.stretch": _STRETCH}, "their lengths change with the angle and the object")
        yield self._length()
        yield self._descent()

    @property
    def multilook(self) -> int:
        return self.model.multilook if self.given else self.config.model.get("multilook", 1)

    @property
    def side(self) -> int:
        return -(-self.survey.side // self.multilook)

    @property
    def labelled(self) -> int:
        return int(self.counts.sum()) // self.multilook**2

    @property
    def has_few_images(self) -> bool:
        return self.images(self.labelled) < _FEW_IMAGES

    @property
    def refit(self) -> float:
        holds_out = self.config.data.validation and not self.rehearses
        return _REFIT if holds_out and self.images(self.labelled) < _MANY_IMAGES else 0.0

    @property
    def rehearses(self) -> bool:
        return self.has_few_images and self.steps <= _REHEARSED_STEPS

    @property
    def differs_in_grain(self) -> bool:
        """Whether the images differ in their speckle, and the model is not meant to read classes from it."""
        rough = getattr(self.model.likelihood, "roughness", False) or self.config.likelihood.get("roughness")
        if rough or self.model.variable != "intensity":
            return False
        return self.survey.grain_spread(self.multilook, int(self.shares.argmax())) > _OTHER_GRAIN

    def images(self, pixels: int) -> int:
        """The number of labelled images, or of those that so many labelled pixels would fill."""
        return max(int((self.counts.sum(1) > 0).sum()), pixels // _IMAGE_PIXELS)

    def _scale(self) -> Choice:
        """Blocks of 2 from a width of 10 pixels, of 4 from 40, and of 8 from 160."""
        width, label = self.survey.widths.nan_to_num(math.inf, math.inf).min(0)
        if not width.isfinite():
            return Choice("scale", {"model.multilook": 1}, "no image shows a border between classes")
        side = 2 ** int(math.log2(max(min(math.sqrt(width / 2.5), self.survey.side / _LEAST_SIDE, 16), 1)))
        reason = f"{self.names[int(label)]} is about {width:.0f} pixels across, in images of {self.survey.side}"
        while side > 1 and (errors := self.survey.texture_errors(side))[0] < _CLEARLY * errors[1]:
            side, reason = side // 2, "the classes differ in fine texture"
        return Choice("scale", {"model.multilook": side}, reason)

    def _gain(self) -> Choice:
        """The median is a gain only if it always falls in one class. A few images of areas cannot show that."""
        own = "mean" if self.has_few_images and not (self.has_objects or self.is_texture) else "median"
        label, mixed = int(self.shares.argmax()), (self.counts > 0).sum(1).max() > 1
        shares = torch.stack([(y == label).sum() / x[:, 0].isfinite().sum() for x, y in self.survey.images])
        if mixed and (shares > _PREVAILS).float().mean() >= 0.9:
            return Choice("gain", {"model.gain": own}, f"{self.names[label]} fills most of each image")
        if self.is_texture and (not mixed or len(self.counts) < _FEW_IMAGES):
            return Choice("gain", {"model.gain": "median"}, "few images or patches say little of their levels")
        plain, levelled = self.survey.gain_errors(self.multilook)
        if levelled < math.sqrt(_CLEARLY) * plain:
            return Choice("gain", {"model.gain": own}, "the images differ in gain")
        level = float(f"{self.survey.level.item():.3g}")
        return Choice("gain", {"model.gain": level}, "fixed, since an image's median follows its content")

    def _areas(self) -> Choice:
        """The mean of a block has many looks, so a speckle law is sure of any brightness, and hard to overrule."""
        settings: dict[str, Any] = {"likelihood.roughness": True}
        if self.labelled >= _WITHOUT_LAW and "likelihood" not in by_key(self.config.get("overrides", ())):
            settings["likelihood.law"] = None
        return Choice("texture", settings, "wide areas differ in more than the means of their blocks")

    def _network(self) -> Choice:
        wide = self.survey.widths.min() > 16 * self.multilook
        levels = 3 if wide or self.side >= _LARGE_SIDE else 2 if self.side >= 64 else 1
        settings = {"levels": levels, "width": max(_WIDTH, 8 * math.ceil(len(self.names) / 4)), "dilations": [1]}
        if self.config.likelihood.get("roughness"):
            settings["bands"] = 2 * self.config.bands
        reason = f"it sees {ContextNet(1, 1, 1, [1], levels=levels).reach * self.multilook} pixels far"
        return Choice("network", {f"likelihood.module.{key}": value for key, value in settings.items()}, reason)

    def _crops(self) -> Choice:
        share, label = self.shares.min(0)
        crop = min(_CROP, max(32 * math.ceil(0.75 * self.side / 32), 64))
        settings = {"data.crop": crop, "data.focus": 0.5 * bool(share < _RARE and crop < 0.75 * self.side)}
        return Choice("crops", settings, f"{self.names[int(label)]} has {share:.1%} of the labels")

    def _flips(self) -> Choice:
        def chance(flip: str) -> float:
            """A few objects have a heading by accident, and a few swaths a side. Areas owe an axis to the sensor."""
            return 1.02 + (1 if self.has_objects else 0.15 if flip == "diagonal" else 0.35) / len(self.survey.images)

        errors = self.survey.flip_errors(self.multilook)
        flips = [name for name, (plain, blind) in errors.items() if blind < chance(name) * plain + 0.002]
        if not ({"horizontal", "vertical"} <= set(flips) and (self.has_objects or self.survey.elongation < _ELONGATED)):
            flips = [name for name in flips if name != "diagonal"]
        reason = "direction tells nothing" if len(flips) == len(errors) else "others would hide what direction tells"
        return Choice("flips", {"data.flips": flips}, reason)

    @property
    def steps(self) -> int:
        most = _MOST_STEPS * min((_CROP / (self.config.data.crop or _CROP)) ** 2, 2)
        pixels = int(self.counts.sum())
        return max(round(min(0.75 * math.sqrt(pixels), 110 * math.sqrt(self.images(pixels)), most)), _FEWEST_STEPS)

    def _length(self) -> Choice:
        epochs = math.ceil(self.steps / (1 + self.refit) / self.config.data.steps)
        settings = {"trainer.max_epochs": epochs, "task.refit": self.refit}
        return Choice("length", settings, f"{self.steps} steps for {self.labelled:,} labels")

    def _descent(self) -> Choice:
        few = self.has_few_images
        settings: dict[str, Any] = {
            "jitter": 1.5 * few,
            "grain": 3.0 * (few and not self.has_objects and self.differs_in_grain),
            "zoom": 0.6 * (few and self.has_objects and not self.knows_track),
            "patchwork": few and not (self.has_objects or self.knows_track),
            "rehearse": self.rehearses,
        }
        if self.model.is_fitted:
            settings |= {"optimiser": "adam", "learning_rate": 0.003, "penalty": 0.0}
        elif isinstance(self.module, ContextNet):
            settings |= {"optimiser": "soap", "learning_rate": 0.01}
        elif self.module is not None and sum(p.numel() for p in self.module.parameters()) > _LARGE_NETWORK:
            settings |= {"optimiser": "adam", "learning_rate": 0.001, "penalty": 0.0}
        reason = "it goes on from a fit" if self.model.is_fitted else f"{'few' if few else 'many'} images"
        return Choice("descent", {f"task.{key}": value for key, value in settings.items()}, reason)
