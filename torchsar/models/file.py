"""The model file: one `.safetensors` file, with the structure as JSON in its metadata."""

import json
import os
from importlib import resources
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from ..atomic import atomic
from ..component import Component
from ..errors import TorchsarError, require
from .structure import build, describe

FORMAT_VERSION = 1
BUILT_IN = ("mstar",)


def save(model: Component, path: str | os.PathLike[str]) -> None:
    """Write a model. The file replaces an older one only once it is whole and known to load."""
    state = {key: value.detach().cpu().clone().contiguous() for key, value in model.state_dict().items()}
    for key, value in state.items():
        require(not value.isnan().any(), f"the model's {key} is NaN, so {path} was not written")
    legend = getattr(model, "legend", None)
    metadata = {
        "format": "torchsar",
        "format_version": str(FORMAT_VERSION),
        "structure": json.dumps(describe(model)),
        "classes": json.dumps(legend and {"names": legend.names, "values": legend.values}),
        "input": json.dumps({key: getattr(model, key, None) for key in ("variable", "bands")}),
    }
    _assemble(metadata, state)
    with atomic(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(state, metadata))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model file, or a built-in model by its name (`mstar`). No code from the file is run."""
    if isinstance(path, str) and path in BUILT_IN:
        with resources.as_file(resources.files(__package__) / f"{path}.safetensors") as packaged:
            return load(packaged)
    path = Path(path)
    require(path.is_file(), f"{path}: no such model file; give a .safetensors file or {', '.join(BUILT_IN)}")
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            state = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
        require(metadata.get("format") == "torchsar", "not a torchsar model; make one with torchsar fit")
        version = int(metadata["format_version"])
        require(
            version <= FORMAT_VERSION,
            f"model format {version} is newer than this torchsar reads ({FORMAT_VERSION}); upgrade torchsar",
        )
        return _assemble(metadata, state).eval()
    except TorchsarError as error:
        raise TorchsarError(f"{path}: {error}") from error
    except Exception as error:  # whatever a damaged structure provokes in a constructor
        cause = str(error).partition("\n")[0]
        raise TorchsarError(f"{path}: damaged model file ({cause}); copy or fit it again") from error


def _assemble(metadata: dict[str, str], state: dict[str, Tensor]) -> Component:
    model = build(json.loads(metadata["structure"]))
    model.load_state_dict(state)
    return model
