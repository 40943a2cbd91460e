"""The choice between the tensor path and the compiled path."""

from collections.abc import Callable
from typing import Any, TypeVar

from .errors import TorchsarError, require, require_choice, warn

BACKENDS = ("auto", "tensor", "compiled")

Value = TypeVar("Value")

# Compiled paths that have failed in this process. Trying again would cost seconds for every tile.
_failed: set[object] = set()


def require_backend(backend: str) -> None:
    """Check a `backend` setting."""
    require_choice("backend", backend, BACKENDS)


def use_compiled(backend: str, possible: bool, needs: str = "values on the CPU") -> bool:
    """Whether to take the compiled path. `auto` does wherever it is `possible`; `compiled` must."""
    require(possible or backend != "compiled", f"the compiled backend needs {needs}; use backend=auto")
    return possible and backend != "tensor"


def or_tensor(backend: str, compiled: Callable[..., Value], tensor: Callable[..., Value], *arguments: Any) -> Value:
    """`compiled(*arguments)` or, if Numba cannot compile it and the backend is `auto`, `tensor(*arguments)`."""
    if compiled not in _failed or backend == "compiled":
        try:
            return compiled(*arguments)
        except (TorchsarError, MemoryError, Warning):
            raise
        except Exception as error:  # the kernels use Numba's internals, and a change in those can raise anything
            cause = f"a Numba kernel failed ({type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]})"
            if backend == "compiled":
                raise TorchsarError(f"{cause}; use backend=auto, or reinstall numba and llvmlite") from error
            _failed.add(compiled)
            warn(f"{cause}, so the slower tensor path takes over; reinstall numba and llvmlite")
    return tensor(*arguments)
