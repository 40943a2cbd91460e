"""Neighbourhoods on the pixel lattice. The lattice has free borders: nothing wraps around."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from .component import known_finite, widest
from .errors import require, require_choice, require_count

Offset = tuple[int, int]

NO_LABEL = -1
"""The label of a pixel that has no data, or whose class is not known."""


def as_shape(name: str, size: int | Sequence[int], minimum: int = 1) -> tuple[int, int]:
    """A setting that is one number, or rows and columns, as rows and columns."""
    sides = tuple(size) if isinstance(size, Sequence) else (size, size)
    require(len(sides) == 2, f"{name} is one number, or rows and columns, not {size!r}")
    for side in sides:
        require_count(name, side, minimum)
    return sides[0], sides[1]


def offsets(neighbours: int) -> tuple[Offset, ...]:
    """One `(rows, columns)` offset per unordered neighbour pair, for 4 or 8 neighbours."""
    require_choice("neighbours", neighbours, (4, 8))
    return ((0, 1), (1, 0), (1, 1), (1, -1))[: neighbours // 2]


def pairs(field: Tensor, offset: Offset) -> tuple[Tensor, Tensor]:
    """Views of `field[..., i]` and `field[..., i + offset]`, over every `i` where both exist."""

    def span(step: int) -> slice:
        return slice(None, -step) if step > 0 else slice(-step, None)

    rows, columns = offset
    return field[..., span(rows), span(columns)], field[..., span(-rows), span(-columns)]


def neighbour_sum(field: Tensor, neighbours: int) -> Tensor:
    """The sum of each pixel's neighbours, `(..., H, W)` to `(..., H, W)`."""
    padded = functional.pad(field, (1, 1, 1, 1))
    if neighbours == 4:
        return (padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]).add_(padded[..., 1:-1, :-2]).add_(padded[..., 1:-1, 2:])
    rows = (padded[..., :-2, :] + padded[..., 1:-1, :]).add_(padded[..., 2:, :])
    return (rows[..., :-2] + rows[..., 1:-1]).add_(rows[..., 2:]).sub_(field)


def window_sum(field: Tensor, size: int) -> Tensor:
    """The sum over the `size` x `size` window around each pixel, cut at the border.

    Running sums make the cost independent of `size`. They are taken in float64 where the device has it,
    because a bright scatterer would otherwise drown the dark pixels after it. An even window reaches one
    pixel further up and left. `(..., H, W)` to `(..., H, W)`.
    """
    total = field.to(widest(field))
    before, after = size // 2 + 1, (size - 1) // 2
    total = functional.pad(total, (before, after)).cumsum(-1)
    total = total[..., size:] - total[..., :-size]
    total = functional.pad(total, (0, 0, before, after)).cumsum(-2)
    return (total[..., size:, :] - total[..., :-size, :]).to(field.dtype)


def window_mean(field: Tensor, size: int) -> Tensor:
    """The mean of the pixels that are not NaN in the window around each pixel. NaN pixels stay NaN."""
    valid = ~field.isnan()
    count = window_sum(valid.to(field.dtype), size).clamp_min(1)
    return torch.where(valid, window_sum(torch.where(valid, field, 0), size) / count, torch.nan)


def block_mean(field: Tensor, side: int) -> Tensor:
    """The mean of the finite pixels in each block, NaN if there is none. `(B, C, H, W)` to `ceil(H / side)` rows."""
    if side == 1:
        return field
    if known_finite(field):
        return functional.avg_pool2d(field, side, ceil_mode=True)
    valid, padding = field.isfinite(), (0, side - 1, 0, side - 1)
    total, count = (
        functional.avg_pool2d(functional.pad(part, padding), side)
        for part in (torch.where(valid, field, 0), valid.to(field.dtype))
    )
    return torch.where(count > 0, total / count.clamp_min(1e-6), torch.nan)


def class_counts(labels: Tensor, classes: int) -> Tensor:
    """`(K,)`: how many pixels have each class."""
    return (labels.flatten() + 1).bincount(minlength=classes + 1)[1:]


def counts_of(labellings: Iterable[Tensor], classes: int) -> Tensor:
    """`(N, K)`: the `class_counts` of each labelling.

    They wait as plain numbers: small tensors would pin the heap between the large ones, which are freed in turn.
    """
    return torch.tensor([class_counts(labels, classes).tolist() for labels in labellings])


def block_labels(labels: Tensor, side: int, classes: int) -> Tensor:
    """The commonest label of each block, `(B, H, W)` to `(B, h, w)`."""
    if side == 1:
        return labels
    shares, commonest = functional.avg_pool2d(one_hot(labels, classes), side, ceil_mode=True).max(1)
    return torch.where(shares > 0, commonest, NO_LABEL)


def interpolated(field: Tensor, side: int, shape: Sequence[int]) -> Tensor:
    """Values `(B, C, h, w)` of blocks of this side, at each pixel of an image of this shape."""
    return cropped(functional.interpolate(field, scale_factor=side, mode="bilinear"), shape)


def cropped(field: Tensor, shape: Sequence[int]) -> Tensor:
    """The top left corner of `(B, C, H, W)`."""
    if not torch.compiler.is_compiling():
        return field[..., : shape[0], : shape[1]]
    rows, columns = (torch.arange(size, device=field.device) for size in shape)  # an export cannot prove a slice fits
    return field.index_select(2, rows).index_select(3, columns)


def window_max(field: Tensor, radius: int) -> Tensor:
    """The highest value within `radius` rows and columns of each pixel. Of a mask, that is its dilation."""
    for axis in (-1, -2):
        covered, length = 0, field.shape[axis]
        while covered < radius and length > 1:  # the span grows by doubling
            step = min(covered + 1, radius - covered, length - 1)
            grown = field.clone()
            for start in (0, step):
                part = grown.narrow(axis, start, length - step)
                part.copy_(part.maximum(field.narrow(axis, step - start, length - step)))
            field, covered = grown, covered + step
    return field


def one_hot(labels: Tensor, classes: int, dtype: torch.dtype = torch.float32) -> Tensor:
    """Labels `(B, H, W)` as indicators `(B, K, H, W)`, all zero where the label is `NO_LABEL`."""
    return (labels[:, None] == torch.arange(classes, device=labels.device)[:, None, None]).to(dtype)


def painted(table: Tensor, labels: Tensor, blank: float = torch.nan) -> Tensor:
    """Each pixel's row of a table `(R, ...)`: `(H, W, ...)`, with `blank` where the label is -1."""
    return torch.cat([table, table.new_full((1, *table.shape[1:]), blank)])[labels]
