"""Importing the modules that hold a user's own parts. Only the user names them; a model file never does."""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path

from .errors import TorchsarError, require

imported: set[str] = set()
"""The user's modules that this process has loaded."""


def import_modules(*lists: str | Iterable[str]) -> list[str]:
    """Import `.py` files, and modules that are installed or lie in the current folder. Returns the names."""
    names = list(dict.fromkeys(str(name) for own in lists for name in ([own] if isinstance(own, str) else own or ())))
    imported.update(names)
    for name in names:
        path, is_file = Path(name).absolute(), name.endswith(".py")
        # The folder stays on the path, from which local workers import the module too.
        if (folder := str(path.parent)) not in sys.path:
            sys.path.append(folder)
        importlib.invalidate_caches()
        try:
            module = importlib.import_module(path.stem if is_file else path.name)
        except Exception as error:  # it is the user's own code
            raise TorchsarError(f"cannot import {name} ({type(error).__name__}: {error}); check it") from error
        found = Path(module.__file__ or "").resolve() if is_file else None
        require(found in (None, path.resolve()), f"{name}: the module {found} has the same name; rename yours")
    return names
