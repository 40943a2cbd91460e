"""A Gibbs texture: its potentials, its energy, and samples of it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import lattice
from ..component import Component, inspectable
from ..errors import TorchsarError, require, require_choice, require_count
from ..lattice import NO_LABEL, Offset, as_shape
from ..randomness import own_generator
from .histograms import independent_differences
from .quantiser import MOST_LEVELS
from .ring import make_ring

_STEADY_FAMILIES = 10  # more families than this overshoot together, unless they share the step
_STEERING = 0.6  # of the fit's step, since a synthesis has no running average to hide an overshoot
_PERIODS, _WIDE, _NARROW = 8, 256, 64  # a lattice holds this many of the longest offset, with a side within these


class GibbsTexture(Component):
    """A random field of grey levels with `P(x)` proportional to `exp(-E(x))`, where

        E(x) = sum_i singles[x_i] + sum_a sum_i pairs[a, x_i - x_{i + a} + G - 1]

    Args:
        offsets: `(rows, columns)` of each clique family `a`. An offset and its opposite are one family.
        levels: The number of grey levels, G.

    Attributes:
        singles: `(G,)` the potentials of the grey-level histogram.
        pairs: `(A, 2G - 1)` the potentials of each family's difference histogram.
        histogram: `(G,)` the frequencies of the levels in the data that it was fitted on; zero before a fit.
        differences: `(A, 2G - 1)` the same for the differences.
    """

    histogram: Tensor
    differences: Tensor

    def __init__(self, offsets: Sequence[Sequence[int]] = (), levels: int = 33) -> None:
        super().__init__()
        require_count("levels", levels, 2, MOST_LEVELS)
        self.offsets, self.levels = _checked(offsets), levels
        self.singles = nn.Parameter(torch.zeros(levels))
        self.pairs = nn.Parameter(torch.zeros(len(offsets), 2 * levels - 1))
        self.register_buffer("histogram", torch.zeros_like(self.singles))
        self.register_buffer("differences", torch.zeros_like(self.pairs))

    @property
    def reach(self) -> int:
        """The longest offset, in rows or columns."""
        return max((abs(step) for offset in self.offsets for step in offset), default=0)

    def forward(self, image: Tensor) -> Tensor:
        """The energy `(B,)` of grey levels `(B, H, W)` with free borders. -1 is no data."""
        self.check(image)
        energy = torch.where(image >= 0, self.singles[image], 0).sum((1, 2))
        for offset, potentials in zip(self.offsets, self.pairs, strict=True):
            own, other = lattice.pairs(image, offset)
            both = (own >= 0) & (other >= 0)
            energy = energy + torch.where(both, potentials[(own - other + self.levels - 1) * both], 0).sum((1, 2))
        return energy

    @torch.no_grad()
    def metropolis(
        self, image: Tensor, sweeps: int = 1, generator: torch.Generator | None = None, backend: str = "auto"
    ) -> Tensor:
        """Grey levels `(B, H, W)` after Metropolis sweeps that leave `P` invariant, with free borders."""
        self.check(image)
        require_count("sweeps", sweeps)
        generator, (batch, height, width) = own_generator(generator), image.shape
        apart = functional.pad(image, (0, self.reach, 0, self.reach), value=NO_LABEL)
        ring = make_ring(apart.flatten(0, 1), self.offsets, self.levels, backend)
        for _ in range(sweeps):
            ring.sweep(self.singles.detach(), self.pairs.detach(), generator)
        return ring.image.view(batch, height + self.reach, -1).narrow(1, 0, height).narrow(2, 0, width)

    @torch.no_grad()
    def sample(
        self,
        size: int | Sequence[int] = 256,
        generator: torch.Generator | None = None,
        sweeps: int = 200,
        steer: bool = True,
        backend: str = "auto",
    ) -> Tensor:
        """Synthesise grey levels `(H, W)` from noise. They are cut from a lattice without borders.

        Args:
            size: A side, or a height and a width.
            sweeps: The number of Metropolis sweeps.
            steer: Whether a copy of the potentials keeps following the fitted histograms, as in the fit. A strongly
                ordered texture lies near a phase transition, and under fixed potentials drifts to either side of
                it. A texture that was never fitted is not steered.
            backend: `tensor`, `compiled` (CPU only), or `auto`, which picks by device.
        """
        shape = as_shape("size", size)
        require_count("sweeps", sweeps)
        require_choice("steer", steer, (True, False))
        generator = own_generator(generator)
        # A small lattice would force its own period on the texture.
        least = max(min(_PERIODS * self.reach, _WIDE), 2 * self.reach + 1, _NARROW)
        start = self.noise([max(side, least) for side in shape], generator)
        ring = make_ring(start, self.offsets, self.levels, backend)
        singles, pairs = self.singles.clone(), self.pairs.clone()
        step = _STEERING * self.damping * self.natural_step() * (self.histogram.sum() > 0)
        for sweep in range(sweeps):
            ring.sweep(singles, pairs, generator)
            if steer:
                histogram, differences = ring.histograms()
                singles += step * (histogram - self.histogram)
                # Order takes time to grow. Forcing it early would freeze the first, small domains.
                pairs += step * min(2 * sweep / sweeps, 1) ** 2 * (differences - self.differences)
        return ring.image.narrow(0, 0, shape[0]).narrow(1, 0, shape[1])

    def noise(self, shape: Sequence[int], generator: torch.Generator | None = None) -> Tensor:
        """Independent, uniformly drawn grey levels."""
        generator = own_generator(generator)
        return torch.randint(self.levels, tuple(shape), generator=generator, device=generator.device).to(self.device)

    def natural_step(self, coverage: Tensor | None = None) -> Tensor:
        """Myers's `lambda_0` (equation 8): the step along the gradient that is best for nearly independent pixels.

        Args:
            coverage: `(A,)` each family's pairs per pixel; 1 on a lattice without borders.
        """
        independent = independent_differences(self.histogram)
        variance = independent * (1 - independent)
        rho = 1 if coverage is None else coverage[:, None]
        excess = (rho * (self.differences - independent)).square()
        curvature = (rho * variance * excess).sum()
        # Exactly independent pixels give 0 / 0, and get the step that suits the stiffest difference.
        return torch.where(curvature > 0, excess.sum() / curvature, 1 / variance.max().clamp_min(1e-3))

    @property
    def damping(self) -> float:
        """The share of `natural_step` that is safe with this many families."""
        return _STEADY_FAMILIES / max(len(self.offsets), _STEADY_FAMILIES)

    def conditional_table(self) -> Tensor:
        """`(2A * (G + 1), G)`: the energy of each own level, given one neighbour's level; see `neighbours`.

        A neighbour without data counts as a draw from the fitted histogram, so that borders look like the interior.
        """
        grey = torch.arange(self.levels, device=self.pairs.device)
        table = torch.cat([self.pairs, self.pairs.flip(1)])[:, grey - grey[:, None] + self.levels - 1]
        return torch.cat([(self.histogram @ table)[:, None], table], 1).flatten(0, 1)

    def neighbours(self, image: Tensor, rows: slice = slice(None)) -> Tensor:
        """`(B, h, W, 2A)`: for the pixels in some rows of `(B, H, W)`, their rows of `conditional_table`."""
        reach, (first, last, _) = self.reach, rows.indices(image.shape[1])
        top, bottom = max(first - reach, 0), min(last + reach, image.shape[1])
        margins = reach, reach, top - first + reach, last + reach - bottom
        padded = functional.pad(image[:, top:bottom].int() + 1, margins)
        found = padded.new_empty(2 * len(self.offsets), len(image), last - first, image.shape[2])
        for k, (down, right) in enumerate([*self.offsets, *((-down, -right) for down, right in self.offsets)]):
            shifted = padded.narrow(1, reach + down, last - first).narrow(2, reach + right, image.shape[2])
            torch.add(shifted, k * (self.levels + 1), out=found[k])
        return found.permute(1, 2, 3, 0).contiguous()

    def check(self, image: Tensor) -> None:
        """Refuse what is not a batch of grey levels."""
        require(
            image.ndim == 3 and not image.is_floating_point() and (not inspectable(image) or image.max() < self.levels),
            f"a texture takes (B, H, W) whole grey levels below {self.levels}; use a Quantiser first",
        )


def _checked(offsets: Sequence[Sequence[int]]) -> tuple[Offset, ...]:
    seen: list[Offset] = []
    for offset in offsets:
        require(
            isinstance(offset, Sequence) and [hasattr(step, "__index__") for step in offset] == [True, True],
            f"an offset is two whole numbers, rows and columns, not {offset!r}",
        )
        rows, columns = map(int, offset)
        if {(rows, columns), (-rows, -columns)} & {(0, 0), *seen}:
            raise TorchsarError(f"the offset {rows, columns} is zero, or repeats another or its opposite; leave it out")
        seen.append((rows, columns))
    return tuple(seen)
