"""Label fields drawn from the Potts prior."""

import torch
from torch import Tensor

from ..errors import require_counts
from ..inference.alternating import Alternating
from ..inference.gibbs import Gibbs
from ..lattice import as_shape
from ..priors import Potts


def potts_field(
    size: int | tuple[int, int] = 128,
    classes: int = 3,
    beta: float = 1.0,
    neighbours: int = 4,
    sweeps: int = 200,
    equilibrium: bool = True,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Labels `(H, W)` drawn from the Potts prior, `p(x) ~ exp(-beta * sum_{i~j} [x_i != x_j])`.

    Above the critical `beta`, which is `log(1 + sqrt(classes))` for 4 neighbours, a true sample is one
    class with specks of the others.

    Args:
        size: The side of a square, or height and width.
        beta: The cost of two neighbours that differ.
        neighbours: 4 or 8.
        sweeps: The length of the chain, which starts from independent labels.
        equilibrium: Whether to use cluster sweeps too, and so reach a true sample. Local sweeps alone leave,
            above the critical `beta`, a mosaic of all the classes whose patches grow with `sweeps`.
    """
    height, width = as_shape("size", size)
    require_counts(classes=classes, sweeps=sweeps)
    sampler = (Alternating if equilibrium else Gibbs)(sweeps, burn_in=sweeps - 1, start="random")
    return sampler(torch.zeros(1, classes, height, width), Potts(beta, neighbours), generator).labels[0]
