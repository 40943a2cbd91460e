"""The model that a command runs: built from a method's config, or loaded and then adjusted."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from ..errors import TorchsarError, require, warn
from . import options

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from ..component import Component

# Config groups that a model's constructor calls by another name.
_ARGUMENTS = {"inference": "solver"}
# What the methods' configs call the whole model.
_WHOLE_MODEL = ("model", "despeckler", "multiscale", "side", "texture", "topic_segmenter")
# The likelihoods that find their own levels, or are given them. The others say nothing until they are fitted.
_READY = ("adaptive_gamma", "gamma", "rayleigh", "vehicle", "wishart")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """`--model`, `--method` and `--classes`."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="FILE|mstar", help="a model from torchsar fit, or the built-in mstar")
    choice.add_argument(
        "--method", metavar="NAME", help="a method that needs no fit: mrf (default), vehicle, classical, wishart, side"
    )
    parser.add_argument("--classes", type=options.count, metavar="K", help="number of classes, or of regions for side")


def choose_model(arguments: argparse.Namespace, method: str | None = None) -> tuple[Any, "DictConfig"]:
    """The model that the arguments ask for, on its device, and the configuration to leave beside the outputs."""
    from ..config import compose, instantiate, parse_override, read_settings
    from ..models import Model

    device, classes = options.device(arguments), getattr(arguments, "classes", None)
    recorded = read_settings(arguments.config) if arguments.config else {}
    if arguments.model or "model_file" in recorded:
        require(
            not recorded or "model_file" in recorded,
            "--config describes a model, and so does --model; give one of them",
        )
        model, config = _loaded(arguments, recorded)
    else:
        method = getattr(arguments, "method", None) or method
        values = {"classes": classes, "looks": arguments.looks, "seed": arguments.seed}
        config = compose(method, arguments.overrides, arguments.config, **values)
        likelihood = dict(map(parse_override, config.overrides)).get("likelihood")
        require(
            not config.needs_fit and likelihood in (None, *_READY),
            f"these settings need a fitted model; run torchsar fit --method {config.method} with them, "
            "then pass its model.safetensors as --model",
        )
        model = instantiate(config.model)
    if not isinstance(model, Model):
        raise TorchsarError(f"expected a whole model, not {type(model).__name__}")
    _warn_of_unused(model, arguments.overrides)
    model.check_classes(classes)
    return model.to(device).eval(), config


def _warn_of_unused(model: "Component", overrides: list[str]) -> None:
    """Every config has a likelihood, a prior and a solver, but not every model."""
    for override in overrides:
        group = re.split("[.=]", override)[0]
        if group in ("likelihood", "prior", "inference") and _ARGUMENTS.get(group, group) not in model.arguments():
            warn(f"this method has no {group}, so {override} has no effect")


def _loaded(arguments: argparse.Namespace, recorded: dict[str, Any]) -> tuple["Component", "DictConfig"]:
    """A model file with its overrides applied, after those of the earlier run that is `recorded`."""
    from omegaconf import OmegaConf

    from .. import config
    from ..models import load
    from ..models.structure import describe

    path = arguments.model or str(recorded["model_file"])
    model, overrides = load(path), config.layered(recorded.get("overrides") or (), arguments.overrides)
    settings = dict(map(config.parse_override, overrides))
    seed = settings.pop("seed", recorded.get("seed"))
    groups = {key: settings.pop(key) for key in list(settings) if config.options(key)}
    composed = config.compose(
        _method_of(model),
        [f"{group}={choice}" for group, choice in groups.items()],
        seed=seed if arguments.seed is None else arguments.seed,
        classes=len(getattr(model, "legend", None) or ()) or None,
        bands=getattr(model, "bands", None),
    )
    fitted_gain = getattr(model, "gain", None)
    # Swapped parts go first, so that `inference=gibbs inference.sweeps=9` sets the new solver's sweeps.
    for group in groups:
        require(group not in ("method", "likelihood"), f"a fitted model keeps its {group}; leave out {group}=")
        model = _changed(model, [group], config.instantiate(composed[group]))
    for key, value in settings.items():
        model = _changed(model, key.split("."), value)
    if (fitted_gain is None) != (getattr(model, "gain", None) is None):
        warn(f"the model was fitted with gain={fitted_gain or 'null'}, so its levels may not suit these images")
    record = {
        "model_file": config.literal(path),
        "overrides": config.literal(overrides),
        "seed": composed.seed,
        "despeckle_first": bool(recorded.get("despeckle_first")),
        "model": describe(model),
    }
    return model, OmegaConf.create(record)


def _method_of(model: "Component") -> str:
    """The method whose config groups can supply parts for a model."""
    return "despeckle" if type(model).__name__ == "Despeckler" else "mrf"


def _changed(model: "Component", path: list[str], value: Any) -> "Component":
    """A copy of a model with one setting, such as `prior.beta`, changed."""
    from ..component import Component

    name, *rest = path
    arguments = model.arguments()
    name = _ARGUMENTS[name] if _ARGUMENTS.get(name) in arguments else name
    if rest and name in _WHOLE_MODEL and name not in arguments:
        return _changed(model, rest, value)
    if rest and name in arguments:
        require(isinstance(arguments[name], Component), f"the model's {name} has no setting {'.'.join(rest)}")
        value = _changed(arguments[name], rest, value)
    try:
        return model.replace(**{name: value})
    except (TypeError, RuntimeError, AttributeError) as error:
        raise TorchsarError(f"{name} cannot be {value!r}: {error}") from error
