"""Telling amplitude, intensity and dB apart, from a file's words or from its speckle."""

import re

import numpy as np

_WORDS = {
    "db": {"db", "decibel", "decibels"},
    "amplitude": {"amplitude", "amp", "magnitude"},
    "intensity": {"intensity", "power"},
}
_BLOCK = 8
_MOST_BLOCKS = 4096
_LARGEST_DB = 200


def scale_in_words(*texts: str | None) -> str | None:
    """The scale that units, band names or descriptions state. `Intensity_VV_db` is dB."""
    words = {word for text in texts for word in re.findall(r"[a-z]+", (text or "").lower())}
    found = [scale for scale, signs in _WORDS.items() if words & signs]
    return found[0] if len(found) == 1 or "db" in found else None


def scale_of_values(values: np.ndarray, dtype: np.dtype) -> tuple[str, bool]:
    """The likeliest scale of `(C, H, W)` values with NaN for no data, and whether it is beyond doubt.

    Speckle tells, in small blocks. In dB it is skewed towards dark, and otherwise towards bright. With `k2` and `k3`
    the second and third cumulants of its logarithm, `-k3 / k2^2` is about 1 for intensity and 2 for amplitude at any
    number of looks, and `k2` is at most 0.41 for amplitude. Neither depends on the gain.
    """
    finite = values[np.isfinite(values)].astype(np.float64)
    if dtype.itemsize == 1 and dtype.kind != "i":
        return "amplitude", False
    usual = "intensity" if dtype.kind == "f" else "amplitude"
    if not finite.any():
        return usual, False
    blocks = _blocks(values)
    if np.abs(finite).max() < 2 * _LARGEST_DB and finite.max() < _LARGEST_DB:
        negative = -finite[finite < 0].sum()
        if (finite < 0).mean() > 0.75 or (finite.min() < -3 and negative > finite[finite > 0].sum() / 2):
            return "db", True
        if len(blocks) >= 4:
            k2, k3 = _cumulants(blocks)
            if np.median(k3 / k2**1.5) < -0.2 and 1 < np.median(k2) < 60:
                return "db", False
    if (finite < 0).any() and dtype.kind == "f":
        return "intensity", False  # noise is subtracted from intensities
    blocks = blocks[(blocks > 0).all(1)]
    if len(blocks) < 4:
        return usual, False
    k2, k3 = _cumulants(np.log(blocks))
    if np.median(k2) > 0.9:
        return "intensity", False
    # Blocks that straddle an edge or hold a bright target say nothing about speckle.
    plain = k2 < 2 * np.median(k2)
    ratio = -k3[plain].mean() / k2[plain].mean() ** 2
    if np.median(k2) > 0.33:  # single-look amplitude, which texture may disguise, or intensity of 2 to 3 looks
        return ("amplitude" if ratio > 1.1 or np.median(k2) < 0.5 else usual), False
    return ("amplitude" if ratio > 1.35 else usual), False


def _blocks(values: np.ndarray) -> np.ndarray:
    """Square blocks that have data throughout and are not constant, as rows."""
    bands, height, width = values.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    blocks = values[:, : rows * _BLOCK, : columns * _BLOCK].reshape(bands, rows, _BLOCK, columns, _BLOCK)
    blocks = blocks.swapaxes(2, 3).reshape(-1, _BLOCK**2)
    blocks = blocks[np.isfinite(blocks).all(1) & (blocks != blocks[:, :1]).any(1)]
    return blocks[:: len(blocks) // _MOST_BLOCKS + 1].astype(np.float64)


def _cumulants(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred = blocks - blocks.mean(1, keepdims=True)
    squares = centred * centred
    return np.maximum(squares.mean(1), 1e-100), (squares * centred).mean(1)
