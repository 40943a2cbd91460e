"""Telling amplitude, intensity and dB apart: from a file's words, its name, its levels and its speckle."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..polarimetry import polarisation
from .roles import words_of

_WORDS = {
    "db": {"db", "decibel", "decibels"},
    "amplitude": {"amplitude", "amp", "magnitude"},
    "intensity": {"intensity", "power", "pwr"},
}
_AREA_RATIO = re.compile(r"m\^?2 ?(/ ?m\^?2|m\^?-2)|^linear( scale| units)?$")
_NOUGHT = re.compile(r"(sigma|gamma|beta)[ _-]?(0|n[oa]ught)", re.IGNORECASE)
_HYP3 = re.compile(r"_RTC\d\d_G_[gs]([pda])[a-z]{4}_")
_BLOCK = 8
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 4096
_LARGEST_DB = 200
_WIDEST_SPECKLE = 9  # in dB; a single look spreads by 5.6
# Typical values that, as calibrated amplitude, would be -42 dB, below any radar's noise, and -23 dB, darker than land.
_IMPOSSIBLE_AMPLITUDE, _UNLIKELY_AMPLITUDE = 0.008, 0.07
_UNLIKELY_INTENSITY = 0.22  # -6.6 dB, which is brighter than most land


class Guess(NamedTuple):
    """A scale, and what it rests on: the `file`, its `name`, `values` beyond doubt, or else it is `assumed`.

    A `firm` assumption is one that other files of the kind cannot overrule.
    """

    scale: str
    source: str
    firm: bool = False


def scale_in_words(*texts: str | None) -> str | None:
    """The scale that units, band names or descriptions state. `Intensity_VV_db` is dB."""
    tokens = (token for text in texts for token in re.findall(r"[a-z0-9]+", (text or "").lower()))
    words = {re.sub(r"^(sigma|gamma|beta)0|\d+$", "", token) for token in tokens}
    found = [scale for scale, signs in _WORDS.items() if words & signs]
    if not found and any(_AREA_RATIO.search((text or "").lower()) for text in texts):
        return "intensity"
    return found[0] if len(found) == 1 or "db" in found else None


def scale_in_name(name: str) -> str | None:
    """The scale that a file's name states, by a product's code, or a word that comes last or after `VV` or `sigma0`."""
    if code := _HYP3.search(name):
        return {"p": "intensity", "d": "db", "a": "amplitude"}[code[1]]
    if name.startswith("OPERA_L2_RTC"):
        return "intensity"
    words = [word for word in words_of(name.rsplit(".", 1)[0]) if not word[0].isdigit()]
    marks = [bool(polarisation(word) or _NOUGHT.search(word)) for word in words]
    telling = [word for word, mark in zip(words, marks, strict=True) if not mark][-1:]
    telling += [word for word, after in zip(words[1:], marks, strict=False) if after]
    if any(marks):
        telling += {"db"}.intersection(words)
    elif len(words) > 1:  # as in `wind_power.tif`
        telling = [word for word in telling if word not in ("power", "lin")]
    return scale_in_words(*telling) or ("intensity" if {"linear", "lin"}.intersection(telling) else None)


def guess_scale(values: np.ndarray, dtype: np.dtype, stated: str | None, names: Sequence[str], placed: bool) -> Guess:
    """The likeliest scale of `(C, H, W)` values with NaN for no data.

    Args:
        stated: What the metadata says.
        names: The file's name, and then the bands'.
        placed: Whether it is georeferenced. Floating-point values are then most likely calibrated.
    """
    if dtype.itemsize == 1 and dtype.kind != "i":
        return Guess(stated, "file") if stated else Guess("amplitude", "assumed")
    finite, blocks = values[np.isfinite(values)].astype(np.float64), _blocks(values)
    if _surely_decibels(finite, blocks):
        return Guess("db", "file" if stated == "db" else "values")
    if stated and not (stated == "db" and in_decibels(values) is False):
        return Guess(stated, "file")
    counts = dtype.kind != "f" or (0 < finite.max(initial=0) < 2**16 and (finite == finite.round()).all())
    calibrated = placed or any(map(polarisation, names))
    guess = _by_speckle(
        finite, blocks, "amplitude" if counts and finite.min(initial=0) >= 0 else "intensity", calibrated
    )
    named = scale_in_name(names[0])
    if not (named or counts or guess.scale == "db") and any(map(_NOUGHT.search, names)):
        named = "intensity"
    if named and (named == "db") == (guess.scale == "db" or (named == "db" and _could_be_decibels(finite, blocks))):
        return Guess(named, "name")
    return guess


def decibel_factor(values: np.ndarray) -> float:
    """What decibels must be multiplied by, if they were stored times 10, 100 or 1000."""
    finite, blocks = values[np.isfinite(values)], _blocks(values)
    if not finite.any():
        return 1.0
    spread, level = _shape(blocks)[0] if len(blocks) else 0, -np.median(finite)
    if (finite != finite.round()).any() and (spread < 1.5 * _WIDEST_SPECKLE or level < 45):
        return 1.0  # decibels with an offset, or a fine pattern
    darkest = {1.0: 70, 0.1: 45, 0.01: 45}  # uncalibrated decibels may be far darker than any ground
    return next((f for f in darkest if f * spread < _WIDEST_SPECKLE and f * level < darkest[f]), 0.001)


def in_decibels(values: np.ndarray) -> bool | None:
    """Whether values `(C, H, W)` are surely decibels, or surely not, being positive speckle; None if in doubt."""
    finite, blocks = values[np.isfinite(values)], _blocks(values)
    if _surely_decibels(finite, blocks):
        return True
    if len(blocks) < _FEWEST_BLOCKS or finite.min() < 0:
        return None
    variation, skewness = _shape(blocks / blocks.mean(1, keepdims=True))
    return False if variation > 0.1 and skewness > 0.05 + 0.8 / np.sqrt(len(blocks)) else None


def _surely_decibels(finite: np.ndarray, blocks: np.ndarray) -> bool:
    """Noise removal undershoots zero a little. Decibels go well below it."""
    if not finite.any():
        return False
    negative = (finite < 0).mean()
    if finite.min() > -2 * _LARGEST_DB and finite.max() < _LARGEST_DB:
        return bool(negative > 0.75 or (finite.min() < -3 and -finite[finite < 0].sum() > finite[finite > 0].sum() / 2))
    return bool(negative > 0.75 and len(blocks))  # times a factor


def _could_be_decibels(finite: np.ndarray, blocks: np.ndarray) -> bool:
    """Small values, unless speckle skews them towards bright."""
    return bool(finite.any() and 3 < finite.max() < _LARGEST_DB and (not len(blocks) or _shape(blocks)[1] < 0.1))


def _by_speckle(finite: np.ndarray, blocks: np.ndarray, usual: str, calibrated: bool) -> Guess:
    """Speckle in dB is skewed towards dark, and otherwise towards bright.

    Skewness over spread tells amplitude from intensity, at any number of looks and any gain. For their logarithms it
    is about -1.5 and -0.8, and for the values over their mean about 1 and 1.7.
    """
    if len(blocks) >= _FEWEST_BLOCKS and finite.min() > -2 * _LARGEST_DB and finite.max() < _LARGEST_DB:
        spread, skewness = _shape(blocks)
        if skewness < -0.05 - 0.8 / np.sqrt(len(blocks)) and 0.5 < spread < 8:
            return Guess("db", "assumed", firm=skewness < -0.3)
    blocks = blocks[(blocks > 0).all(1)]
    if len(blocks) < _FEWEST_BLOCKS or finite.min() < 0:  # it is from intensity that noise is subtracted
        return Guess(usual, "assumed")
    spread, skewness = _shape(np.log(blocks))
    if spread > 1.1 and skewness < -0.55:  # a single look; its amplitude spreads by 0.64, and on rough ground by 1
        return Guess("intensity", "assumed", firm=True)
    if usual == "amplitude" or spread > 0.95:
        return Guess(usual, "assumed")
    variation, lopsided = _shape(blocks / blocks.mean(1, keepdims=True))
    dark_tail, bright_tail, error = -skewness / spread, lopsided / variation, 0.8 / (spread * np.sqrt(len(blocks)))
    level = np.median(blocks)
    if calibrated and _UNLIKELY_INTENSITY < level < 1 and spread < 0.33 and bright_tail < 1.7 - max(0.15, error):
        return Guess("amplitude", "assumed")  # as intensity it would be both very bright and very smooth
    if dark_tail < max(1, error) and dark_tail - bright_tail < -0.85 + max(0.27, 3 * error):
        return Guess("intensity", "assumed")
    # Subtracting the thermal noise gives dark intensity the tails of amplitude, so the level must be possible too.
    single_look = 0.6 < spread < 0.72 and dark_tail > 1.1 and bright_tail < 1.4
    doubtful = not (single_look and level > 0.025) and (calibrated or bright_tail > 1.3)
    darkest = _UNLIKELY_AMPLITUDE if doubtful else _IMPOSSIBLE_AMPLITUDE
    return Guess("intensity" if level < darkest else "amplitude", "assumed")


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
