"""Telling amplitude, intensity and dB apart, from a file's words or from its speckle."""

import re

import numpy as np

_WORDS = {
    "db": {"db", "decibel", "decibels"},
    "amplitude": {"amplitude", "amp", "magnitude"},
    "intensity": {"intensity", "power"},
}
_BLOCK = 8
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 4096
_LARGEST_DB = 200


def scale_in_words(*texts: str | None) -> str | None:
    """The scale that units, band names or descriptions state. `Intensity_VV_db` is dB."""
    words = {word for text in texts for word in re.findall(r"[a-z]+", (text or "").lower())}
    found = [scale for scale, signs in _WORDS.items() if words & signs]
    return found[0] if len(found) == 1 or "db" in found else None


def scale_of_values(values: np.ndarray, dtype: np.dtype) -> tuple[str, bool]:
    """The likeliest scale of `(C, H, W)` values with NaN for no data, and whether it is beyond doubt.

    Speckle tells, in small blocks. In dB it is skewed towards dark, and otherwise towards bright. The skewness of its
    logarithm is the same for amplitude and intensity, but amplitude spreads half as far, so skewness over spread is
    about 0.7 for intensity and 1.4 for amplitude, at any number of looks and any gain.
    """
    finite = values[np.isfinite(values)].astype(np.float64)
    if dtype.itemsize == 1 and dtype.kind != "i":
        return "amplitude", False
    counts = dtype.kind != "f" or (0 < finite.max(initial=0) < 2**16 and (finite == finite.round()).all())
    usual = "amplitude" if counts and finite.min(initial=0) >= 0 else "intensity"
    if not finite.any():
        return usual, False
    blocks = _blocks(values)
    if finite.min() > -2 * _LARGEST_DB and finite.max() < _LARGEST_DB:
        negative = -finite[finite < 0].sum()
        if (finite < 0).mean() > 0.75 or (finite.min() < -3 and negative > finite[finite > 0].sum() / 2):
            return "db", True
        if len(blocks) >= _FEWEST_BLOCKS:
            spread, skewness = _shape(blocks)
            if skewness < -0.05 - 0.8 / np.sqrt(len(blocks)) and 0.5 < spread < 8:
                return "db", False
    blocks = blocks[(blocks > 0).all(1)]
    if finite.min() < 0 or len(blocks) < _FEWEST_BLOCKS:  # it is from intensity that noise is subtracted
        return usual, False
    spread, skewness = _shape(np.log(blocks))
    if spread > 0.95:  # single-look amplitude reaches 0.64, and single-look intensity 1.28
        return "intensity", False
    return ("amplitude" if skewness < -max(spread, 0.8 / np.sqrt(len(blocks))) else usual), False


def _blocks(values: np.ndarray) -> np.ndarray:
    """Square blocks that have data throughout and are not constant, as rows."""
    bands, height, width = values.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    blocks = values[:, : rows * _BLOCK, : columns * _BLOCK].reshape(bands, rows, _BLOCK, columns, _BLOCK)
    blocks = blocks.swapaxes(2, 3).reshape(-1, _BLOCK**2)
    blocks = blocks[np.isfinite(blocks).all(1) & (blocks != blocks[:, :1]).any(1)]
    return blocks[:: len(blocks) // _MOST_BLOCKS + 1].astype(np.float64)


def _shape(blocks: np.ndarray) -> tuple[float, float]:
    """The median standard deviation and skewness of the blocks, which edges and bright targets hardly move."""
    centred = blocks - blocks.mean(1, keepdims=True)
    squares = centred * centred
    spread = np.maximum(np.sqrt(squares.mean(1)), 1e-50)
    return float(np.median(spread)), float(np.median((squares * centred).mean(1) / spread**3))
