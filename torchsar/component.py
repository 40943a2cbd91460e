"""The base class of every module that can go into a model file."""

import inspect
from typing import Any, Self

import torch
from torch import Tensor, nn

from .errors import TorchsarError, require

# exp(+-70) is finite and non-zero in float32, so no optimiser step can make a positive parameter invalid.
LOG_LIMIT = 70.0


class Component(nn.Module):
    """A module that can be rebuilt from its constructor arguments and its state dict.

    There is one rule, the same as in scikit-learn: every constructor argument can be read back as an
    attribute of the same name. It may be a plain value, a tensor, a dataclass, another component, or a list
    of those. A constructor draws no random numbers.

    Attributes:
        fit_settings: Arguments that the fitted numbers depend on, so that `replace` refuses them after a fit.
    """

    fit_settings: tuple[str, ...] = ()

    def arguments(self) -> dict[str, Any]:
        """The current value of each constructor argument."""
        parameters = list(inspect.signature(type(self).__init__).parameters.values())[1:]
        names = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        for name in names:
            require(
                hasattr(self, name),
                f"{type(self).__name__} does not keep its argument {name!r}; set self.{name} in __init__",
            )
        return {name: getattr(self, name) for name in names}

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. It keeps what was fitted, and shares unchanged parts."""
        arguments = self.arguments()
        for name in changes.keys() - arguments.keys():
            raise TorchsarError(
                f"{type(self).__name__} has no setting {name!r}; it has {', '.join(arguments) or 'none'}"
            )
        changed = type(self)(**arguments | changes)
        # Fitted state is whatever the arguments alone would not give.
        before, after = type(self)(**arguments).state_dict(), changed.state_dict()
        state = self.state_dict()
        fitted = {key for key, value in state.items() if not _close(value, before.get(key))}
        kept = {key: value for key, value in state.items() if _same(before.get(key), after.get(key))}
        spent = [name for name in self.fit_settings if name in changes and changes[name] != arguments[name]]
        if fitted and (spent or fitted - kept.keys()):
            names = ", ".join(spent or changes)
            raise TorchsarError(f"this {type(self).__name__} was fitted for its {names}; to change that, fit it again")
        changed.load_state_dict(kept, strict=False)
        return changed.to(self.device).train(self.training)

    @property
    def device(self) -> torch.device:
        """Where the parameters are; the CPU if there are none."""
        return next((value.device for value in self.state_dict().values()), torch.device("cpu"))

    def extra_repr(self) -> str:
        shown = []
        for name, value in self.arguments().items():
            if isinstance(value, Tensor):
                small = value.numel() <= 12 and inspectable(value)
                shown.append(f"{name}={_rounded(value.tolist()) if small else tuple(value.shape)}")
            elif not isinstance(value, nn.Module):
                shown.append(f"{name}={value!r}")
        return ", ".join(shown)


def _same(first: Tensor | None, second: Tensor | None) -> bool:
    return first is not None and second is not None and torch.equal(first.cpu(), second.cpu())


def _close(value: Tensor, other: Tensor | None) -> bool:
    if other is None or value.shape != other.shape:
        return False
    return torch.allclose(value.cpu().to(other.dtype), other.cpu(), atol=1e-5, equal_nan=True)


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def log_parameter(name: str, value: Any, *, allow_zero: bool = False) -> nn.Parameter:
    """Store a positive number or array unconstrained, as its logarithm. `positive` reads it back."""
    try:
        tensor = torch.as_tensor(value, dtype=torch.float64, device="cpu").detach()
    except (TypeError, ValueError) as error:
        raise TorchsarError(f"{name} must be made of numbers, not {value!r}") from error
    if inspectable(tensor):
        allowed = tensor.isfinite() & (tensor >= 0 if allow_zero else tensor > 0)
        bound = "zero or positive" if allow_zero else "positive"
        require(tensor.numel() and allowed.all(), f"{name} must be finite and {bound}, not {tensor.tolist()}")
    return nn.Parameter(tensor.log().clamp(-LOG_LIMIT, LOG_LIMIT).to(torch.get_default_dtype()))


def positive(log_value: Tensor) -> Tensor:
    """The value of a parameter made by `log_parameter`."""
    return log_value.clamp(-LOG_LIMIT, LOG_LIMIT).exp()


def safe_log(x: Tensor) -> Tensor:
    """`log x`, finite at exact zeros."""
    return x.clamp_min(torch.finfo(x.dtype).tiny).log()


def known_finite(tensor: Tensor) -> bool:
    """Whether a tensor surely has no NaN or infinity. One sum costs far less than the masks that it saves."""
    return inspectable(tensor) and bool(tensor.detach().sum().isfinite())


def inspectable(tensor: Tensor) -> bool:
    """Whether code may branch on a tensor's values: not while it is being exported, compiled or faked."""
    return not (torch.compiler.is_compiling() or tensor.is_meta or type(tensor).__name__ == "FakeTensor")
