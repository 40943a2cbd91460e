"""Hermitian `d` x `d` matrices held as `d * d` real bands: the diagonal, then the parts of each element above it."""

import math
from itertools import combinations

import torch
from torch import Tensor
from torch.nn import functional

from ..errors import TorchsarError
from ..polarimetry import covariance_of as covariance_of


def matrix_size(bands: int) -> int:
    """`d`, for `d * d` bands."""
    size = math.isqrt(max(bands, 0))
    if size == 0 or size * size != bands:
        raise TorchsarError(f"a polarimetric matrix has 4 or 9 real bands, not {bands}; give a T3, C3 or C2 folder")
    return size


def above_diagonal(size: int) -> list[tuple[int, int]]:
    """The row and column of each element above the diagonal, in the order of the bands."""
    return list(combinations(range(size), 2))


def to_parts(bands: Tensor) -> tuple[Tensor, Tensor]:
    """`(..., d * d)` as the real and the imaginary part of the matrices, each `(..., d, d)`."""
    size = matrix_size(bands.shape[-1])
    values, zero = bands.unbind(-1), torch.zeros_like(bands[..., 0])
    real = {(i, i): values[i] for i in range(size)}
    imaginary = {(i, i): zero for i in range(size)}
    for (i, j), a, b in zip(above_diagonal(size), values[size::2], values[size + 1 :: 2], strict=True):
        real[i, j], real[j, i], imaginary[i, j], imaginary[j, i] = a, a, b, -b
    first, second = (torch.stack([part[at] for at in sorted(part)], -1) for part in (real, imaginary))
    return first.unflatten(-1, (size, size)), second.unflatten(-1, (size, size))


def from_parts(real: Tensor, imaginary: Tensor) -> Tensor:
    """The inverse of `to_parts`. Only the diagonal and what is above it are read."""
    size = real.shape[-1]
    above = [part[..., i, j] for i, j in above_diagonal(size) for part in (real, imaginary)]
    return torch.stack([*(real[..., i, i] for i in range(size)), *above], -1)


def to_matrices(bands: Tensor) -> Tensor:
    """`(..., d * d)` real to `(..., d, d)` complex."""
    return torch.complex(*to_parts(bands))


def to_bands(matrices: Tensor) -> Tensor:
    """`(..., d, d)` complex to `(..., d * d)` real."""
    return from_parts(matrices.real, matrices.imag)


def definite(bands: Tensor, floor: float = 1e-5) -> Tensor:
    """The nearest matrices `(..., d * d)` whose eigenvalues are at least `floor` times the largest."""
    values, vectors = torch.linalg.eigh(to_matrices(bands))
    least = (floor * values.abs().amax(-1, keepdim=True)).clamp_min(1e-30)
    return to_bands(vectors * values.maximum(least)[..., None, :] @ vectors.mH)


def multilook(x: Tensor, window: int) -> tuple[Tensor, Tensor]:
    """The mean matrix of the pixels with data in each window, and `(B, 1, H, W)`, true where a pixel has data.

    Each window is summed by itself, unlike in `lattice.window_mean`, so that an area of zeros stays exactly zero.
    """
    valid = x.isfinite().all(1, keepdim=True)
    x = torch.where(valid, x, 0)
    if window == 1:
        return x, valid
    sums = functional.pad(torch.cat([x, valid.to(x.dtype)], 1), (window // 2,) * 4)
    sums = functional.avg_pool2d(functional.avg_pool2d(sums, (window, 1), 1), (1, window), 1)
    return sums[:, :-1] / sums[:, -1:].clamp_min(window**-2), valid
