"""Mean field: the differentiable solver."""

import torch
from torch import Tensor

from ..component import inspectable
from ..errors import require, require_count
from ..priors import Prior
from ..result import Result
from .base import Solver, weighted_energies


class MeanField(Solver):
    """Approximates the posterior by one independent distribution `q` per pixel.

    Every pixel is updated at once, a fixed number of times, starting from `m = 0`:

        q = softmax(-alpha * U - m)
        m = damping * m + (1 - damping) * prior.message(q)

    The result is deterministic, and differentiable in the energies and the prior. It is surer of itself than
    the true marginals are, unless the model was trained through these same steps.

    Args:
        steps: The number of updates.
        damping: The share of the old message that each update keeps. With none, neighbours can swap their
            labels for ever.
    """

    def __init__(self, steps: int = 10, damping: float = 0.3) -> None:
        super().__init__()
        require_count("steps", steps)
        require(
            isinstance(damping, int | float) and 0 <= damping < 1,
            f"damping must be at least 0 and below 1, not {damping!r}",
        )
        self.steps, self.damping = int(steps), float(damping)

    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        return Result.from_marginals(self._logits(energies, valid, prior).softmax(1), valid)

    def log_probabilities(self, unary: Tensor, prior: Prior, generator: torch.Generator | None = None) -> Tensor:
        energies, valid = weighted_energies(unary, prior)
        log_q = self._logits(energies, valid, prior).log_softmax(1)
        return torch.where(valid[:, None], log_q.clamp_min(torch.finfo(log_q.dtype).min), torch.nan)

    def reach(self, prior: Prior) -> int:
        """Exact: each step carries information one `prior.reach` further."""
        return self.steps * prior.reach

    def _logits(self, energies: Tensor, valid: Tensor, prior: Prior) -> Tensor:
        """`-alpha * U - m` after the last step, `(B, K, H, W)`."""
        mask = None if inspectable(valid) and valid.all() else valid[:, None].to(energies.dtype)
        logits = evidence = -energies
        field = torch.zeros_like(energies)
        for _ in range(self.steps):
            q = logits.softmax(1)
            field = field.lerp(prior.message(q if mask is None else q * mask).to(field.dtype), 1 - self.damping)
            logits = evidence - field
        return logits
