"""Morphological clean-up of a labelling."""

import torch
from torch import Tensor

from ..errors import require_count
from ..lattice import NO_LABEL, one_hot, window_sum
from .cleanup import Cleanup


class Morphology(Cleanup):
    """Removes isolated clusters of pixels, whatever their class, by a majority filter and then an opening.

    Args:
        majority: Each pixel first takes the commonest label in a square of this odd side; 1 skips that.
        opening: Then a pixel that lies in no square of this odd side of its own class takes the commonest label
            of those nearby that do. Borders and no data wear nothing away.
    """

    def __init__(self, majority: int = 31, opening: int = 9) -> None:
        super().__init__()
        require_count("majority", majority, odd=True)
        require_count("opening", opening, odd=True)
        self.majority, self.opening = majority, opening
        self.reach = majority // 2 + 4 * (opening // 2)

    def forward(self, labels: Tensor) -> Tensor:
        classes, valid = max(int(labels.max()) + 1, 1), labels[:, None] != NO_LABEL
        members = one_hot(labels, classes)
        labels = _vote(members, self.majority, labels)
        members = one_hot(labels, classes)
        cores = members * (window_sum(valid * (1 - members), self.opening) == 0)
        kept = members * (window_sum(cores, self.opening) > 0)
        return torch.where(kept.any(1), labels, _vote(kept, 2 * self.opening - 1, labels))


def _vote(members: Tensor, side: int, labels: Tensor) -> Tensor:
    """The commonest class of `(B, K, H, W)` indicators in each window. A pixel's own label wins ties."""
    votes = window_sum(members, side) + one_hot(labels, members.shape[1]) / 2
    return torch.where(labels == NO_LABEL, NO_LABEL, votes.max(1).indices)
