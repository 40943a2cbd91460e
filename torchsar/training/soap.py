"""SOAP: Adam in the eigenbasis of each parameter's gradients (Vyas et al., 2024)."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.9, 0.95
_STEPS_PER_BASIS = 10
_LONGEST_SIDE = 512


class Soap(torch.optim.Optimizer):
    """Takes each parameter as a matrix, and runs Adam after rotating its rows and columns to decorrelate them.

    Neighbouring offsets and classes get nearly the same gradient, which leaves plain Adam crawling along narrow
    valleys. Sides above 512 are not rotated, since their eigenvectors would cost more than the gradient.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None and parameter.numel():
                    values, gradient = (
                        torch.view_as_real(t) if t.is_complex() else t for t in (parameter, parameter.grad)
                    )
                    matrix = gradient.reshape(len(gradient) if gradient.ndim else 1, -1)
                    values.sub_(_direction(matrix, self.state[parameter]).view(values.shape), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    """Update the running averages in `state`, and return the step for a learning rate of 1."""
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), power=torch.zeros_like(gradient))
    state["count"] = count = state["count"] + 1
    for side, vectors in (("rows", gradient), ("columns", gradient.T)):
        if 1 < len(vectors) <= _LONGEST_SIDE:
            key = f"{side}_covariance"
            covariance = state[key] = _MEMORY * state.get(key, 0) + vectors @ vectors.T
            if count % _STEPS_PER_BASIS == 1:
                state[side] = torch.linalg.eigh(covariance.cpu().double().nan_to_num(0, 0, 0)).eigenvectors.to(gradient)
    rows, columns = state.get("rows"), state.get("columns")

    def rotated(matrix: Tensor, back: bool = False) -> Tensor:
        if rows is not None:
            matrix = (rows if back else rows.T) @ matrix
        return matrix if columns is None else matrix @ (columns.T if back else columns)

    mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM) / (1 - _MOMENTUM**count)
    power = state["power"].lerp_(rotated(gradient).square(), 1 - _MEMORY) / (1 - _MEMORY**count)
    # After a change of basis the power is stale for a while; the clamp keeps those steps in bounds.
    return rotated((rotated(mean) / (power.sqrt() + 1e-8)).clamp(-1, 1), back=True)
