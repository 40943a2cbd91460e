"""Potentials by maximum pseudo-likelihood, which needs no sampling."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..errors import require_count
from .conditional import surprise
from .gibbs import GibbsTexture

_SETTLED = 1e-3  # nats per pixel gained by a run
_SMOOTHNESS = 100.0  # the precision of a Gaussian prior on the second differences of each potential


class PseudoLikelihood(nn.Module):
    """Refines a texture's potentials in place, by L-BFGS on the mean of `-log p(x_i | neighbours)`.

    Args:
        texture: From `analytic_estimate`.
        patches: Grey levels `(H, W)` of the texture, -1 elsewhere.
        pixels: The most pixels to use. They are spread evenly.
    """

    own: Tensor
    neighbours: Tensor
    losses: Tensor

    def __init__(self, texture: GibbsTexture, patches: Sequence[Tensor], pixels: int = 2**14) -> None:
        super().__init__()
        require_count("pixels", pixels)
        self.texture = texture
        every = -(-sum(int((patch >= 0).sum()) for patch in patches) // pixels) | 1
        places = [(patch, tuple((patch >= 0).nonzero()[::every].T)) for patch in patches]
        neighbours = [texture.neighbours(patch[None])[0][place] for patch, place in places]
        self.register_buffer("own", torch.cat([patch[place] for patch, place in places]), persistent=False)
        self.register_buffer("neighbours", torch.cat(neighbours), persistent=False)
        self.register_buffer("losses", texture.histogram.new_tensor([torch.inf, 0]))

    def _objective(self) -> Tensor:
        # Large differences are rare, and their potentials would otherwise be noise.
        roughness = self.texture.pairs.diff(2).square().sum()
        return surprise([self.texture], self.own, self.neighbours).mean() + _SMOOTHNESS / 2 * roughness / len(self.own)

    def run(self, evaluations: int, generator: torch.Generator | None = None) -> None:
        """Descend for some more evaluations of the gradient. Nothing is random; the signature is `Approximation`'s."""
        optimiser = torch.optim.LBFGS(
            self.texture.parameters(), max_iter=evaluations, max_eval=evaluations, line_search_fn="strong_wolfe"
        )

        def evaluate() -> Tensor:
            # Not `backward`, which would wake the hooks that DDP puts on every parameter.
            objective, potentials = self._objective(), list(self.texture.parameters())
            for potential, gradient in zip(potentials, torch.autograd.grad(objective, potentials), strict=True):
                potential.grad = gradient.contiguous()
            return objective.detach()

        self.losses[0] = optimiser.step(evaluate)
        optimiser.zero_grad()
        with torch.no_grad():
            self.losses[1] = self._objective()

    @property
    def loss(self) -> float:
        """The objective, in nats per pixel."""
        return float(self.losses[1])

    @property
    def converged(self) -> bool:
        """Whether the last run gained next to nothing."""
        return bool(self.losses[0] - self.losses[1] < _SETTLED)

    def summary(self) -> str:
        """How far the fit has come, in words."""
        return f"pseudo-likelihood loss {self.loss:.3f} nats per pixel"
