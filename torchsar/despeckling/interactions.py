"""Li's adaptive interaction functions `h`, and their potentials `g`, with `g'(eta) = 2 eta h(eta)` and `g(0) = 0`."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Interaction(NamedTuple):
    """How strongly two neighbours that differ by `eta` still interact, and what that costs: `(eta, gamma)` to both."""

    h: Callable[[Tensor, Tensor], Tensor]
    g: Callable[[Tensor, Tensor], Tensor]


INTERACTIONS = {
    # The paper's choice, and the only one of Li's four whose potential is convex.
    "linear": Interaction(
        h=lambda eta, gamma: gamma / (gamma + eta.abs()),
        g=lambda eta, gamma: 2 * gamma * (eta.abs() - gamma * (eta.abs() / gamma).log1p()),
    ),
    "lorentzian": Interaction(
        h=lambda eta, gamma: gamma / (gamma + eta.square()),
        g=lambda eta, gamma: gamma * (eta.square() / gamma).log1p(),
    ),
    "geman_mcclure": Interaction(
        h=lambda eta, gamma: (gamma / (gamma + eta.square())).square(),
        g=lambda eta, gamma: gamma * eta.square() / (gamma + eta.square()),
    ),
    "welsch": Interaction(
        h=lambda eta, gamma: (-eta.square() / gamma).exp(),
        g=lambda eta, gamma: -gamma * (-eta.square() / gamma).expm1(),
    ),
    # Not adaptive: the classical smoothness prior, to compare with.
    "quadratic": Interaction(h=lambda eta, gamma: torch.ones_like(eta), g=lambda eta, gamma: eta.square()),
}
