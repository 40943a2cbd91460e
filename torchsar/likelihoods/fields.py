"""Splitting the spread of a class's features into a part within its fields and a part between them."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

_SMALLEST_FIELD = 50  # pixels; the mean of fewer is mostly speckle


def fields(mask: Tensor) -> Tensor:
    """Number the connected areas of masks `(B, H, W)`. All the small ones together are field 0."""
    in_plane = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))
    numbers = torch.from_numpy(ndimage.label(mask.cpu().numpy(), in_plane)[0]).to(mask.device).long()
    return torch.where(numbers.flatten().bincount()[numbers] < _SMALLEST_FIELD, 0, numbers)


def field_sums(features: Tensor, weights: Tensor, numbers: Tensor) -> Tensor:
    """Sums over one class's fields, `(2, D + 1, D + 1)`, from its pixels' features `(N, D)`, weights and fields.

    A field of weight `n`, mean `m` and covariance `W` counts `a = sqrt(n)`, between one vote a pixel and one a field.
    The first matrix sums `a [1, m] [1, m]^T`. The second sums `a W`, with `a^2` in its corner.
    """
    mine = weights > 0
    features, weights, numbers = (
        features[mine],
        weights[mine].to(features),
        numbers[mine].unique(return_inverse=True)[1],
    )
    sizes = numbers.bincount(weights)
    means = features.new_zeros(len(sizes), features.shape[1]).index_add_(0, numbers, weights[:, None] * features)
    means /= sizes[:, None]
    terms, deviations = functional.pad(means, (1, 0), value=1), features - means[numbers]
    within = deviations.T * (weights * sizes.rsqrt()[numbers]) @ deviations
    return torch.stack([terms.T * sizes.sqrt() @ terms, torch.block_diag(sizes.sum().view(1, 1), within)])


def variance_components(sums: Tensor, capped: bool = True) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """From `field_sums` `(K, 2, D + 1, D + 1)`: means `(K, D)`, and covariances of the features.

    Those are each class's within fields `(K, D, D)`, the same pooled `(D, D)`, and the one between fields `(D, D)`,
    which is zero if no class has two. If `capped`, no class adds more to that than the median class does.
    """
    weight = sums[:, 0, :1, :1]
    mean, within = sums[:, 0, 1:, :1] / weight, sums[:, 1, 1:, 1:] / weight
    pooled = (within * weight).sum(0) / weight.sum()
    freedom = 1 - sums[:, 1, :1, :1] / weight.square()  # Bessel's correction for unequal weights
    between = ((sums[:, 0, 1:, 1:] / weight - mean @ mean.mT) / freedom)[freedom.flatten() > 0.05]
    if not len(between):
        return mean[..., 0], within, pooled, torch.zeros_like(pooled)
    if not capped:
        return mean[..., 0], within, pooled, between.mean(0)
    # One erratic class, such as water, must not teach the others to ignore what tells them apart.
    size = (pooled.pinverse() * between).sum((1, 2)).clamp_min(1e-12)
    share = (size.quantile(0.5) / size).clamp_max(1)
    return mean[..., 0], within, pooled, (share[:, None, None] * between).mean(0)
