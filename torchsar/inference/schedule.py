"""What a sampler asks of either path, and what it gets back."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from torch import Tensor

from ..result import Result

Move = Literal["gibbs", "metropolis", "cluster"]

# Within a stage, the compiled path counts labels in bytes.
LONGEST_STAGE = 255


class Stage(NamedTuple):
    """Consecutive sweeps of one move, one per temperature. Their labels are all counted, or none."""

    move: Move
    temperatures: list[float]
    counted: bool


@dataclass(frozen=True)
class Schedule:
    """The sweeps of a run. Iterating yields them as stages, without ever listing them all.

    Attributes:
        moves: The moves, taken in turn.
        sweeps: The number of sweeps, the burn-in included.
        burn_in: The number of first sweeps whose labels are not counted.
        temperatures: The first and the last temperature; those between fall geometrically.
        trace: Whether the energy is wanted after every sweep. Each stage is then one sweep long.
        smooth: Whether the labels only say where there is data, and give way to a start that burns in fast.
    """

    moves: tuple[Move, ...]
    sweeps: int
    burn_in: int
    temperatures: tuple[float, float] = (1.0, 1.0)
    trace: bool = False
    smooth: bool = False

    @property
    def samples(self) -> int:
        """The number of sweeps that are counted."""
        return self.sweeps - self.burn_in

    def __iter__(self) -> Iterator[Stage]:
        first, last = self.temperatures
        ratio = (first / last) ** (1 / max(self.sweeps - 1, 1))
        for (move, counted), sweeps in itertools.groupby(range(self.sweeps), self._kind):
            while stage := list(itertools.islice(sweeps, 1 if self.trace else LONGEST_STAGE)):
                yield Stage(move, [last * ratio ** (self.sweeps - 1 - sweep) for sweep in stage], counted)

    def _kind(self, sweep: int) -> tuple[Move, bool]:
        return self.moves[sweep % len(self.moves)], sweep >= self.burn_in


class Run(NamedTuple):
    """The outcome of a schedule.

    Attributes:
        labels: `(B, chains, H, W)`, the last labelling of each chain.
        result: How often each pixel had each label, over all chains, and the trace if it was asked for.
    """

    labels: Tensor
    result: Result


def bond_probability(beta: float) -> float:
    """`1 - exp(-beta)`: the chance that two equal neighbours are tied, when each pair counts once."""
    return -math.expm1(-beta)


def fits_float32(pull: float, temperatures: list[float]) -> bool:
    """Whether `exp(-U)` and the neighbours' `exp(beta * n)` can be multiplied as they are, with no rescaling.

    `pull` is the largest `beta * n`. Up to 60, no weight overflows, and one that underflows is below `exp(-27)`.
    """
    return pull <= 60 and set(temperatures) == {1}
