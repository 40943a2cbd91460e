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
from . import settings as tree
from .atomic import atomic
from .errors import TorchsarError, require, require_choice, require_count
from .extensions import import_modules
from .legend import VEHICLE
from .models import Model
from .priors import LearnedPairwise
from .settings import ALIASES, by_key, layered, literal, one_line_errors, parse_override
from .settings import instantiate as instantiate

MOST_SEED = 2**63 - 1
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
    *,
    published: bool = False,
    **values: Any,
) -> DictConfig:
    """The configuration of a method.

    Args:
        method: A file of `configs/method`; by default the one that `file` names, or `mrf`.
        overrides: Hydra overrides, such as `prior.beta=2` or `inference=mean_field`.
        file: A YAML file of settings, such as the `config.yaml` of an earlier run. Overrides win over it.
        imports: Modules or `.py` files with parts of your own, besides those that `file` lists.
        published: Start from the method as its paper has it; see `published_form`.
        values: Top-level keys to set, unless None. Paths go here: Hydra's grammar rejects many file names.
    """
    settings = read_settings(Path(file)) if file else {}
    given, imports = by_key(overrides), import_modules(settings.get("imports", ()), imports)
    method = parse_override(given.pop("method"))[1] if "method" in given else method
    require("published" not in given, "published is no setting; pass --published")
    published = settings.pop("published", None) is True or published
    own_method, recorded = settings.pop("method", None), settings.pop("overrides", None)
    if recorded is not None and method not in (None, own_method):
        raise TorchsarError(f"{file} holds the settings of the method {own_method}; leave out --method or --config")
    method = method or own_method or "mrf"
    if recorded is not None and ALIASES.get(method) in settings:
        settings.pop("model", None)  # where a run's file has both, this one only repeats the other
    if recorded is not None:
        settings.setdefault("plan", [])  # a run's file holds every value, even if it is older than plans
    chosen = [f"{key}={settings.pop(key)}" for key in list(settings) if _is_choice(key, settings[key])]
    # A run's file repeats what a part's own file said, so that one may be gone.
    gone = [w for w in recorded or () if _is_file(w) and not Path(parse_override(w)[1]).exists()]
    if published:  # a file of the user's own wins over the paper, as overrides do
        own = {key for name, value in settings.items() for key in _keys_set(name, value)} if recorded is None else ()
        paper = [word for key, word in by_key(published_form(method)).items() if key not in own]
        given = by_key(layered(layered(paper, chosen), given.values()))
    words = layered([*(word for word in layered(recorded or (), gone) if word not in gone), *chosen], given.values())
    choices, changes = _split_choices(words)
    with one_line_errors():
        config = _chosen({"method": method, **choices})
        tree.override(config, [word for word in changes if word not in given.values()])
        prior = OmegaConf.to_container(config.prior)
        words += _merge(config, {k: v for k, v in settings.items() if k not in given}, own=recorded is None)
        edited = ["prior=edited"] * (OmegaConf.to_container(config.prior) != prior)
        if "inference" not in choices and tree.lacks_solver(config, words + edited):
            return compose(method, [*overrides, "inference=mean_field"], file, imports, published=published, **values)
        tree.override(config, [word for word in changes if word in given.values()])
        require(OmegaConf.is_list(config.plan), f"plan must be a list of settings, not {config.plan!r}; [] is no plan")
        overridden = {tree.address(config, key) for key in by_key(words)}
        config.plan = [key for key in config.plan if key not in overridden]
        for key, value in values.items():
            if value is not None:
                config[key] = literal(value)
        with open_dict(config):
            config.method, config.overrides = method, literal(words)
            del config.published  # what was applied of it is among the overrides
            if method in ALIASES:  # OmegaConf cannot merge through a link, and programs merge into the alias
                config[ALIASES[method]], config.model = config.model, f"${{{ALIASES[method]}}}"
    require_count("seed", config.seed, 0, MOST_SEED)
    config.imports = literal(import_modules(config.imports, imports))
    return config


def published_form(method: str) -> list[str]:
    """The overrides, listed in a method's file, that leave its paper's own method with only the misprints mended."""
    words = _chosen({"method": method}).published
    if words is None:
        others = ", ".join(name for name in options("method") if _chosen({"method": name}).published is not None)
        raise TorchsarError(f"the method {method} follows no single paper; --published suits {others}")
    return list(words)


