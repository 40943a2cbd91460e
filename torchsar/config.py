"""Composing the Hydra configuration, and building objects from it."""

import difflib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from . import io
from .atomic import atomic
from .errors import TorchsarError, require, require_choice, require_count


def options(group: str) -> list[str]:
    """The names of a config group's options; none if there is no such group."""
    folder = resources.files("torchsar.configs") / group
    files = folder.iterdir() if group.isidentifier() and folder.is_dir() else ()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def parse_override(override: str) -> tuple[str, Any]:
    """The key and value of `prior.beta=2`."""
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        raise TorchsarError(
            f"cannot read the setting {override!r}; write key=value, or key=[1,2] for a list"
        ) from error
    require(not parsed.is_sweep_override(), f"{override!r} is a sweep; write a list in brackets, as key=[1,2]")
    return parsed.key_or_group, parsed.value()


def compose(
    method: str | None = None, overrides: Sequence[str] = (), file: str | os.PathLike[str] | None = None, **values: Any
) -> DictConfig:
    """The configuration of a method.

    Args:
        method: A file of `configs/method`; by default the one that `file` names, or `mrf`.
        overrides: Hydra overrides, such as `prior.beta=2` or `inference=mean_field`.
        file: A YAML file of settings, such as the `config.yaml` of an earlier run. Overrides win over it.
        values: Top-level keys to set, unless None. Paths go here: Hydra's grammar rejects many file names.
    """
    settings = read_settings(Path(file)) if file else {}
    given = dict(map(parse_override, overrides))
    choices = {key: settings.pop(key) for key in list(settings) if options(key) and isinstance(settings[key], str)}
    choices["method"] = method or choices.get("method", "mrf")
    for group, choice in (choices | given).items():
        if options(group):
            require_choice(group, choice, options(group))
    words = [f"{group}={choice}" for group, choice in choices.items() if group not in given]
    with _one_line_errors(), _own_hydra():
        try:
            config = hydra.compose("config", [*words, *overrides])
        except HydraException:
            plain = hydra.compose("config", [*words, *(f"{k}={v}" for k, v in given.items() if options(k))])
            for key in (key for key in given if not options(key)):
                _require_key(plain, key)
            raise
        with open_dict(config):
            config.method = given.get("method", choices["method"])
        _merge(config, settings, settings, "", given)
        for key, value in values.items():
            if value is not None:
                config[key] = value
    require_count("seed", config.seed, 0)
    require(config.seed < 2**63, "seed must be below 2**63")
    return config


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Our configs, without disturbing a Hydra application that we may be running inside."""
    host = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_module("torchsar.configs", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = host


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, TorchsarError):
                raise cause from None
            cause = cause.__cause__
        raise TorchsarError(f"bad setting: {' '.join(str(error).split())}") from error


def read_settings(path: Path) -> dict[str, Any]:
    """A YAML file of settings, in any encoding that `io.read_text` knows."""
    text = io.read_text(path)
    try:
        settings: Any = OmegaConf.to_container(OmegaConf.create(text))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError, ValueError, RecursionError) as error:
        raise TorchsarError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from error
    require(isinstance(settings, dict), f"{path}: a config file holds `key: value` lines")
    return {str(key): value for key, value in settings.items()}


def _merge(config: DictConfig, everything: dict[str, Any], settings: dict[str, Any], prefix: str, given: Any) -> None:
    """Apply a file's settings. Links such as `${classes}` stay wherever the file agrees with them."""
    # Plain values go first, because nested ones link to them.
    for name, value in sorted(settings.items(), key=lambda item: isinstance(item[1], dict)):
        key = f"{prefix}{name}"
        if key in given:
            continue
        _require_key(config, key)
        parent = OmegaConf.select(config, prefix[:-1]) if prefix else config
        link = re.fullmatch(r"\$\{(\w+)\}", str(parent._get_node(name)._value()))
        if link and everything.get(link[1], ...) == value:
            continue
        current = parent[name]
        if isinstance(value, dict) and isinstance(current, DictConfig):
            if value.get("_target_", current.get("_target_")) == current.get("_target_"):
                _merge(config, everything, value, f"{key}.", given)
                continue
        elif current == value:
            continue
        with open_dict(parent):
            parent[name] = value


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for name, value in node.items() if isinstance(node, dict) else ():
        yield f"{prefix}{name}"
        yield from _keys(value, f"{prefix}{name}.")


def _require_key(config: DictConfig, key: str) -> None:
    if OmegaConf.select(config, key, default=..., throw_on_resolution_failure=False) is ...:
        known = list(_keys(OmegaConf.to_container(config)))
        close = difflib.get_close_matches(key, known, 1)
        remedy = f"did you mean {close[0]}?" if close else "a run's config.yaml lists the settings"
        raise TorchsarError(f"there is no setting {key}; {remedy}")


def instantiate(node: DictConfig, **arguments: Any) -> Any:
    """Build the object that a `_target_` node describes, with plain lists as arguments."""
    with _one_line_errors():
        return hydra.utils.instantiate(node, **arguments, _convert_="all")


def save_config(config: DictConfig, folder: Path, name: str = "config.yaml") -> None:
    """Leave the resolved configuration beside a run's outputs."""
    with _one_line_errors(), atomic(folder / name) as temporary:
        temporary.write_text(OmegaConf.to_yaml(config, resolve=True), encoding="utf-8")
