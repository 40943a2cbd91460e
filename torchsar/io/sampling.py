"""A small part of a large scene that stands for all of it."""

import math
from collections.abc import Callable

import numpy as np

from .raster import Window

SAMPLE_PIXELS = 2**21
_SIDE = 128
_ROUNDS = (0.5, 0.17, 0.83)


def spread_windows(shape: tuple[int, int], pixels: int = SAMPLE_PIXELS, phase: float = 0.5) -> list[Window]:
    """Equal windows, one in each cell of a regular grid, that hold about `pixels` in all."""
    height, width = (min(_SIDE, size) for size in shape)
    count = max(1, pixels // (height * width))
    # Few rows of many windows, since files stored in strips are decoded across their whole width.
    down = min(max(1, round(math.sqrt(count * shape[0] / shape[1]))), shape[0] // height, count)
    across = max(1, min(count // down, shape[1] // width))
    tops = [int(i * shape[0] / down + phase * (shape[0] / down - height)) for i in range(down)]
    lefts = [int(i * shape[1] / across + phase * (shape[1] / across - width)) for i in range(across)]
    return [(slice(top, top + height), slice(left, left + width)) for top in tops for left in lefts]


def mosaic(read: Callable[[Window], np.ndarray], shape: tuple[int, int], pixels: int = SAMPLE_PIXELS) -> np.ndarray:
    """Windows `(C, h, w)` from all over the scene, side by side. Empty ones are left out, and others are sought."""
    patches: list[np.ndarray] = []
    for phase in _ROUNDS:
        windows = spread_windows(shape, pixels, phase)
        patches += [patch for patch in map(read, windows) if np.isfinite(patch).all(0).any()]
        if 2 * len(patches) >= len(windows):
            break
    if not patches:
        return read(windows[0])
    patches = patches[: len(windows)]
    across = math.ceil(math.sqrt(len(patches)))
    patches += [np.full_like(patches[0], np.nan)] * (-len(patches) % across)
    return np.block([patches[start : start + across] for start in range(0, len(patches), across)])
