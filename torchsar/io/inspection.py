"""What a look at an image's values settles: its untagged fill, its scale, and any factor on its decibels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import require, warn
from .decoding import Decoder
from .georeferencing import located
from .raster import Raster
from .scale import Guess, decibel_factor, guess_scale, in_decibels

_LOW_FILLS, _HIGH_FILLS = (-9999, -32768, -99999), (32767, 65535)


def inspect(
    raster: Raster, decoder: Decoder, values: np.ndarray, given: str | None, names: Sequence[str]
) -> tuple[Guess, Decoder]:
    """The scale of real `values`, and the decoder with what they showed. `names` are the file's and the bands'."""
    stored = values / decoder.factor if decoder.factor else values
    for mark in _untagged(stored):
        warn(f"the untagged value {mark:g} was taken for no data")
        values = np.where(np.isclose(stored, mark, 1e-6), np.nan, values)
        decoder = replace(decoder, marks=(*decoder.marks, mark))
    packed = bool(raster.factors or decoder.factor)
    if given and given != raster.scale and raster.calibrated:
        warn(f"the product is calibrated to {raster.scale} as it is read, so --scale {given} has no effect")
        given = None
    guess = (
        Guess(given, "given") if given else _guessed(raster, values, values.dtype if packed else raster.dtype, names)
    )
    if guess.scale == "db" and not packed and (found := decibel_factor(values)) != 1:
        warn(f"the values were taken for scaled dB, stored times {1 / found:g}; if not, pass --factor")
        decoder = replace(decoder, factor=found)
    return guess, decoder


def _untagged(stored: np.ndarray) -> list[float]:
    """The lowest and the highest value, if they are such as mark no data. Saturated pixels have others near them."""
    lowest, highest = (float(f(stored, initial=0, where=np.isfinite(stored))) for f in (np.min, np.max))
    marks = [lowest] if lowest < -1e38 else [float(mark) for mark in _LOW_FILLS if abs(lowest - mark) < 0.01]
    for mark in [highest] if highest > 1e36 else [float(mark) for mark in _HIGH_FILLS if abs(highest - mark) < 0.01]:
        others = stored[stored < 0.999 * mark]
        marks += [mark] if len(others) and others.max() < mark / 2 else []
    return marks


def _guessed(raster: Raster, values: np.ndarray, dtype: np.dtype, names: Sequence[str]) -> Guess:
    kinds = {in_decibels(band[None]) for band in values} if len(values) > 1 else ()
    require(
        not (True in kinds and False in kinds),
        "some of its bands are in dB and others are not; choose with --band, or name the files one by one",
    )
    placed = located(raster) is not None
    guess = guess_scale(values, dtype, raster.scale, names, placed)
    if raster.scale and guess.scale != raster.scale:
        cause = "mostly negative, so they were taken for dB" if guess.scale == "db" else f"those of {guess.scale}"
        warn(f"the metadata says {raster.scale}, but the values are {cause}")
    elif raster.scale and raster.format == "xarray":  # which keeps attributes through arithmetic
        seeming = guess_scale(values, dtype, None, [""], placed)
        if seeming.scale != guess.scale and (seeming.firm or (seeming.scale == "amplitude" and dtype.kind == "f")):
            warn(f"the attributes say {guess.scale}, and the values look like {seeming.scale}; if so, pass scale=")
    return guess
