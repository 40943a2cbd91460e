"""The choice between the tensor path and the compiled path."""

from .errors import require, require_choice

BACKENDS = ("auto", "tensor", "compiled")


def require_backend(backend: str) -> None:
    """Check a `backend` setting."""
    require_choice("backend", backend, BACKENDS)


def use_compiled(backend: str, possible: bool, needs: str = "values on the CPU") -> bool:
    """Whether to take the compiled path. `auto` does wherever it is `possible`; `compiled` must."""
    require(possible or backend != "compiled", f"the compiled backend needs {needs}; use backend=auto")
    return possible and backend != "tensor"
