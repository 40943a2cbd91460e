"""Import paths of earlier releases. The file at an old path calls `redirect`, and is replaced by what it became."""

import pkgutil
import sys
from importlib import import_module
from typing import Any

_LATER_KEYS = ("class_field", "background", "date", "factor", "mask", "flips", "focus")
_LATER_DEFAULTS: dict[str, dict[str, Any]] = {
    "torchsar.likelihoods.AdaptiveGamma": {"trend": "auto", "correlation": None},
    "torchsar.likelihoods.ContextNet": {"levels": 0},
    "torchsar.likelihoods.Network": {"roughness": False},
    "torchsar.models.Segmenter": {"multilook": 1, "calibration": None, "estimate": "mode"},
    "torchsar.models.Despeckler": {"level": None},
    "torchsar.despeckling.FixedStep": {"bounded": False},
    "torchsar.likelihoods.LogCoherence": {"capped": True},
    "torchsar.likelihoods.LogEuclidean": {"capped": True},
    "torchsar.multiscale.ScaleAutoregressive": {"constant": True, "top": True, "cap": 10.0},
    "torchsar.topics.SpatialLDA": {"by_border": True},
    "torchsar.topics.VehicleSearch": {"strongest_word": 4.0},
    "torchsar.training.TextureTask": {"detrend": True, "above_chance": True, "averaged": True},
    "torchsar.models.TextureSegmenter": {"multilook": 1},
    "torchsar.training.EndToEnd": {
        "jitter": 0.0,
        "zoom": 0.0,
        "rehearse": False,
        "refit": 0.0,
        "patchwork": False,
        "grain": 0.0,
    },
}


def redirect(old: str, new: str) -> None:
    """Make the module or package `old`, and every module in it, the very same objects as `new` and its modules."""
    target = sys.modules[old] = import_module(new)
    for module in pkgutil.iter_modules(vars(target).get("__path__", ())):
        sys.modules[f"{old}.{module.name}"] = import_module(f"{new}.{module.name}")


def as_released(text: str) -> str:
    """Text that names classes, with the names that they were released under, which is what files hold."""
    return text.replace("torchsar.topics.", "torchsar.regions.")


def without_later_keys(settings: Any, of_data: bool) -> Any:
    """The settings of a model, a task or the data as the first release had them, unless a later one is in use."""
    if not isinstance(settings, dict):
        return settings
    defaults = _LATER_DEFAULTS.get(settings.get("_target_", ""), {})
    return {
        key: without_later_keys(value, of_data)
        for key, value in settings.items()
        if value != defaults.get(key, ...) and (value or not of_data or key not in _LATER_KEYS)
    }
