"""Maximum-likelihood potentials: the analytic first estimate, and stochastic approximation."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..errors import require, require_choice, require_count, require_number
from ..lattice import Offset
from ..randomness import own_generator
from .gibbs import GibbsTexture
from .ring import make_ring
from .search import Interactions

_AVERAGED_SWEEPS = 50


@torch.no_grad()
def analytic_estimate(found: Interactions, offsets: Sequence[Offset], step: float | None = None) -> GibbsTexture:
    """A texture with the measured histograms, and Myers's first estimate of the potentials (equations 8 and 11):

        pairs[a] = -step * lambda_0 * rho_a * (F_a - F_independent),    singles = -log F_0

    Args:
        found: The texture's histograms.
        offsets: The clique families.
        step: 1 is the paper's, which takes the families to be unrelated. By default it is the texture's `damping`.
    """
    require_number("step", step, above=0, optional=True)
    texture = GibbsTexture(offsets, found.levels).to(found.counts.device)
    differences, coverage = found.at(texture.offsets)
    texture.histogram.copy_(found.histogram)
    texture.differences.copy_(differences)
    texture.singles.copy_(-(found.histogram + 1 / found.level_counts.sum()).log())
    size = (step or texture.damping) * texture.natural_step(coverage)
    texture.pairs.copy_(-size * coverage[:, None] * (differences - found.independent))
    texture.mark_fitted()
    return texture


class Approximation(nn.Module):
    """Refines a texture's potentials in place, with one persistent chain (Myers's equations 13 and 14).

    After each Metropolis sweep `t`, with `F` the frequencies of the levels and of the differences:

        potentials += step * lambda_0 / (1 + decay * t) * (F(chain) - F(data))

    Args:
        texture: From `analytic_estimate`.
        chain: `(H, W)` grey levels to start from, such as `texture.noise((192, 192))`.
        step: The paper's `(c0 + 1) / c1`, which is 1 there. By default it is the texture's `damping`.
        decay: The paper's `c2 / c1`.
        tolerance: The fit has converged when both `distances` are below this.
        backend: `tensor`, `compiled` (CPU only), or `auto`, which picks by device.
        averaged: The texture is given a running average of these potentials, which is far less noisy than the last.
            Otherwise it gets the last, and `run` ends at the first sweep that meets the tolerance, as in the paper.

    Attributes:
        distances: `(2,)` Euclidean distances between chain and data: of the levels, and of the worst family.
    """

    chain: Tensor
    singles: Tensor
    pairs: Tensor
    sweeps: Tensor
    distances: Tensor

    def __init__(
        self,
        texture: GibbsTexture,
        chain: Tensor,
        step: float | None = None,
        decay: float = 0.001,
        tolerance: float = 0.03,
        backend: str = "auto",
        averaged: bool = True,
    ) -> None:
        super().__init__()
        require_number("step", step, above=0, optional=True)
        require_number("decay", decay, minimum=0)
        require_number("tolerance", tolerance, above=0)
        require(texture.histogram.sum() > 0, "the texture has no histograms to match; make it with analytic_estimate")
        texture.check(chain[None])
        require(chain.min() >= 0, "the chain must have a grey level at every pixel")
        self.texture, self.step, self.decay, self.tolerance, self.backend = texture, step, decay, tolerance, backend
        require_choice("averaged", averaged, (True, False))
        self.averaged = averaged
        self.register_buffer("chain", chain.clone())
        self.register_buffer("singles", texture.singles.detach().clone())
        self.register_buffer("pairs", texture.pairs.detach().clone())
        self.register_buffer("sweeps", chain.new_zeros((), dtype=torch.long))
        self.register_buffer("distances", self.singles.new_ones(2))

    @torch.no_grad()
    def run(self, sweeps: int, generator: torch.Generator | None = None) -> None:
        """Make some more sweeps."""
        require_count("sweeps", sweeps)
        texture, generator, done = self.texture, own_generator(generator), int(self.sweeps)
        ring = make_ring(self.chain, texture.offsets, texture.levels, self.backend)
        first_step = (self.step or texture.damping) * texture.natural_step()
        potentials = (self.singles, texture.singles), (self.pairs, texture.pairs)
        for sweep in range(done, done + sweeps):
            if not self.averaged and self.converged:
                break
            ring.sweep(self.singles, self.pairs, generator)
            histogram, differences = ring.histograms()
            gaps = histogram - texture.histogram, differences - texture.differences
            for (own, average), gap in zip(potentials, gaps, strict=True):
                own += first_step / (1 + self.decay * sweep) * gap
                average.lerp_(own, 1 / min(sweep / 2 + 1, _AVERAGED_SWEEPS) if self.averaged else 1)
            if not self.averaged or sweep == done + sweeps - 1:  # the others' would never be read
                self.distances[0] = gaps[0].norm()
                self.distances[1] = gaps[1].norm(dim=1).max() if texture.offsets else 0
            self.sweeps += 1
        self.chain.copy_(ring.image)

    @property
    def loss(self) -> float:
        """The larger of the two distances."""
        return float(self.distances.max())

    @property
    def converged(self) -> bool:
        """The paper's stopping rule."""
        return self.loss < self.tolerance

    def summary(self) -> str:
        """How far the fit has come, in words."""
        levels, differences = self.distances.tolist()
        return f"distances {levels:.3f} (levels) and {differences:.3f} (differences) after {int(self.sweeps)} sweeps"

    @torch.no_grad()
    def widened(self, found: Interactions, offsets: Sequence[Offset]) -> "Approximation":
        """This fit with further families, whose potentials start at zero. `offsets` lists them all, in any order."""
        texture = analytic_estimate(found, offsets)
        texture.singles.copy_(self.singles)
        texture.pairs.zero_()[[texture.offsets.index(offset) for offset in self.texture.offsets]] = self.pairs
        return Approximation(texture, self.chain, self.step, self.decay, self.tolerance, self.backend, self.averaged)
