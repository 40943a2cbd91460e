"""How unlikely each area of an image is under a texture."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..lattice import window_sum
from .conditional import surprise_map
from .gibbs import GibbsTexture

WINDOWS = (7, 15, 31)
_STATISTICS = 3
# Borders, and other seabed in the levelling window, shift the statistics more than samples of one texture show.
_SLACK = (0.04, 0.08, 0.03)


class Typicality(nn.Module):
    """How the statistics of a window vary in real samples of one texture.

    They are the means of `-log p(x_i | neighbours)`, of the grey level, and of its square. The first alone would
    miss a shadow, whose pixels are easy to predict from each other.
    """

    mean: Tensor
    whitening: Tensor
    reach = max(WINDOWS) // 2

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(_STATISTICS))
        self.register_buffer("whitening", torch.zeros(len(WINDOWS), _STATISTICS, _STATISTICS))

    @torch.no_grad()
    def fit(self, texture: GibbsTexture, patches: Sequence[Tensor]) -> None:
        """Measure the statistics in grey levels `(H, W)` of the texture, -1 elsewhere."""
        fields = [_statistics(texture, patch[None]) for patch in patches]
        self.mean.copy_(_rows(fields).mean(0))
        for whitening, window in zip(self.whitening, WINDOWS, strict=True):
            deviations = _rows([self._deviations(field, window) for field in fields]).double()
            covariance = deviations.T @ deviations / len(deviations)
            covariance += covariance.new_tensor(_SLACK).square().diag()
            variances, axes = torch.linalg.eigh(covariance)
            whitening.copy_(axes / variances.clamp_min(1e-8).sqrt())

    def forward(self, texture: GibbsTexture, image: Tensor) -> Tensor:
        """The Mahalanobis distance `(B, H, W)` of the least typical window around each pixel of `(B, H, W)` levels."""
        field = _statistics(texture, image)
        distances = [
            (self._deviations(field, window).movedim(1, 3) @ whitening).norm(dim=3)
            for whitening, window in zip(self.whitening, WINDOWS, strict=True)
        ]
        return torch.stack(distances).amax(0)

    def _deviations(self, field: Tensor, window: int) -> Tensor:
        """Window means less the texture's, scaled so that a window cut by a border varies no more than a whole one."""
        valid = field[:, :1].isfinite()
        total = window_sum((field - self.mean[:, None, None]).nan_to_num(), window)
        return torch.where(valid, total / window_sum(valid.to(field.dtype), window).sqrt() / window, torch.nan)


def _statistics(texture: GibbsTexture, image: Tensor) -> Tensor:
    """`(B, 3, H, W)`, NaN where there is no data."""
    level = torch.where(image >= 0, 2 * image / (texture.levels - 1) - 1, torch.nan)[:, None]
    return torch.cat([surprise_map([texture], image), level, level.square()], 1)


def _rows(fields: Sequence[Tensor]) -> Tensor:
    """The pixels that have data, `(N, 3)`."""
    return torch.cat([field.movedim(1, 3)[field[:, 0].isfinite()] for field in fields])
