"""The quadtree pyramid. Level 0 is the image, and each node of a level is the parent of 2 x 2 nodes below it."""

import torch
from torch import Tensor
from torch.nn import functional

from ..component import known_finite
from ..errors import TorchsarError, require_count


def block_sum(field: Tensor) -> Tensor:
    """The sum of each node's children: `(..., H, W)` to `(..., ceil(H / 2), ceil(W / 2))`."""
    field = functional.pad(field, (0, 1, 0, 1))
    rows = field[..., :-1:2, :] + field[..., 1::2, :]
    return rows[..., :-1:2] + rows[..., 1::2]


def expand(field: Tensor, like: Tensor, levels: int = 1) -> Tensor:
    """Give each node `(B, C, h, w)` to its descendants `levels` further down, where the size is that of `like`."""
    if levels == 0:
        return field
    if torch.compiler.is_compiling():  # an export cannot prove that the crop below fits
        rows, columns = (torch.arange(size, device=field.device) // 2**levels for size in like.shape[-2:])
        return field.index_select(-2, rows).index_select(-1, columns)
    field = functional.interpolate(field, scale_factor=2**levels, mode="nearest")
    return field.narrow(-2, 0, like.shape[-2]).narrow(-1, 0, like.shape[-1])


def pyramid(pixels: Tensor, levels: int = 4, floor: float | Tensor = 1e-30) -> list[Tensor]:
    """The log intensity of an image at each level, finest first: `(B, C, ceil(H / 2^m), ceil(W / 2^m))`.

    Complex pixels are averaged before they are detected (coherently), and scaled so that white speckle keeps its
    power: a node of `n` pixels has the intensity `|sum z|^2 / n`. Intensities can only be averaged as they are.
    A node is NaN if none of its pixels has data.

    Args:
        pixels: `(B, C, H, W)`, complex or linear intensity.
        levels: The number of levels, the image included.
        floor: Lower intensities, such as exact zeros, are raised to this.
    """
    require_count("levels", levels)
    side = 2 ** (levels - 1)
    if not torch.compiler.is_compiling() and min(pixels.shape[-2:]) < side:
        raise TorchsarError(
            f"an image of {pixels.shape[-2]} x {pixels.shape[-1]} pixels is too small for a pyramid of {levels} "
            f"levels; give one of at least {side} x {side}, or fit with fewer likelihood.levels"
        )
    sums = [pixels.real, pixels.imag] if pixels.is_complex() else [pixels]
    if known_finite(pixels):
        sums, count = [part.contiguous() for part in sums], torch.ones_like(sums[0][:1, :1])
    else:
        valid = sum(sums[1:], sums[0]).isfinite().all(1, keepdim=True)
        sums, count = [torch.where(valid, part, 0) for part in sums], valid.to(sums[0].dtype)
    result = []
    for level in range(levels):
        if level:
            sums, count = [block_sum(part) for part in sums], block_sum(count)
        total = torch.addcmul(sums[0].square(), sums[1], sums[1]) if pixels.is_complex() else sums[0]
        result.append((total / count).clamp_min(floor).log())  # an empty node is 0 / 0
    return result
