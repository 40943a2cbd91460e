"""The Potts prior."""

from typing import TypeGuard

from torch import Tensor

from ..component import log_number, positive_property
from ..errors import TorchsarError, require_choice
from ..lattice import neighbour_sum
from .base import Prior


class Potts(Prior):
    """`E(x) = alpha * sum_i U_i(x_i) + beta * sum_{i~j} [x_i != x_j]`, with each pair counted once.

    Args:
        beta: The cost of two neighbours that differ.
        neighbours: 4 or 8.
        alpha: The weight of the data. Lower values smooth more.
    """

    def __init__(self, beta: float | Tensor = 1.0, neighbours: int = 4, alpha: float | Tensor = 1.0) -> None:
        super().__init__(alpha)
        require_choice("neighbours", neighbours, (4, 8))
        self.neighbours = int(neighbours)
        self.log_beta = log_number("beta", beta, allow_zero=True)

    beta = positive_property("log_beta")

    def message(self, q: Tensor) -> Tensor:
        agreeing = neighbour_sum(q, self.neighbours)
        return self.beta * (agreeing.sum(1, keepdim=True) - agreeing)


def is_plain_potts(prior: Prior) -> TypeGuard[Potts]:
    """Whether a prior is the Potts prior. A subclass with a message of its own is another energy."""
    return isinstance(prior, Potts) and type(prior).message is Potts.message


def require_potts(prior: Prior, solver: object) -> Potts:
    """The prior as a plain Potts prior, for solvers that are written for that energy alone."""
    if not is_plain_potts(prior):
        raise TorchsarError(
            f"{type(solver).__name__} handles only the Potts prior, not {type(prior).__name__}; "
            "use MeanField (inference=mean_field)"
        )
    return prior
