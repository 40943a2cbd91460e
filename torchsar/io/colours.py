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
_KNOTS = np.linspace(0, 255, 16)
_BLOCK, _FEWEST_BLOCKS = 8, 64
_OFF_CURVE = 0.18  # the share of the hue that brightness may leave unexplained
_SAMPLES = 2**14
_REMEDY = "--band 1,2,3 keeps its colours"


def to_one_band(values: np.ndarray, raster: Raster) -> Step | None:
    """The step that gives the one band that three `(3, H, W)` show; None if they hold more than one."""
    pixels = _sample(values)
    spread, lossy = np.ptp(pixels, axis=1), raster.format == "JPEG"
    if raster.dtype != np.uint8 or not len(pixels):
        return None if np.nan_to_num(np.ptp(values, axis=0)).any() else partial(select, chosen=[1])
    if (inside := pixels.min(1) < 250).any():  # a white margin says nothing, and nor do the darkest pixels
        pixels, spread = pixels[inside], spread[inside]
    if np.quantile(spread[pixels.max(1) >= np.median(pixels.max(1))], 0.75) <= (4 if lossy else 0):
        return partial(select, chosen=[1])  # grey, but for some marks or writing
    if len(pixels) < _FEWEST_BLOCKS:
        return None
    distance, name = min((_distance(pixels, name, 0.98), name) for name in (*_RISING, *_RAINBOWS))
    if distance <= 1:
        return _step(name, by_brightness=False)
    # JPEG keeps colour only over blocks, so there the hue is a function of the block's mixture of brightnesses.
    mixtures, hues = _blocks(values, _BLOCK if lossy else 1)
    if len(hues) < _FEWEST_BLOCKS:
        return None
    unexplained = np.abs(hues - mixtures @ np.linalg.lstsq(mixtures, hues)[0]).max(1)
    if np.quantile(unexplained, 0.75) <= 1 + _OFF_CURVE * np.quantile(np.abs(hues).max(1), 0.75):
        distance, name = min((float(np.median(np.abs(hues - mixtures @ _hues(name)).max(1))), name) for name in _RISING)
        return _step(name if distance <= 3 else None, by_brightness=True)
    distance, name = min((_distance(pixels, name, 0.75), name) for name in _RAINBOWS)
    if lossy and distance <= 24 and np.median(spread) > 100:
        return _step(name, by_brightness=False)
    if np.median(spread) <= (4 if lossy else 0):
        warn(f"a picture that is more than half grey was read as one band; {_REMEDY}")
        return partial(_mapped, name=None, by_brightness=True)
    return None


def _step(name: str | None, by_brightness: bool) -> Step:
    kind = f"the colour map {name}" if name else "a colour map"
    warn(f"a picture in {kind} was read as one band; {_REMEDY}")
    return partial(_mapped, name=name, by_brightness=by_brightness)


def palette_levels(colours: np.ndarray) -> np.ndarray | None:
    """What each index of a palette `(N, 3)` stands for: its grey, or in a colour map itself. None for other colours."""
    colours = colours.astype(np.int64)
    if not np.ptp(colours, axis=1).any():
        return colours[:, 0].astype(np.uint8)
    if len(np.unique(colours, axis=0)) < 24:
        return None
    steps = np.abs(np.diff(colours, axis=0)).max(1)
    ramp = np.quantile(steps[steps > 0], 0.9) <= 2048 / (steps > 0).sum()
    # A palette that was fitted to a picture is smooth too, but falls in brightness or has fewer entries.
    fitted = len(colours) < 256 or np.corrcoef(colours @ _LUMA, np.arange(len(colours)))[0, 1] < -0.3
    return np.arange(len(colours)).astype(np.uint8) if ramp and not fitted else None


def _sample(values: np.ndarray) -> np.ndarray:
    """Some colours `(N, 3)` from all over."""
    pixels = values.reshape(3, -1)[:, :: values[0].size // _SAMPLES | 1].T
    return pixels[np.isfinite(pixels).all(1)]


def _blocks(values: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Of some blocks: each one's shares `(N, K)` of the brightnesses `_KNOTS`, and its mean hue `(N, 3)`."""
    height, width = (size // side for size in values.shape[1:])
    blocks = values[:, : height * side, : width * side].reshape(3, height, side, width, side).transpose(1, 3, 2, 4, 0)
    rows, columns = np.divmod(np.arange(0, height * width, height * width // 2048 | 1), width or 1)
    colours = blocks[rows, columns].reshape(-1, side * side, 3)
    colours = colours[np.isfinite(colours).all((1, 2))]
    brightness = (colours @ _LUMA)[..., None]
    return (1 - np.abs(brightness - _KNOTS) / _KNOTS[1]).clip(0).mean(1), (colours - brightness).mean(1)


def _hues(name: str) -> np.ndarray:
    """`(K, 3)`: a rising map's colour at the brightnesses `_KNOTS`, less that brightness."""
    brightness = np.maximum.accumulate(_table(name) @ _LUMA)
    return np.stack([np.interp(_KNOTS, brightness, channel - brightness) for channel in _table(name).T], 1)


@cache
def _table(name: str) -> np.ndarray:
    from matplotlib import colormaps

    return colormaps[name](np.arange(256), bytes=True)[:, :3].astype(np.float32)


def _nearest(pixels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    return KDTree(_table(name)).query(pixels, p=np.inf)


def _distance(pixels: np.ndarray, name: str, quantile: float) -> float:
    return float(np.quantile(_nearest(pixels[:: len(pixels) // 512 + 1], name)[0], quantile))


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
