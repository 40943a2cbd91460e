"""What every solver offers."""

import torch
from torch import Tensor

from ..component import Component, inspectable, known_finite, safe_log
from ..errors import TorchsarError, require
from ..priors import Prior
from ..result import Result


class Solver(Component):
    """Finds or samples labellings of `E(x) = alpha * sum_i U_i(x_i) + prior(x)`.

    A new solver writes `solve`.
    """

    def forward(
        self,
        unary: Tensor,
        prior: Prior,
        generator: torch.Generator | None = None,
        known: Tensor | None = None,
    ) -> Result:
        """Segment a batch.

        Args:
            unary: Energies `U`, `(B, K, H, W)`. NaN marks no data, and plus infinity forbids a class.
            prior: The prior, which also holds `alpha`.
            generator: The source of randomness. Without one, a sampler makes its own.
            known: `(B, H, W)` labels to hold fixed, -1 where the label is free.
        """
        return self.solve(*weighted_energies(unary, prior, known), prior, generator)

    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        """Do the work of `forward` on what `weighted_energies` returns."""
        raise NotImplementedError

    def log_probabilities(self, unary: Tensor, prior: Prior, generator: torch.Generator | None = None) -> Tensor:
        """Log marginals `(B, K, H, W)`, NaN where there is no data. Never minus infinity."""
        return safe_log(self(unary, prior, generator).probabilities)

    def reach(self, prior: Prior) -> int:
        """The padding, in pixels, beyond which a tile's border has next to no effect on the result."""
        return max(32, 4 * prior.reach)


def weighted_energies(unary: Tensor, prior: Prior, known: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """`alpha * U` `(B, K, H, W)`, and the mask `(B, H, W)` of pixels that have data.

    The energies are zero where there is no data, and plus infinity for classes that `known` rules out.
    """
    if unary.ndim != 4 or not unary.is_floating_point() or 0 in unary.shape:
        raise TorchsarError(f"unary energies are floats of shape (B, K, H, W), not {tuple(unary.shape)}")
    alpha = prior.alpha.to(unary)
    if known_finite(unary):
        energies, valid = alpha * unary, torch.ones_like(unary[:, 0], dtype=torch.bool)
    else:
        valid = unary.detach().amin(1).isfinite()  # NaN or infinite exactly where the pixel says nothing usable
        forbidden = valid[:, None] & (unary == torch.inf)
        energies = torch.where(forbidden, torch.inf, alpha * torch.where(valid[:, None] & ~forbidden, unary, 0))
    if known is None:
        return energies, valid
    classes = unary.shape[1]
    require(
        known.shape == valid.shape and not known.is_floating_point(),
        f"known labels must be integers of shape {tuple(valid.shape)}, not {known.dtype} {tuple(known.shape)}",
    )
    known = known.to(unary.device)[:, None]
    if inspectable(known):
        require(known.max() < classes, f"known labels must be below {classes}, or -1 where the label is free")
    clamped = (known >= 0) & valid[:, None]
    chosen = known == torch.arange(classes, device=unary.device)[:, None, None]
    held = torch.where(chosen, torch.where(energies == torch.inf, 0, energies), torch.inf)
    return torch.where(clamped, held, energies), valid
