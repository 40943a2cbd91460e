"""What a sampler asks of either path, and what it gets back."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from torch import Tensor

Move = Literal["gibbs", "metropolis", "cluster"]

# Within a stage, the compiled path counts labels in bytes.
_LONGEST_STAGE = 255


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
    """

    moves: tuple[Move, ...]
    sweeps: int
    burn_in: int
    temperatures: tuple[float, float] = (1.0, 1.0)
    trace: bool = False

    def __iter__(self) -> Iterator[Stage]:
        first, last = self.temperatures
        ratio = (first / last) ** (1 / max(self.sweeps - 1, 1))
        for (move, counted), sweeps in itertools.groupby(range(self.sweeps), self._kind):
            while stage := list(itertools.islice(sweeps, 1 if self.trace else _LONGEST_STAGE)):
                yield Stage(move, [last * ratio ** (self.sweeps - 1 - sweep) for sweep in stage], counted)

    def _kind(self, sweep: int) -> tuple[Move, bool]:
        return self.moves[sweep % len(self.moves)], sweep >= self.burn_in


class Run(NamedTuple):
    """The outcome of a schedule.

    Attributes:
        labels: `(B, chains, H, W)`, the last labelling of each chain.
        counts: `(B, K, H, W)`, how often each pixel had each label, over all chains.
        trace: `(B, chains, sweeps)` energies, if the schedule asked for them.
    """

    labels: Tensor
    counts: Tensor
    trace: Tensor | None