def require_published(model: Model) -> None:
    """Refuse a fitted model whose switches are not its paper's. Its numbers may differ, since a fit can move them."""
    method = method_of(model)
    method = "vehicle" if method == "mrf" and model.legend and model.legend.names == VEHICLE.names else method
    own = OmegaConf.create({"model": literal(tree.settings_of(model))})
    for word in _split_choices(published_form(method))[1]:
        key, wanted = parse_override(word)
        found = OmegaConf.select(own, tree.address(own, key), default=wanted)
        if isinstance(wanted, bool | str | None) and found != wanted:
            remedy = f"run torchsar fit --method {method} --published, or leave out --published"
            raise TorchsarError(f"this model was not fitted as published, with {word}; {remedy}")


def _keys_set(name: str, value: Any) -> list[str]:
    if not isinstance(value, dict):
        return [name]
    return [key for inner, item in value.items() for key in _keys_set(f"{name}.{inner}", item)]


def adjusted(model: Model, overrides: Sequence[str]) -> Model:
    """A copy of a model with overrides applied as `compose` applies them. It keeps what was fitted."""
    config = OmegaConf.create({"model": literal(tree.settings_of(model))})
    with one_line_errors():
        choices, changes = _split_choices(overrides)
        if "inference" not in choices and tree.lacks_solver(config, overrides):
            choices["inference"] = "mean_field"
        context = {"classes": len(model.legend or ()), "bands": model.bands or 1, "looks": None, "seed": 0}
        for group, choice in choices.items():
            require(group not in ("method", "likelihood"), f"a fitted model keeps its {group}; leave out {group}=")
            part = OmegaConf.create(context | {group: _option(group, choice)})[group]
            tree.change(config, tree.address(config, group), OmegaConf.to_container(part, resolve=True))
        tree.override(config, changes)
        return tree.rebuilt(model, OmegaConf.to_container(config.model, resolve=True))


def method_of(model: Model) -> str:
    """The method that fits models of this kind, with such a likelihood."""
    kinds = [type(model), type(model.arguments().get("likelihood", model))]
    for method in sorted(options("method"), key="mrf".__ne__):
        config = _chosen({"method": method}).model
        targets = [config._target_, config.get("likelihood", config)._target_]
        if (
            all(kind.__name__ in target.split(".") for kind, target in zip(kinds, targets, strict=True))
            and method != "vehicle"
        ):
            return method
    return "learned" if isinstance(model.arguments().get("prior"), LearnedPairwise) else "mrf"


def with_classes(config: DictConfig, count: int) -> DictConfig:
    """The config itself or, if it says `classes: auto`, a copy with this number."""
    if config.classes == "auto":
        config = copy.deepcopy(config)
        config.classes = count
    return config


def _is_choice(key: str, value: Any) -> bool:
    """Whether a setting chooses an option of a group."""
    return bool(options(key)) and isinstance(value, str) and not value.startswith("$")


def _split_choices(words: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The option that overrides choose from each group, and the other overrides."""
    values = dict(map(parse_override, words))
    choices = dict(item for item in values.items() if _is_choice(*item) or item == ("logger", None))
    return choices, [word for key, word in by_key(words).items() if key not in choices]


def _option(group: str, choice: str) -> Any:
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
    config = copy.deepcopy(_composed("config", *(f"{group}={choice}" for group, choice in ours.items() if choice)))
    if ours.get("logger", ...) is None:
        with open_dict(config):
            del config.logger
    for group, choice in files.items():
        tree.change(config, group, _option(group, choice), add=True)
        config.imports = literal(import_modules(config.imports, read_settings(Path(choice)).get("imports", ())))
    return config


def _merge(config: DictConfig, settings: dict[str, Any], own: bool) -> list[str]:
    """Apply a file's settings, and return overrides that undo the links it replaced.

    A run's file, unlike a user's `own`, repeats each linked value, such as `${classes}`, so there the links are kept.
    """
    unlinked = []
    for name, setting in settings.items():
        for key, value in tree.leaves(config, name, setting, follow=own):
            if own and key in (config.plan or ()):
                config.plan.remove(key)
            unlinked += [f"{key}=null"] * tree.is_link(config, key)
            tree.change(config, key, value if own else literal(value))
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
