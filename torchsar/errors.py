"""The error and the warning that torchsar addresses to its user."""

import importlib
import math
import warnings
from collections.abc import Collection
from types import ModuleType


class TorchsarError(ValueError):
    """A mistake that the user can mend. The message is one line: the cause, then the remedy."""


class TorchsarWarning(UserWarning):
    """Something was assumed or repaired, and the work went on."""


def require(condition: object, message: str) -> None:
    """Raise `TorchsarError(message)` unless the condition holds."""
    if not condition:
        raise TorchsarError(message)


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Check that a setting is one of a few values."""
    require(value in choices, f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Check that a setting is a whole number, at least `minimum`."""
    enough = hasattr(value, "__index__") and not isinstance(value, bool) and value >= minimum  # type: ignore[operator]
    require(enough, f"{name} must be a whole number of at least {minimum}, not {value!r}")


def require_counts(prefix: str = "", /, **values: object) -> None:
    """Check that several settings, whose names follow `prefix`, are whole numbers of at least 1."""
    for name, value in values.items():
        require_count(prefix + name, value)


def require_number(name: str, value: object, *, above: float = -math.inf, minimum: float = -math.inf) -> None:
    """Check that a setting is a finite number, greater than `above` and at least `minimum`."""
    bound = f" above {above}" if above > -math.inf else f" of at least {minimum}" if minimum > -math.inf else ""
    number = value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan
    require(above < number < math.inf and number >= minimum, f"{name} must be a finite number{bound}, not {value!r}")


def warn(message: str) -> None:
    """Issue a `TorchsarWarning`; the command line prints it as one line."""
    warnings.warn(message, TorchsarWarning, stacklevel=3)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise TorchsarError(
            f"{module} is not installed; in the torchsar checkout, run: pip install '.[{extra}]'"
        ) from error
