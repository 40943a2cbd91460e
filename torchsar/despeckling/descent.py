"""Plain gradient descent on the energy: by autograd with any optimiser, and as the paper prints it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..component import inspectable
from ..errors import TorchsarError, require, require_choice, require_count, require_number, warn
from .minimiser import Minimiser
from .posterior import Posterior

_PATIENCE = 10
_SOLVED, _MOST_SOLVING_STEPS = 1e-4, 500
# Without a line search L-BFGS can overshoot into the exponential, and one iteration makes one step here.
_LBFGS = {"line_search_fn": "strong_wolfe", "max_iter": 1, "max_eval": 25, "history_size": 10}


class Autograd(Minimiser):
    """Minimises the energy by autograd, with any torch optimiser. It is the reference for `Relaxation`.

    It moves the log reflectivity even when the energy's variable is intensity, which so stays positive.
    Gradients flow through its result by the implicit function theorem, so they need no record of the descent.

    Args:
        optimiser: A name in `torch.optim`, or anything that can be called as `optimiser(parameters, lr=...)`.
            Only a name can go into a model file.
        learning_rate: The optimiser's. About 1 suits LBFGS, and 0.03 Adam.
        tolerance: Stop when the energy has moved by less than this share in ten steps.
        max_steps: Then stop, with a warning.
    """

    exportable = False

    def __init__(
        self,
        optimiser: str | Callable[..., torch.optim.Optimizer] = "LBFGS",
        learning_rate: float = 1.0,
        tolerance: float = 1e-6,
        max_steps: int = 2000,
    ) -> None:
        super().__init__()
        kind = getattr(torch.optim, optimiser, None) if isinstance(optimiser, str) else None
        require(
            callable(optimiser) or (isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)),
            f"optimiser must name a class in torch.optim, such as LBFGS or Adam, not {optimiser!r}",
        )
        require_number("learning_rate", learning_rate, above=0)
        require_number("tolerance", tolerance, above=0)
        require_count("max_steps", max_steps)
        self.optimiser, self.learning_rate = optimiser, learning_rate
        self.tolerance, self.max_steps = tolerance, max_steps

    def forward(self, posterior: Posterior) -> Tensor:
        with torch.inference_mode(False):
            found = torch.cat([self._descend(_single(posterior, index)) for index in range(len(posterior.start))])
        return _as_minimum(posterior, found)

    @torch.enable_grad()
    def _descend(self, posterior: Posterior) -> Tensor:
        in_logs = posterior.variable == "log"
        log_level = (posterior.start if in_logs else posterior.start.log()).clone().requires_grad_()
        kind = getattr(torch.optim, self.optimiser) if isinstance(self.optimiser, str) else self.optimiser
        optimiser = kind([log_level], lr=self.learning_rate, **(_LBFGS if kind is torch.optim.LBFGS else {}))

        def closure() -> Any:
            optimiser.zero_grad()
            energy = posterior.energy(log_level if in_logs else log_level.exp()).sum()
            energy.backward()
            return energy.detach()

        energies: list[float] = []
        for _ in range(self.max_steps):
            energies.append(float(optimiser.step(closure)))
            if not log_level.isfinite().all():
                raise TorchsarError(f"the optimiser diverged at step {len(energies)}; lower minimiser.learning_rate")
            recent = energies[-_PATIENCE - 1 :]
            if len(recent) > _PATIENCE and max(recent) - min(recent) <= self.tolerance * recent[-1]:
                break
        else:
            warn(f"the energy had not settled after {self.max_steps} steps; raise minimiser.max_steps")
        return (log_level if in_logs else log_level.exp()).detach()


def _as_minimum(posterior: Posterior, found: Tensor) -> Tensor:
    """A minimum `u`, with the derivatives that it has as one: `du = -inverse(Hessian) d(gradient)`."""
    inputs = posterior.observed, posterior.coupling, posterior.gamma, posterior.looks
    if not (torch.is_grad_enabled() and any(value.requires_grad for value in inputs)):
        return found
    in_logs = posterior.variable == "log"
    log_level = found if in_logs else found.log()

    def slope(u: Tensor) -> Tensor:
        return posterior.gradient(u) if in_logs else posterior.gradient(u.exp()) * u.exp()

    probe = log_level.clone().requires_grad_()
    probed, residual = slope(probe), slope(log_level)
    residual.register_hook(
        lambda v: v if v is None else _solved(lambda x: torch.autograd.grad(probed, probe, x, retain_graph=True)[0], v)
    )
    change = residual.detach() - residual  # zero
    return found + change if in_logs else found * change.exp()


def _solved(product: Callable[[Tensor], Tensor], target: Tensor) -> Tensor:
    """`x` with `product(x) = target`, for each image `(N, 1, H, W)`, by conjugate gradients."""

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum((1, 2, 3), keepdim=True)

    x, residual, direction = torch.zeros_like(target), target, target
    size = first = dot(target, target)
    for _ in range(_MOST_SOLVING_STEPS):
        if not (unsolved := size > _SOLVED**2 * first).any():
            break
        curvature = dot(direction, moved := product(direction))
        step = torch.where(unsolved & (curvature > 0), size / curvature, 0)
        x, residual, before = x + step * direction, residual - step * moved, size
        size = dot(residual, residual)
        direction = residual + torch.where(unsolved, size / before, 0) * direction
    return x


def _single(posterior: Posterior, index: int) -> Posterior:
    """One image's posterior, cut off from any gradients."""
    names = "observed", "start", "valid", "coupling", "looks", "smoothing_length"
    parts = {name: getattr(posterior, name)[index : index + 1].detach().clone() for name in names}
    return dataclasses.replace(posterior, gamma=posterior.gamma.detach().clone(), **parts)


