"""Choosing clique families one group at a time, by what the model so far gets wrong."""

from typing import Any

import torch

from ..errors import require_count
from ..lattice import Offset
from ..randomness import own_generator
from .approximation import Approximation, analytic_estimate
from .gibbs import GibbsTexture
from .search import Interactions, interactions

_GROUP = 4  # families added at a time
_SWEEPS = 20  # between two groups
_NEAR = 10  # an offset of this length counts half: long ones often show the quirks of one patch


def pursue(
    found: Interactions, families: int = 40, side: int = 192, generator: torch.Generator | None = None, **settings: Any
) -> Approximation:
    """Alternate stochastic approximation with adding the offsets at which chain and data differ most.

    A threshold on the interactions picks the whole ridge along the crests of ripples, whose offsets all say the
    same, and misses the weaker ones that set the wavelength. Here an offset that others explain is not taken.

    Args:
        found: The texture's histograms.
        families: The most offsets to choose. There are fewer if the differences that remain are down to chance.
        side: The side of the chain's lattice. It is raised to three windows if that is more.
        settings: For `Approximation`.

    Returns:
        The fit so far, which `run` carries on.
    """
    require_count("families", families)
    generator = own_generator(generator)
    texture = analytic_estimate(found, _worst(found, None, (), 1), settings.get("step"))
    fitting = Approximation(texture, start_chain(texture, found, side, generator), **settings)
    while (room := families - len(offsets := fitting.texture.offsets)) > 0:
        fitting.run(_SWEEPS, generator)
        simulated = interactions(fitting.chain, found.levels, found.window, found.detrend)
        if not (more := _worst(found, simulated, offsets, min(room, _GROUP))):
            break
        fitting = fitting.widened(found, [*offsets, *more])
    return fitting


def start_chain(texture: GibbsTexture, found: Interactions, side: int, generator: torch.Generator) -> torch.Tensor:
    """Noise on a lattice of at least `side`, on which no offset of the window meets its own opposite."""
    require_count("side", side, 8)
    return texture.noise([max(side, 3 * max(found.window))] * 2, generator)


def _worst(found: Interactions, simulated: Interactions | None, taken: tuple[Offset, ...], count: int) -> list[Offset]:
    """Up to `count` new offsets that are well apart, at which the data differ most from a simulation."""
    distances = found.distances(simulated)
    rows, columns = torch.meshgrid(*(torch.arange(n, device=distances.device) for n in distances.shape), indexing="ij")
    columns = columns - found.window[1]
    length = rows.float().hypot(columns.float())
    score = distances * (distances > found.chance(simulated)) / (1 + length / _NEAR)
    for row, column in taken:
        score[row, column + found.window[1]] = 0
    chosen: list[Offset] = []
    while len(chosen) < count and score.max() > 0:
        best = torch.unravel_index(score.argmax(), score.shape)
        chosen.append((row := int(rows[best]), column := int(columns[best])))
        score[(rows - row).square() + (columns - column).square() < (1 + length[best] / 4) ** 2] = 0
    return chosen
