"""Composing the Hydra configuration, and building objects from it."""

import copy
import os
from collections.abc import Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from . import io
from .atomic import atomic
from .errors import TorchsarError, require, require_choice, require_count
from .extensions import import_modules
from .settings import (
    ALIASES,
    by_key,
    change,
    is_link,
    lacks_solver,
    layered,
    leaves,
    literal,
    one_line_errors,
    override,
    parse_override,
)

__all__ = [
    "by_key",
    "compose",
    "instantiate",
    "layered",
    "literal",
    "options",
    "parse_override",
    "read_settings",
    "save_config",
]

_HEADING = "# The settings of a torchsar run. Another run into this folder replaces this file.\n"


def options(group: str) -> list[str]:
    """The names of a config group's options; none if there is no such group."""
    folder = resources.files("torchsar.configs") / group
    files = folder.iterdir() if group.isidentifier() and folder.is_dir() else ()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def compose(
    method: str | None = None,
    overrides: Sequence[str] = (),
    file: str | os.PathLike[str] | None = None,
    imports: Sequence[str] = (),
    **values: Any,
) -> DictConfig:
    """The configuration of a method.

    Args:
        method: A file of `configs/method`; by default the one that `file` names, or `mrf`.
        overrides: Hydra overrides, such as `prior.beta=2` or `inference=mean_field`.
        file: A YAML file of settings, such as the `config.yaml` of an earlier run. Overrides win over it.
        imports: Modules or `.py` files with parts of your own, besides those that `file` lists.
        values: Top-level keys to set, unless None. Paths go here: Hydra's grammar rejects many file names.
    """
    settings = read_settings(Path(file)) if file else {}
    given = by_key(overrides)
    method = parse_override(given.pop("method"))[1] if "method" in given else method
    own_method, recorded = settings.pop("method", None), settings.pop("overrides", None)
    require(
        recorded is None or method in (None, own_method),
        f"{file} holds the settings of the method {own_method}; leave out --method or --config",
    )
    method = method or own_method or "mrf"
    if recorded is not None and ALIASES.get(method) in settings:
        settings.pop("model", None)  # where a run's file has both, this one only repeats the other
    chosen = [f"{key}={settings.pop(key)}" for key in list(settings) if is_choice(key, settings[key])]
    words = layered([*(recorded or ()), *chosen], given.values())
    choices, changes = split_choices(words)
    with one_line_errors():
        config = _chosen({"method": method, **choices})
        override(config, [word for word in changes if word not in given.values()])
        prior = OmegaConf.to_container(config.prior)
        words += _merge(config, {k: v for k, v in settings.items() if k not in given}, own=recorded is None)
        edited = ["prior=edited"] * (OmegaConf.to_container(config.prior) != prior)
        if "inference" not in choices and lacks_solver(config, words + edited):
            return compose(method, [*overrides, "inference=mean_field"], file, imports, **values)
        override(config, [word for word in changes if word in given.values()])
        for key, value in values.items():
            if value is not None:
                config[key] = literal(value)
        with open_dict(config):
            config.method, config.overrides = method, literal(words)
            if method in ALIASES:
                config[ALIASES[method]] = "${model}"
    checked_seed(config.seed)
    config.imports = literal(import_modules(config.imports, imports))
    return config


def checked_seed(seed: int) -> int:
    """A seed that a generator takes."""
    require_count("seed", seed, 0)
    require(seed < 2**63, "seed must be below 2**63")
    return seed


def is_choice(key: str, value: Any) -> bool:
    """Whether a setting chooses an option of a group."""
    return bool(options(key)) and isinstance(value, str) and not value.startswith("$")


def split_choices(words: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The option that overrides choose from each group, and the other overrides."""
    values = dict(map(parse_override, words))
    choices = {key: value for key, value in values.items() if is_choice(key, value) or (key, value) == ("logger", None)}
    return choices, [word for key, word in by_key(words).items() if key not in choices]


def option(group: str, choice: str) -> Any:
    """The settings of one of a group's options, or of a user's own YAML file in its place."""
    if _is_file(choice):
        settings = read_settings(Path(choice))
        import_modules(settings.pop("imports", ()))
        require("_target_" in settings, f"{choice} names no class; add a line such as `_target_: my_module.MyPart`")
        return settings
    require_choice(group, choice, options(group))
    return OmegaConf.to_container(_composed(f"{group}/{choice}")[group])


def _is_file(choice: Any) -> bool:
    return str(choice).lower().endswith((".yaml", ".yml"))


def _chosen(choices: dict[str, Any]) -> DictConfig:
    """The config with an option of each group, and nothing changed."""
    files = {group: choice for group, choice in choices.items() if _is_file(choice) and group != "method"}
    ours = {group: choice for group, choice in choices.items() if group not in files}
    for group, choice in ours.items():
        require_choice(group, choice, [*options(group), *[None] * (group == "logger")])
    config = copy.deepcopy(_composed("config", *(f"{k}={choice}" if choice else f"~{k}" for k, choice in ours.items())))
    for group, choice in files.items():
        change(config, group, option(group, choice), add=True)
    return config


def _merge(config: DictConfig, settings: dict[str, Any], own: bool) -> list[str]:
    """Apply a file's settings, and return overrides that undo the links it replaced.

    A run's file, unlike a user's `own`, repeats each linked value, such as `${classes}`, so there the links are kept.
    """
    unlinked = []
    for name, setting in settings.items():
        for key, value in leaves(config, name, setting, follow=own):
            unlinked += [f"{key}=null"] * is_link(config, key)
            change(config, key, value if own else literal(value))
    return unlinked


@cache
def _composed(name: str, *choices: str) -> DictConfig:
    """One of our configs, to be copied before any change. A Hydra application around us is not disturbed."""
    host = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_module("torchsar.configs", version_base="1.3"):
            return hydra.compose(name, list(choices))
    finally:
        GlobalHydra.instance().hydra = host


def read_settings(path: Path) -> dict[str, Any]:
    """A YAML file of settings, in any encoding that `io.read_text` knows."""
    text = io.read_text(path)
    try:
        settings: Any = OmegaConf.to_container(OmegaConf.create(text))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError, ValueError, RecursionError) as error:
        raise TorchsarError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from error
    require(settings and isinstance(settings, dict), f"{path}: found no settings; write `key: value` lines")
    return {str(key): value for key, value in settings.items()}


def instantiate(node: DictConfig, **arguments: Any) -> Any:
    """Build the object that a `_target_` node describes, with plain lists as arguments."""
    with one_line_errors():
        return hydra.utils.instantiate(node, **arguments, _convert_="all")


def save_config(config: DictConfig, folder: Path, name: str = "config.yaml", *, fitted: bool = False) -> None:
    """Leave the resolved configuration beside a run's outputs.

    It goes to `applied.yaml` instead if `name` is the user's own file, or describes the fit of a model there.
    """
    path = folder / name
    if path.is_file():
        of_a_fit = name == "config.yaml" and not fitted and (folder / "model.safetensors").exists()
        if of_a_fit or not path.read_bytes().startswith(_HEADING.encode()):
            path = folder / "applied.yaml"
    with one_line_errors(), atomic(path) as temporary:
        settings: Any = OmegaConf.to_container(config, resolve=True)
        # `model` only repeats the parts that it links to, so it goes after them.
        ordered = {key: settings[key] for key in sorted(settings, key="model".__eq__) if key not in ALIASES.values()}
        temporary.write_bytes((_HEADING + yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True)).encode())
