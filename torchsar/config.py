"""Composing the Hydra configuration, and building objects from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException, InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from .atomic import atomic
from .errors import TorchsarError


def compose(method: str = "mrf", overrides: Sequence[str] = (), **values: Any) -> DictConfig:
    """The configuration of a method.

    Args:
        method: A file of `configs/method`.
        overrides: Hydra overrides, such as `prior.beta=2` or `inference=mean_field`.
        values: Top-level keys to set, unless None. Paths go here: Hydra's grammar rejects many file names.
    """
    try:
        with hydra.initialize_config_module("torchsar.configs", version_base="1.3"):
            config = hydra.compose("config", [f"method={method}", *overrides])
    except (HydraException, OmegaConfBaseException) as error:
        raise TorchsarError(" ".join(str(error).split())) from error
    for key, value in values.items():
        if value is not None:
            config[key] = value
    return config


def instantiate(node: DictConfig, **arguments: Any) -> Any:
    """Build the object that a `_target_` node describes, with plain lists as arguments."""
    try:
        return hydra.utils.instantiate(node, **arguments, _convert_="all")
    except (InstantiationException, OmegaConfBaseException) as error:
        if isinstance(error.__cause__, TorchsarError):
            raise error.__cause__ from None
        raise TorchsarError(" ".join(str(error).split())) from error


def save_config(config: DictConfig, folder: Path) -> None:
    """Leave the resolved configuration beside a run's outputs, as `config.yaml`."""
    with atomic(folder / "config.yaml") as temporary:
        temporary.write_text(OmegaConf.to_yaml(config, resolve=True), encoding="utf-8")
