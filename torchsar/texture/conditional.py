"""The published likelihood: each class's probability of a pixel, given its neighbours."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..errors import require_counts, require_kind
from ..lattice import window_mean
from ..likelihoods import Likelihood
from ..strips import strips
from .gibbs import GibbsTexture
from .quantiser import Quantiser

_PIXELS_AT_ONCE = 2**14


def surprise(textures: Sequence[GibbsTexture], own: Tensor, neighbours: Tensor) -> Tensor:
    """`-log p(level | neighbours)` `(N, K)` under K textures with the same offsets.

    `own` holds grey levels `(N,)`, and `neighbours` `(N, 2A)` comes from `GibbsTexture.neighbours`.
    """
    energies = torch.cat([texture.singles for texture in textures]).expand(len(own), -1)
    if neighbours.shape[1]:
        table = torch.cat([texture.conditional_table() for texture in textures], 1)
        energies = energies + functional.embedding_bag(neighbours, table, mode="sum")
    log_p = (-energies).unflatten(1, (len(textures), -1)).log_softmax(2)
    return -log_p.take_along_dim(own[:, None, None], 2)[..., 0]


def surprise_map(textures: Sequence[GibbsTexture], image: Tensor) -> Tensor:
    """`surprise` `(B, K, H, W)` of grey levels `(B, H, W)`, NaN where there is no data."""
    batch, height, width = image.shape
    parts = []
    for rows, _ in strips(height, max(_PIXELS_AT_ONCE // (batch * width), 1)):
        own, neighbours = image[:, rows].clamp_min(0).flatten(), textures[0].neighbours(image, rows).flatten(0, 2)
        parts.append(surprise(textures, own, neighbours).view(batch, -1, width, len(textures)))
    return torch.where(image[:, None] >= 0, torch.cat(parts, 1).movedim(3, 1), torch.nan)


class ConditionalTexture(Likelihood):
    """One `GibbsTexture` per class, over shared grey levels and the union of the classes' families.

    It takes **intensity**, and gives `U_i(k) = -log p_k(x_i | the neighbours of i)`.

    Args:
        classes: The number of textures.
        offsets: The clique families.
        quantiser: Turns intensity into grey levels.
        window: `U` is averaged over a square of this side; 1 is the published rule.
    """

    bands = 1
    needs_fit = True
    exportable = False

    def __init__(
        self, classes: int, offsets: Sequence[Sequence[int]] = (), quantiser: Quantiser | None = None, window: int = 1
    ) -> None:
        super().__init__()
        require_counts(classes=classes, window=window)
        require_kind(quantiser, Quantiser, optional=True)
        self.classes, self.quantiser, self.window = classes, quantiser or Quantiser(), window
        self.members = nn.ModuleList(GibbsTexture(offsets, self.quantiser.levels) for _ in range(classes))
        self.offsets = self[0].offsets
        self.reach = self.quantiser.reach + self[0].reach + window // 2

    def __getitem__(self, index: int) -> GibbsTexture:
        """The texture of a class."""
        return self.members[index]  # type: ignore[return-value]

    def forward(self, x: Tensor) -> Tensor:
        self.check_bands(x)
        energies = surprise_map([self[k] for k in range(self.classes)], self.quantiser(x[:, 0]))
        return window_mean(energies, self.window) if self.window > 1 else energies
