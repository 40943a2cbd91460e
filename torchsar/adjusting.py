"""Overrides on a model that exists already: it becomes a tree of settings, and then follows what changed in that."""

from collections.abc import Sequence
from typing import Any

from omegaconf import OmegaConf
from torch import Tensor, nn

from .component import Component
from .config import instantiate, option, split_choices
from .errors import TorchsarError, require
from .legend import Legend
from .models import Model
from .settings import address, change, lacks_solver, literal, one_line_errors, override


def settings_of(part: Any) -> Any:
    """A model's arguments as a tree of settings. Its parts have no `_target_`, which would mean a new one."""
    if isinstance(part, Component):
        return {name: settings_of(value) for name, value in part.arguments().items()}
    if isinstance(part, Legend):
        return {"_target_": "torchsar.Legend", "names": list(part.names), "values": list(part.values)}
    if isinstance(part, list | tuple):
        return [settings_of(item) for item in part]
    return part.tolist() if isinstance(part, Tensor) else type(part).__name__ if isinstance(part, nn.Module) else part


def adjusted(model: Model, overrides: Sequence[str]) -> Model:
    """A copy of a model with overrides applied as `compose` applies them. It keeps what was fitted."""
    config = OmegaConf.create({"model": literal(settings_of(model))})
    with one_line_errors():
        choices, changes = split_choices(overrides)
        if "inference" not in choices and lacks_solver(config, overrides):
            choices["inference"] = "mean_field"
        context = {"classes": len(model.legend or ()), "bands": model.bands or 1, "looks": None, "seed": 0}
        for group, choice in choices.items():
            require(group not in ("method", "likelihood"), f"a fitted model keeps its {group}; leave out {group}=")
            part = OmegaConf.create(context | {group: option(group, choice)})[group]
            change(config, address(config, group), OmegaConf.to_container(part, resolve=True))
        override(config, changes)
        return _rebuilt(model, OmegaConf.to_container(config.model, resolve=True))


def _rebuilt(part: Any, settings: Any) -> Any:
    """A part with the settings that differ from its own replaced, or else a new part or value."""
    if not isinstance(settings, dict) or "_target_" in settings or not isinstance(part, Component):
        return instantiate(OmegaConf.create({"value": literal(settings)}))["value"]
    arguments, own = part.arguments(), settings_of(part)
    changes = {k: _rebuilt(arguments.get(k), value) for k, value in settings.items() if value != own.get(k, ...)}
    try:
        return part.replace(**changes)
    except (TypeError, RuntimeError, AttributeError) as error:
        raise TorchsarError(
            f"{', '.join(changes)} cannot be {', '.join(map(repr, changes.values()))}: {error}"
        ) from error
