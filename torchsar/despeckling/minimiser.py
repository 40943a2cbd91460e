"""What every minimiser of the despeckling energy offers."""

import torch
from torch import Tensor

from ..component import Component
from .posterior import Posterior


class Minimiser(Component):
    """Finds the field `(N, 1, H, W)` of least energy. A new minimiser writes `forward`."""

    def forward(self, posterior: Posterior) -> Tensor:
        """The field, differentiably if the method allows it."""
        raise NotImplementedError

    @torch.no_grad()
    def minimise(self, posterior: Posterior) -> Tensor:
        """The field, by the fastest way and without gradients."""
        return self.forward(posterior)

    def reach(self, smoothing_length: float) -> int:
        """How many pixels away a term of the energy still moves the result noticeably."""
        return round(5 * smoothing_length) + 1