class FixedStep(Minimiser):
    """The paper's update, `f <- f - mu dE/df`, a fixed number of times. It stops with an error if it diverges.

    Args:
        mu: The step size. The paper's 50 suits four looks and intensities of some hundreds, and no others.
        steps: How many.
        bounded: Where a pixel is so dark that the data term's step would overshoot its own value, `mu` is cut to the
            step that just reaches it. The minimum stays the same, and so does the update of all brighter pixels.
    """

    def __init__(self, mu: float = 50.0, steps: int = 100, bounded: bool = False) -> None:
        super().__init__()
        require_number("mu", mu, above=0)
        require_count("steps", steps)
        require_choice("bounded", bounded, (True, False))
        self.mu, self.steps, self.bounded = mu, steps, bounded

    def forward(self, posterior: Posterior) -> Tensor:
        field = posterior.start
        checking = inspectable(field)
        lowest = 0 if posterior.variable == "intensity" else -torch.inf
        for step in range(1, self.steps + 1):
            field = field - self._step(posterior, field) * posterior.gradient(field)
            if checking and not ((field > lowest) & (field < torch.inf)).all():
                raise self._diverged(f"at step {step} a reflectivity was no longer positive and finite")
        if checking and not (posterior.energy(field) <= 1.001 * posterior.energy(posterior.start) + 1e-6).all():
            raise self._diverged("the energy rose")
        return field

    def _step(self, posterior: Posterior, field: Tensor) -> Tensor | float:
        if not self.bounded:
            return self.mu
        of_intensity = (posterior.data, posterior.variable) == ("gamma", "intensity")
        return ((field.square() if of_intensity else 1) / posterior.looks).clamp_max(self.mu)

    def _diverged(self, sign: str) -> TorchsarError:
        return TorchsarError(
            f"the fixed-step update diverged ({sign}): mu={self.mu:g} is too large for this image's looks and scale; "
            "lower minimiser.mu, or use --published, which scales the image to suit it"
        )

    def reach(self, smoothing_length: float) -> int:
        return self.steps
