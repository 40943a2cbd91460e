"""A small part of a large scene that stands for all of it."""

import math
from collections.abc import Callable, Iterable, Iterator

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


def windows_with_data(strips: Iterable[np.ndarray], shape: tuple[int, int]) -> Iterator[Window]:
    """The windows of a grid that hold a true pixel, in an image that comes as strips `(h, W)` from the top."""
    (height, width), top = (min(_SIDE, size) for size in shape), 0
    for strip in strips:
        for start in range(0, len(strip), height):
            row = min(top + start, shape[0] - height)
            for cell in np.unique(np.flatnonzero(strip[start : start + height].any(0)) // width).tolist():
                column = min(cell * width, shape[1] - width)
                yield slice(row, row + height), slice(column, column + width)
        top += len(strip)


def mosaic(
    read: Callable[[Window], np.ndarray], shape: tuple[int, int], search: Iterable[Window], pixels: int = SAMPLE_PIXELS
) -> np.ndarray:
    """Windows `(C, h, w)` from all over the scene, side by side.

    Empty ones are left out, and others are sought. If all are empty, they come from `search`, which may be slow.
    """
    patches: list[np.ndarray] = []
    for phase in _ROUNDS:
        windows = spread_windows(shape, pixels, phase)
        patches += [patch for patch in map(read, windows) if np.isfinite(patch).all(0).any()]
        if 2 * len(patches) >= len(windows):
            break
    if not patches:
        found = list(search) or windows[:1]
        patches = [read(window) for window in found[:: len(found) // len(windows) + 1]]
    patches = [patches[i] for i in np.linspace(0, len(patches) - 1, min(len(patches), len(windows)), dtype=int)]
    across = math.ceil(math.sqrt(len(patches)))
    patches += [np.full_like(patches[0], np.nan)] * (-len(patches) % across)
    return np.block([patches[start : start + across] for start in range(0, len(patches), across)])
