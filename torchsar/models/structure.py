"""Components as JSON, and back. A description can only name components and common layers, never other code."""

import dataclasses
import importlib
import sys
from collections import OrderedDict
from typing import Any

import torch
from torch import Tensor, nn

from ..component import Component
from ..errors import TorchsarError
from ..legend import Legend
from ..moved import as_released
from .layers import LAYERS, build_layer, layer_arguments


def describe(value: Any, foreign: list[nn.Module] | None = None) -> Any:
    """A component, or one of its arguments, as plain JSON values.

    `foreign` collects the modules that are described by their name alone, which `build` must be given.
    """
    if isinstance(value, Component):
        return {
            "type": _name(type(value)),
            "arguments": {k: describe(v, foreign) for k, v in value.arguments().items()},
        }
    if isinstance(value, Legend):
        return {"legend": dataclasses.asdict(value)}
    if isinstance(value, Tensor):
        return {"tensor": value.tolist(), "dtype": str(value.dtype).removeprefix("torch.")}
    if isinstance(value, list | tuple | nn.ModuleList):
        return [describe(item, foreign) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is nn.Sequential:
        return {"sequence": [[name, describe(layer, foreign)] for name, layer in value._modules.items()]}
    if type(value) in LAYERS.values():
        return {"layer": type(value).__name__, "arguments": layer_arguments(value)}
    if isinstance(value, nn.Module):
        if foreign is not None:
            foreign.append(value)
        return {"module": type(value).__name__}
    raise TorchsarError(f"a {type(value).__name__} cannot go into a model file; make it a torchsar Component")


def build(description: Any, foreign: list[nn.Module] | None = None) -> Any:
    """The inverse of `describe`. It takes the modules that it needs out of `foreign`, by their class's name."""
    if isinstance(description, list):
        return [build(item, foreign) for item in description]
    if not isinstance(description, dict):
        return description
    if "legend" in description:
        return Legend(**description["legend"])
    if "tensor" in description:
        return torch.tensor(description["tensor"], dtype=vars(torch)[description["dtype"]])
    if "sequence" in description:
        return nn.Sequential(OrderedDict((name, build(layer, foreign)) for name, layer in description["sequence"]))
    if "layer" in description:
        return build_layer(description["layer"], description["arguments"])
    if "module" in description:
        return _take(description["module"], foreign or [])
    return _find(description["type"])(**{k: build(v, foreign) for k, v in description["arguments"].items()})


def _take(name: str, foreign: list[nn.Module]) -> nn.Module:
    for index, module in enumerate(foreign):
        if type(module).__name__ == name:
            return foreign.pop(index)
    raise TorchsarError(
        f"the model holds the weights of a {name} but not its code; in Python, use torchsar.load(path, {name}(...))"
    )


def _name(kind: type) -> str:
    """The public name where there is one, so that files survive the moving of a private module."""
    package = sys.modules.get(kind.__module__.rpartition(".")[0])
    public = package is not None and getattr(package, kind.__name__, None) is kind
    return as_released(f"{package.__name__ if package and public else kind.__module__}.{kind.__name__}")


def _find(name: str) -> type[Component]:
    module, _, short = name.rpartition(".")
    if module.startswith("torchsar.") and "._" not in module:
        kind = getattr(importlib.import_module(module), short, None)
        if isinstance(kind, type) and issubclass(kind, Component):
            return kind
    # Anything else must have been imported by the user's own program.
    known = [Component]
    for kind in known:
        known.extend(kind.__subclasses__())
    # The script that saved the model may now be imported as a module.
    scripts = {f"__main__.{kind.__name__}": kind for kind in known if not kind.__module__.startswith("torchsar.")}
    if found := next((kind for kind in known if _name(kind) == name), scripts.get(name)):
        return found
    raise TorchsarError(
        f"the model uses {name}, which is not a known component; "
        "import its class before loading (on the command line, with --import MODULE)"
    )
