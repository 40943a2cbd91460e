"""Colour pictures that show one band: grey saved as RGB, or values drawn through a colour map."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..errors import warn
from .bands import select
from .raster import Raster, Step

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # JPEG's, which it keeps at full resolution
_RISING = ("viridis", "plasma", "inferno", "magma", "cividis", "copper", "hot", "afmhot", "gist_heat", "bone", "pink")
_RAINBOWS = ("jet", "turbo", "rainbow", "nipy_spectral")
_BLOCK = 4  # JPEG keeps colour only over blocks of pixels
_SAMPLES = 2**14
_REMEDY = "--band 1,2,3 keeps its colours"


def to_one_band(values: np.ndarray, raster: Raster) -> Step | None:
    """The step that gives the one band that three `(3, H, W)` show; None if they hold more than one."""
    pixels = _sample(values)
    spread, lossy = np.ptp(pixels, axis=1), raster.format == "JPEG"
    if raster.dtype != np.uint8 or not len(pixels):
        return None if np.nan_to_num(np.ptp(values, axis=0)).any() else partial(select, chosen=[1])
    if np.quantile(spread[pixels.max(1) >= np.quantile(pixels.max(1), 0.5)], 0.6) <= (4 if lossy else 0):
        return partial(select, chosen=[1])  # grey, but for some marks or writing
    height, width = (side // _BLOCK for side in values.shape[1:])
    blocks = values[:, : height * _BLOCK, : width * _BLOCK].reshape(3, height, _BLOCK, width, _BLOCK).mean((2, 4))
    means = _sample(blocks) if lossy else pixels
    if len(means) < 64:
        return None
    if _off_curve(means, 0.9) <= 10 and (lossy or _off_curve(pixels, 0.5) <= 7):
        distance, name = min((_distance(means, name), name) for name in _RISING)
        known = name if distance <= (3 if lossy else 1) else None
        warn(f"a picture in {f'the colour map {name}' if known else 'a colour map'} was read as one band; {_REMEDY}")
        return partial(_mapped, name=known, by_brightness=lossy or not known)
    distance, name = min((_distance(pixels, name), name) for name in (*_RAINBOWS, *_RISING * (not lossy)))
    if distance > (24 if lossy else 1):
        return None
    warn(f"a picture in the colour map {name} was read as one band; {_REMEDY}")
    return partial(_mapped, name=name, by_brightness=False)


def palette_levels(colours: np.ndarray) -> np.ndarray | None:
    """What each index of a palette `(N, 3)` stands for: its grey, or in a colour map itself. None for other colours."""
    colours = colours.astype(np.int64)
    if not np.ptp(colours, axis=1).any():
        return colours[:, 0].astype(np.uint8)
    steps = np.abs(np.diff(colours, axis=0)).max(1)
    ramp = (steps > 0).sum() >= 24 and np.quantile(steps[steps > 0], 0.9) <= 2048 / (steps > 0).sum()
    return np.arange(len(colours)).astype(np.uint8) if ramp else None


def _sample(values: np.ndarray) -> np.ndarray:
    """Some colours `(N, 3)` from all over."""
    pixels = values.reshape(3, -1)[:, :: values[0].size // _SAMPLES | 1].T
    return pixels[np.isfinite(pixels).all(1)]


def _off_curve(pixels: np.ndarray, quantile: float) -> float:
    """How far colours lie from the mean of those about as bright. In a rising colour map, brightness gives the hue."""
    level = (pixels @ _LUMA / 4).astype(int)
    curve = np.stack([np.bincount(level, channel) for channel in pixels.T], 1) / np.bincount(level).clip(1)[:, None]
    return float(np.quantile(np.abs(pixels - curve[level]).max(1), quantile))


@cache
def _table(name: str) -> np.ndarray:
    from matplotlib import colormaps

    return colormaps[name](np.arange(256), bytes=True)[:, :3].astype(np.float32)


def _nearest(pixels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    return KDTree(_table(name)).query(pixels, p=np.inf)


def _distance(pixels: np.ndarray, name: str) -> float:
    return float(np.quantile(_nearest(pixels[:: len(pixels) // 512 + 1], name)[0], 0.75))


def _mapped(raster: Raster, name: str | None, by_brightness: bool) -> Raster:
    """The place of each colour in the map `name`, from 0 to 255; in an unknown map, its brightness."""

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        stored = raster.fetch(range(3), rows, columns)
        colours = np.moveaxis(np.asarray(stored), 0, -1)
        if name is None:
            levels = colours @ _LUMA
        elif by_brightness:
            levels = np.interp(colours @ _LUMA, np.maximum.accumulate(_table(name) @ _LUMA), np.arange(256))
        else:
            codes, where = np.unique(colours @ np.array([65536, 256, 1]), return_inverse=True)
            levels = _nearest(np.stack([codes >> 16, codes >> 8 & 255, codes & 255], 1), name)[1][where]
        missing = np.ma.getmaskarray(stored).any(0) | (colours == raster.nodata).all(-1)
        return np.ma.masked_array(levels.round().astype(np.uint8).reshape(missing.shape), missing)[None]

    return replace(select(raster, [0]), fetch=fetch, names=(), nodata=None)
