"""The choice between the tensor path, as it is or fused by `torch.compile`, and the path that Numba compiles."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from .errors import TorchsarError, require, require_choice, warn

BACKENDS = ("auto", "tensor", "compiled", "fused")
_MOST_GRAPHS = 40  # of one step: a scene's tiles have up to nine shapes, and a sampler counts or does not

Value = TypeVar("Value")

# Compiled paths that have failed in this process. Trying again would cost seconds for every tile.
_failed: set[object] = set()


def require_backend(backend: str) -> None:
    """Check a `backend` setting."""
    require_choice("backend", backend, BACKENDS)


def use_compiled(backend: str, possible: bool, needs: str = "values on the CPU") -> bool:
    """Whether to take the compiled path. `auto` does wherever it is `possible`; `compiled` must."""
    require(possible or backend != "compiled", f"the compiled backend needs {needs}; use backend=auto")
    return possible and backend in ("auto", "compiled")


def or_tensor(backend: str, compiled: Callable[..., Value], tensor: Callable[..., Value], *arguments: Any) -> Value:
    """`compiled(*arguments)` or, if Numba cannot compile it and the backend is `auto`, `tensor(*arguments)`."""
    if compiled not in _failed or backend == "compiled":
        try:
            return compiled(*arguments)
        except (TorchsarError, MemoryError, Warning):
            raise
        except Exception as error:  # the kernels use Numba's internals, and a change in those can raise anything
            cause = f"a Numba kernel failed ({in_brief(error)})"
            if backend == "compiled":
                raise TorchsarError(f"{cause}; use backend=auto, or reinstall numba and llvmlite") from error
            _failed.add(compiled)
            warn(f"{cause}, so the slower tensor path takes over; reinstall numba and llvmlite")
    return tensor(*arguments)


def fused(step: Callable[..., Value], backend: str) -> Callable[..., Value]:
    """A function of tensors alone, as one graph of `torch.compile` if the backend is `fused`.

    If that cannot be built, as without a C++ compiler, the function runs as it is.
    """
    import torch  # `--help` needs this module's names, and must not load torch

    if backend != "fused" or torch.compiler.is_compiling() or torch.jit.is_tracing():
        return step
    from torch._dynamo import exc  # slow to import

    def run(*arguments: Any) -> Value:
        if step not in _failed:
            try:
                return _graph(step)(*arguments)
            except (exc.TorchDynamoException, exc.FailOnRecompileLimitHit) as error:
                _failed.add(step)
                warn(f"torch.compile failed ({in_brief(error)}), so the plain tensor path takes over")
        return step(*arguments)

    return run


@functools.cache
def _graph(step: Callable[..., Value]) -> Callable[..., Value]:
    import torch

    graph = torch.compile(step, fullgraph=True, dynamic=False)
    return torch._dynamo.config.patch(recompile_limit=_MOST_GRAPHS)(graph)


def in_brief(error: BaseException) -> str:
    """An error's kind and its first line."""
    error = getattr(error, "inner_exception", error)  # what `torch.compile` wraps
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
