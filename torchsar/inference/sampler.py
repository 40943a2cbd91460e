"""What the Markov chain samplers share: settings, starting points, and statistics."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..backend import or_tensor, require_backend, use_compiled
from ..component import inspectable
from ..errors import require, require_choice, require_count, require_counts
from ..lattice import NO_LABEL, one_hot
from ..priors import Potts, Prior
from ..priors.potts import require_potts
from ..randomness import noises, own_generator
from ..result import Result
from . import tensor_chains
from .base import Solver, weighted_energies
from .schedule import Move, Run, Schedule

# A class this far above a pixel's best one is as good as forbidden. Sums of smaller gaps cannot overflow.
_FORBIDDEN = 1e25
_LARGEST_HEAP_BLOCK = 2**25 - 2**16  # bytes


class Sampler(Solver):
    """Samples labellings with probability proportional to `exp(-E(x))`, for a Potts prior.

    The marginals are the frequencies of the labels after the burn-in. They are counted as the chains run,
    so memory does not grow with `sweeps`.

    Args:
        sweeps: The number of passes over the image, the burn-in included.
        burn_in: The number of first sweeps that are not counted; by default a quarter of them.
        chains: The number of independent chains per image.
        start: `smoothed` starts from the best class of each pixel's surroundings, which burns in fast.
            `random` starts the chains far apart, as convergence diagnostics need.
        anneal: Whether to look for the MAP labelling instead: sample `exp(-E(x) / T)` while `T` falls, and
            return the last labelling of the chain that ends lowest.
        temperatures: The first and the last `T` of annealing.
        trace: Whether to keep the energy after every sweep, as `Result.trace`.
        backend: `tensor`; `fused`, which is that under `torch.compile`; `compiled`, by Numba for the CPU; or `auto`,
            which is `compiled` or `tensor` by device.
    """

    exportable = False
    moves: tuple[Move, ...]

    def __init__(
        self,
        sweeps: int = 60,
        burn_in: int | None = None,
        chains: int = 1,
        start: str = "smoothed",
        anneal: bool = False,
        temperatures: Sequence[float] = (1.0, 0.1),
        trace: bool = False,
        backend: str = "auto",
    ) -> None:
        super().__init__()
        require_counts(sweeps=sweeps, chains=chains)
        require_count("burn_in", burn_in, 0, optional=True)
        require((burn_in or 0) < sweeps, f"burn_in must be below sweeps ({sweeps}), which include it, not {burn_in}")
        require_choice("start", start, ("smoothed", "random"))
        require_choice("anneal", anneal, (True, False))
        require_choice("trace", trace, (True, False))
        require_backend(backend)
        require(
            isinstance(temperatures, Sequence)
            and [isinstance(value, Real) for value in temperatures] == [True, True]
            and 1e6 >= temperatures[0] >= temperatures[1] >= 1e-6,
            f"temperatures must be a first and a lower last value, from 1e6 down to 1e-6, not {temperatures!r}",
        )
        self.sweeps, self.chains = int(sweeps), int(chains)
        self.burn_in = None if burn_in is None else int(burn_in)
        self.start, self.anneal, self.trace, self.backend = start, bool(anneal), bool(trace), backend
        self.temperatures = float(temperatures[0]), float(temperatures[1])

    @property
    def schedule(self) -> Schedule:
        """The sweeps that a call makes."""
        smooth = self.start == "smoothed"
        if self.anneal:
            return Schedule(self.moves, self.sweeps, self.sweeps - 1, self.temperatures, self.trace, smooth)
        burn_in = self.sweeps // 4 if self.burn_in is None else self.burn_in
        return Schedule(self.moves, self.sweeps, burn_in, trace=self.trace, smooth=smooth)

    @torch.no_grad()
    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        prior, generator, schedule = require_potts(prior, self), own_generator(generator), self.schedule
        gaps, lowest = _gaps(energies)
        if schedule.smooth:
            labels = (valid[:, None].to(torch.int8) + NO_LABEL).expand(-1, self.chains, -1, -1)
        else:
            labels = torch.where(valid[:, None], _random_labels(gaps, self.chains, generator), NO_LABEL)
        labels, result = self._run(gaps, labels, prior, schedule, generator)
        if result.trace is not None:
            result.trace += lowest.to(result.trace.dtype).sum((2, 3))[..., None]
        if self.anneal and self.chains > 1:
            best = tensor_chains.energy(gaps, labels, prior).argmin(1)
            labels = labels.take_along_dim(best.view(-1, 1, 1, 1), 1)[:, 0].long()
            result = Result.from_marginals(one_hot(labels, gaps.shape[1]), valid, result.trace)
        result.probabilities = result.probabilities.to(energies.dtype)
        return result

    @torch.no_grad()
    def step(
        self,
        labels: Tensor,
        unary: Tensor,
        prior: Prior,
        generator: torch.Generator | None = None,
        known: Tensor | None = None,
        temperature: float = 1.0,
    ) -> Tensor:
        """The labels `(B, H, W)` after one sweep of each of the sampler's moves. Most arguments are as in `forward`.

        Args:
            labels: `(B, H, W)`, left unchanged. One that is -1 or forbidden starts from its pixel's best class.
            prior: The Potts prior.
            temperature: `T`, to sample `exp(-E(x) / T)`.
        """
        prior = require_potts(prior, self)
        energies, valid = weighted_energies(unary, prior, known)
        require(1e-6 <= temperature <= 1e6, f"temperature must be between 1e-6 and 1e6, not {temperature!r}")
        require(
            labels.shape == valid.shape and not labels.is_floating_point(),
            f"labels must be integers of shape {tuple(valid.shape)}, not {labels.dtype} {tuple(labels.shape)}",
        )
        gaps, _ = _gaps(energies)
        labels = labels.to(gaps.device, torch.int64)[:, None]
        if inspectable(labels):
            require(labels.max() < gaps.shape[1], f"labels must be below the number of classes, {gaps.shape[1]}")
        allowed = (labels >= 0) & (gaps.gather(1, labels.clamp_min(0)) < _FORBIDDEN)
        labels = torch.where(valid[:, None], torch.where(allowed, labels, gaps.min(1, True).indices), NO_LABEL)
        schedule = Schedule(self.moves, len(self.moves), len(self.moves) - 1, (temperature, temperature))
        return self._run(gaps, labels, prior, schedule, generator).labels[:, 0].long()

    def _run(
        self, gaps: Tensor, labels: Tensor, prior: Potts, schedule: Schedule, generator: torch.Generator | None
    ) -> Run:
        # glibc keeps twice as much freed memory as the largest block that it has seen freed, up to 32 MB. After this
        # one, which is never touched, temporaries are reused, and cost no page faults.
        np.empty(_LARGEST_HEAP_BLOCK, np.uint8)
        problem = gaps, labels, prior, schedule, generator
        if use_compiled(self.backend, gaps.is_cpu and inspectable(gaps)):
            return or_tensor(self.backend, _compiled_run, tensor_chains.run, *problem)
        return tensor_chains.run(*problem, self.backend)


def _compiled_run(*problem: Any) -> Run:
    from . import compiled_chains  # Numba is slow to import

    return compiled_chains.run(*problem)


def _gaps(energies: Tensor) -> tuple[Tensor, Tensor]:
    """How far each class lies above its pixel's lowest energy, in float32, and that energy `(B, 1, H, W)`."""
    energies = energies.to(torch.promote_types(energies.dtype, torch.float32))
    lowest = energies.amin(1, keepdim=True)
    return (energies - lowest).float(), lowest


def _random_labels(gaps: Tensor, chains: int, generator: torch.Generator) -> Tensor:
    """`(B, chains, H, W)`: any class that is not forbidden, with equal probability."""
    allowed = (gaps < _FORBIDDEN)[:, None].expand(-1, chains, -1, -1, -1)
    return torch.where(allowed, next(noises(gaps, generator)).uniform(allowed, 0), -1).max(2).indices
