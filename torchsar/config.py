"""Composing the Hydra configuration, and building objects from it."""

import difflib
import os
import re
from collections.abc import Container, Iterable, Iterator, Sequence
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

_HEADING = "# The settings of a torchsar run. Another run into this folder replaces this file.\n"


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
    given = by_key(overrides)
    method = parse_override(given.pop("method"))[1] if "method" in given else method
    own_method, recorded = settings.pop("method", None), settings.pop("overrides", None)
    require(
        recorded is None or method in (None, own_method),
        f"{file} holds the settings of the method {own_method}; leave out --method or --config",
    )
    chosen = [f"{key}={settings.pop(key)}" for key in list(settings) if options(key) and isinstance(settings[key], str)]
    method = method or own_method or "mrf"
    words = layered([*(recorded or ()), *chosen], given.values())
    with _one_line_errors():
        config = _composed([f"method={method}", *words])
        winners = {_through_links(config, key) for key in given}
        words += _merge(config, settings, "", winners, keep_links=recorded is not None)
        with open_dict(config):
            config.method, config.overrides = method, literal(words)
        for key, value in values.items():
            if value is not None:
                config[key] = literal(value)
    require_count("seed", config.seed, 0)
    require(config.seed < 2**63, "seed must be below 2**63")
    return config


def by_key(overrides: Iterable[str]) -> dict[str, str]:
    """Overrides by their keys. The last of each key wins."""
    return {parse_override(str(override))[0]: str(override) for override in overrides}


def layered(earlier: Iterable[str], later: Iterable[str]) -> list[str]:
    """Both lists of overrides as one. A later key replaces the same key, and all those under it."""
    winners = by_key(later)
    kept = [word for key, word in by_key(earlier).items() if not any(f"{key}.".startswith(f"{k}.") for k in winners)]
    return [*kept, *winners.values()]


def literal(value: Any) -> Any:
    """A value, such as a path, in which OmegaConf will not take `${` for a link."""
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    return os.fspath(value).replace("${", r"\${") if isinstance(value, str | os.PathLike) else value


def _composed(words: list[str]) -> DictConfig:
    values = dict(map(parse_override, words))
    groups = {key: value for key, value in values.items() if options(key)}
    for group, choice in groups.items():
        require_choice(group, choice, [*options(group), *[None] * (group == "logger")])
    plain = [f"{group}={choice}" if choice else f"~{group}" for group, choice in groups.items()]
    # The task may be unset until `fit` has seen the data, so its keys are always added. The task checks them.
    others = {
        k: f"++{w.lstrip('+')}" if k.startswith("task.") else w for k, w in by_key(words).items() if k not in groups
    }
    with _own_hydra():
        if any(key.startswith("model.") for key in others):
            defaults = hydra.compose("config", plain)
            others = {key: word.replace(key, _through_links(defaults, key), 1) for key, word in others.items()}
        try:
            return hydra.compose("config", [*plain, *others.values()])
        except HydraException:
            defaults = hydra.compose("config", plain)
            for key in (key for key, word in others.items() if not word.startswith("+")):
                _require_key(defaults, key)
            raise


def _through_links(config: DictConfig, key: str) -> str:
    """Where a key really is: `model.prior.beta` is `prior.beta`. Hydra cannot set a key behind a link."""
    raw: Any = OmegaConf.to_container(config)
    node, parts = raw, key.split(".")
    for depth, part in enumerate(parts[:-1], 1):
        node = node.get(part) if isinstance(node, dict) else None
        if isinstance(node, str) and (link := re.fullmatch(r"\$\{(\w+)\}", node)):
            return _through_links(config, ".".join([link[1], *parts[depth:]]))
    return key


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
    require(settings and isinstance(settings, dict), f"{path}: found no settings; write `key: value` lines")
    return {str(key): value for key, value in settings.items()}


def _merge(
    config: DictConfig, settings: dict[str, Any], prefix: str, given: Container[str], keep_links: bool
) -> list[str]:
    """Apply a file's settings, except the `given` keys, and return overrides that undo the links it replaced.

    A run's own file repeats each linked value, such as `${classes}`, so there the links are kept.
    """
    unlinked = []
    parent = OmegaConf.select(config, prefix[:-1]) if prefix else config
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if key in given:
            continue
        _require_key(config, key)
        linked, current = OmegaConf.is_interpolation(parent, name), parent[name]
        if linked and keep_links:
            continue
        nested = isinstance(value, dict) and isinstance(current, DictConfig)
        if nested and value.get("_target_") in (None, current.get("_target_")):
            unlinked += _merge(config, value, f"{key}.", given, keep_links)
        else:
            unlinked += [f"{key}=null"] * linked
            with open_dict(parent):
                parent[name] = literal(value) if keep_links else value
    return unlinked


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


def save_config(config: DictConfig, folder: Path, name: str = "config.yaml", *, fitted: bool = False) -> None:
    """Leave the resolved configuration beside a run's outputs.

    It goes to `applied.yaml` instead if `name` is the user's own file, or describes the fit of a model there.
    """
    path = folder / name
    if path.is_file():
        of_a_fit = name == "config.yaml" and not fitted and (folder / "model.safetensors").exists()
        if of_a_fit or not path.read_bytes().startswith(_HEADING.encode()):
            path = folder / "applied.yaml"
    with _one_line_errors(), atomic(path) as temporary:
        settings: Any = OmegaConf.to_container(config, resolve=True)
        # `model` only repeats the parts that it links to, so it goes after them.
        ordered = dict(sorted(settings.items(), key=lambda item: item[0] == "model"))
        temporary.write_bytes((_HEADING + yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True)).encode())
