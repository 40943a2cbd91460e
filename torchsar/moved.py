"""Import paths of earlier releases. The file at an old path calls `redirect`, and is replaced by what it became."""

import pkgutil
import sys
from importlib import import_module


def redirect(old: str, new: str) -> None:
    """Make the module or package `old`, and every module in it, the very same objects as `new` and its modules."""
    target = sys.modules[old] = import_module(new)
    for module in pkgutil.iter_modules(vars(target).get("__path__", ())):
        sys.modules[f"{old}.{module.name}"] = import_module(f"{new}.{module.name}")


def as_released(text: str) -> str:
    """Text that names classes, with the names that they were released under, which is what files hold."""
    return text.replace("torchsar.topics.", "torchsar.regions.")
