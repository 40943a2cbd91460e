"""The model that a command runs: built from a method's config, or loaded and then adjusted."""

import argparse
from typing import TYPE_CHECKING, Any

from .. import models
from ..errors import TorchsarError, require, require_count, warn
from ..extensions import import_modules
from . import options

if TYPE_CHECKING:
    from omegaconf import DictConfig


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """`--model`, `--method` and `--classes`."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="FILE|mstar", help="a model from torchsar fit, or the built-in mstar")
    choice.add_argument(
        "--method",
        metavar="NAME",
        help="a method that needs no fit: mrf (default), water, targets, vehicle, classical, wishart, side",
    )
    parser.add_argument(
        "--classes", type=options.classes, metavar="K|auto", help="number of classes, or of regions for side"
    )


def choose_model(arguments: argparse.Namespace) -> tuple[Any, "DictConfig"]:
    """The model that the arguments ask for, on its device, and the configuration to leave beside the outputs."""
    from ..config import read_settings
    from ..settings import warn_of_idle

    device, recorded = options.device(arguments), read_settings(arguments.config) if arguments.config else {}
    model, config = _loaded(arguments, recorded) if arguments.model or "model_file" in recorded else _fresh(arguments)
    warn_of_idle(model, arguments.overrides)
    if arguments.classes != "auto":
        model.check_classes(arguments.classes)
    elif "model_file" in config:
        raise TorchsarError("a fitted model keeps its classes; leave out --classes")
    return model.to(device).eval(), config


def _fresh(arguments: argparse.Namespace) -> tuple[Any, "DictConfig"]:
    from ..component import parts_of
    from ..config import compose, instantiate, with_classes

    values = {"classes": arguments.classes, "looks": arguments.looks, "seed": arguments.seed}
    values["published"] = vars(arguments).get("published", False)
    config = compose(arguments.method, arguments.overrides, arguments.config, arguments.imports, **values)
    model = None if config.needs_fit else _whole(instantiate(with_classes(config, 2).model))
    if not model or any(part.needs_fit and not part.is_fitted for part in parts_of(model)):
        remedy = f"run torchsar fit --method {config.method} with them, then pass its model.safetensors as --model"
        raise TorchsarError(f"these settings need a fitted model; {remedy}")
    return model, config


def _loaded(arguments: argparse.Namespace, recorded: dict[str, Any]) -> tuple[Any, "DictConfig"]:
    """A model file with its overrides applied, after those of the earlier run that is `recorded`."""
    from omegaconf import OmegaConf

    from .. import config
    from ..models.structure import describe

    if recorded and "model_file" not in recorded:
        raise TorchsarError("--config describes a model, and so does --model; give one of them")
    imports = import_modules(recorded.get("imports", ()), arguments.imports)
    path = arguments.model or str(recorded["model_file"])
    fitted = _whole(models.load(path))
    if vars(arguments).get("published"):
        config.require_published(fitted)
    overrides = config.layered(recorded.get("overrides") or (), arguments.overrides)
    words = config.by_key(overrides)
    seed = config.parse_override(words.pop("seed"))[1] if "seed" in words else recorded.get("seed", 0)
    seed = seed if arguments.seed is None else arguments.seed
    require_count("seed", seed, 0, config.MOST_SEED)
    model = config.adjusted(fitted, list(words.values()))
    if (fitted.gain is None) != (model.gain is None):
        warn(f"the model was fitted with gain={fitted.gain or 'null'}, so its levels may not suit these images")
    record = {
        "model_file": path,
        "imports": imports,
        "overrides": overrides,
        "seed": seed,
        "despeckle_first": bool(recorded.get("despeckle_first")),
        "model": describe(model),
    }
    return model, OmegaConf.create(config.literal(record))


def _whole(model: Any) -> Any:
    require(isinstance(model, models.Model), f"expected a whole model, not {type(model).__name__}")
    return model
