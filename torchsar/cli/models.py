"""The model that a command runs: built from a method's config, or loaded and then adjusted."""

import argparse
from typing import TYPE_CHECKING, Any

from ..errors import TorchsarError, require
from . import options

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from ..component import Component

# Config groups that a model's constructor calls by another name.
_ARGUMENTS = {"inference": "solver"}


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
    from ..config import compose, instantiate

    device, classes = options.device(arguments), getattr(arguments, "classes", None)
    if arguments.model:
        model, config = _loaded(arguments)
    else:
        method = getattr(arguments, "method", None) or method
        values = {"classes": classes, "looks": arguments.looks, "seed": arguments.seed}
        config = compose(method, arguments.overrides, arguments.config, **values)
        require(
            not config.needs_fit,
            f"the method {config.method} needs a fitted model; run torchsar fit --method {config.method}, "
            "then pass its model.safetensors as --model",
        )
        model = instantiate(config.model)
    legend = getattr(model, "legend", None)
    if classes and legend and len(legend) != classes:
        raise TorchsarError(f"this model has {len(legend)} classes, not {classes}; leave out --classes")
    return model.to(device).eval(), config


def _loaded(arguments: argparse.Namespace) -> tuple["Component", "DictConfig"]:
    from omegaconf import OmegaConf

    from .. import config
    from ..models import load
    from ..models.structure import describe

    require(not arguments.config, "--config describes a model, and so does --model; give one of them")
    model = load(arguments.model)
    settings = dict(map(config.parse_override, arguments.overrides))
    seed = settings.pop("seed", None)
    groups = {key: settings.pop(key) for key in list(settings) if config.options(key)}
    composed = config.compose(
        _method_of(model),
        [f"{group}={choice}" for group, choice in groups.items()],
        seed=seed if arguments.seed is None else arguments.seed,
    )
    # Swapped parts go first, so that `inference=gibbs inference.sweeps=9` sets the new solver's sweeps.
    for group in groups:
        require(group not in ("method", "likelihood"), f"a fitted model keeps its {group}; leave out {group}=")
        model = _changed(model, [group], config.instantiate(composed[group]))
    for key, value in settings.items():
        model = _changed(model, key.split("."), value)
    record = {"model_file": str(arguments.model).replace("${", r"\${"), "seed": composed.seed, "model": describe(model)}
    return model, OmegaConf.create(record)


def _method_of(model: "Component") -> str:
    """The method whose config groups can supply parts for a model."""
    return "despeckle" if type(model).__name__ == "Despeckler" else "mrf"


def _changed(model: "Component", path: list[str], value: Any) -> "Component":
    """A copy of a model with one setting, such as `prior.beta`, changed."""
    from ..component import Component

    name, *rest = path
    arguments = model.arguments()
    name = name if name in arguments else _ARGUMENTS.get(name, name)
    if rest and name == "model" and name not in arguments:
        return _changed(model, rest, value)
    if rest and name in arguments:
        require(isinstance(arguments[name], Component), f"the model's {name} has no setting {'.'.join(rest)}")
        value = _changed(arguments[name], rest, value)
    try:
        return model.replace(**{name: value})
    except (TypeError, RuntimeError, AttributeError) as error:
        raise TorchsarError(f"{name} cannot be {value!r}: {error}") from error
