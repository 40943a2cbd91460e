"""Iterated conditional modes: greedy descent to a local minimum of the energy."""

import torch
from torch import Tensor

from ..errors import require_count
from ..lattice import NO_LABEL, one_hot
from ..priors import Prior
from ..priors.potts import is_plain_potts
from ..result import Result
from .base import Solver


class ICM(Solver):
    """Gives each pixel its best label given all the others, starting from the likeliest labels (Besag, 1986).

    The energy never rises, with any prior. Pixels of one colour of the lattice move together. If the prior
    reaches far enough for them to interact, a joint move that would raise the energy is cut down to its
    better half until it lowers it.

    Args:
        max_sweeps: The most passes over the image. It stops sooner once a pass changes nothing.
    """

    exportable = False

    def __init__(self, max_sweeps: int = 20) -> None:
        super().__init__()
        require_count("max_sweeps", max_sweeps)
        self.max_sweeps = int(max_sweeps)

    @torch.no_grad()
    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        classes = energies.shape[1]
        labels = torch.where(valid, energies.min(1).indices, NO_LABEL)
        message = prior.message(one_hot(labels, classes, energies.dtype))
        colours = [valid & colour for colour in _colours(valid, prior)]
        for _ in range(self.max_sweeps):
            before = labels
            for colour in colours:
                labels, message = _descend(labels, message, energies, colour, prior)
            if torch.equal(labels, before):
                break
        return Result.from_marginals(one_hot(labels, classes, energies.dtype), valid)


def _colours(valid: Tensor, prior: Prior) -> list[Tensor]:
    """Masks `(H, W)` that cover the lattice, none of which holds two adjacent pixels that interact."""
    rows, columns = (torch.arange(size, device=valid.device) % 2 for size in valid.shape[1:])
    if is_plain_potts(prior) and prior.neighbours == 4:
        return [rows[:, None] == columns, rows[:, None] != columns]
    return [2 * rows[:, None] + columns == colour for colour in range(4)]


def _descend(labels: Tensor, message: Tensor, energies: Tensor, free: Tensor, prior: Prior) -> tuple[Tensor, Tensor]:
    """Move the `free` pixels without raising any image's energy. Returns the new labels and their message."""
    classes, cost = energies.shape[1], energies + message
    lowest, best = cost.min(1)
    gain = torch.where(free, cost.gather(1, labels.clamp_min(0)[:, None])[:, 0] - lowest, 0)
    moving = gain > 0
    while moving.any():
        moved = torch.where(moving, best, labels)
        q = one_hot(moved, classes, energies.dtype)
        new_message = prior.message(q)
        if prior.reach <= 1:
            return moved, new_message
        # The energy is quadratic in q, so this is exactly what the moves cost one another.
        interference = ((q - one_hot(labels, classes, q.dtype)) * (new_message - message)).sum((1, 2, 3)) / 2
        raised = interference > (gain * moving).sum((1, 2))
        if not raised.any():
            return moved, new_message
        rank = gain.flatten(1).argsort(dim=1, descending=True, stable=True).argsort(1).view_as(gain)
        moving &= ~raised[:, None, None] | (rank < moving.sum((1, 2), keepdim=True) // 2)
    return labels, message
