"""Rasters made of the bands of others: stacked, chosen, or joined into complex ones."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..errors import TorchsarError
from .raster import Raster, joined, masking
from .roles import words_of
from .scale import scale_in_words

Band = int | str | Sequence[int | str]
"""Names or numbers from 1: `"VV"`, `2`, `"1,2"` or `[1, 2]`."""

_PARTS = {"i": "q", "re": "im", "real": "imag"}


def stack(rasters: Sequence[Raster], names: Sequence[str]) -> Raster:
    """Rasters of one size as the bands of one. Each keeps its own no-data value, packing and units."""
    first = rasters[0]
    if any(raster.shape != first.shape for raster in rasters):
        raise TorchsarError(f"{', '.join(names)} must have the same size to be the bands of one image")
    if len({str(raster.nodata) for raster in rasters}) > 1:
        rasters = list(map(_with_nodata_masked, rasters))
    sources = [(raster, band) for raster in rasters for band in range(raster.bands)]

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        runs = [list(run) for _, run in groupby((sources[band] for band in bands), lambda source: id(source[0]))]
        return joined([run[0][0].fetch([band for _, band in run], rows, columns) for run in runs])

    packed, dtypes = any(raster.factors for raster in rasters), [raster.dtype_of(band) for raster, band in sources]
    return replace(
        rasters[0],
        bands=len(sources),
        dtype=np.result_type(*dtypes),
        dtypes=dtypes,
        fetch=fetch,
        names=list(names),
        factors=[raster.factors[band] if raster.factors else 1.0 for raster, band in sources] if packed else (),
        offsets=[raster.offsets[band] if raster.offsets else 0.0 for raster, band in sources] if packed else (),
        units=[raster.scale or (raster.units[band] if raster.units else "") for raster, band in sources],
        scale=first.scale if len({raster.scale for raster in rasters}) == 1 else None,
    )


def names_under(name: str, raster: Raster) -> list[str]:
    """What a raster's bands are called among others: `VV` if it has one, and else `VV 1`, `VV 2024-01-13` or so."""
    own = [band or str(number) for number, band in enumerate(raster.names or [""] * raster.bands, 1)]
    return [name] if raster.bands == 1 else [band if band.startswith(name) else f"{name} {band}" for band in own]


def _with_nodata_masked(raster: Raster) -> Raster:
    if (mark := raster.nodata) is None:
        return raster
    return replace(masking(raster, lambda stored, *_: stored == float(mark)), nodata=None)


def select(raster: Raster, chosen: Sequence[int]) -> Raster:
    """Some of the bands, by index."""
    listed = {name: getattr(raster, name) for name in ("names", "factors", "offsets", "units", "dtypes")}
    return replace(
        raster,
        bands=len(chosen),
        dtype=np.result_type(*map(raster.dtype_of, chosen)) if raster.dtypes else raster.dtype,
        fetch=lambda bands, rows, columns: raster.fetch([chosen[band] for band in bands], rows, columns),
        **{name: [values[i] for i in chosen if values] for name, values in listed.items()},  # type: ignore[arg-type]
    )


def stated_scales(raster: Raster) -> list[str | None]:
    """The scale that each band's unit or name states."""
    blank = [""] * raster.bands
    pairs = zip(raster.units or blank, raster.names or blank, strict=True)
    return [scale_in_words(unit, name) or scale_in_words(unit) for unit, name in pairs]


def indices_of(band: Band, raster: Raster) -> list[int]:
    """The bands that the user means. `VV` also finds `Sigma0_VV`, if no other name has that word."""
    names, indices = [name.lower() for name in raster.names], []
    for wanted in band.split(",") if isinstance(band, str) else band if isinstance(band, Sequence) else [band]:
        word = str(wanted).strip().lower()
        if word.isdecimal():
            found = [int(word) - 1] if 1 <= int(word) <= raster.bands else []
        else:
            found = [i for i, name in enumerate(names) if word and name == word]
            found = found or [i for i, name in enumerate(names) if {word, 2 * word} & set(_tokens(name))]
        dated = len(found) > 1 and any(all(names[i].split()[at] == word for i in found) for at in (0, -1))
        if len(found) != 1 and not dated:  # every date of a polarisation, or every polarisation of a date
            listing = ", ".join(f"{i + 1} {name}".strip() for i, name in enumerate(raster.names or [""] * raster.bands))
            problem = "several bands match" if found else "it has no band"
            raise TorchsarError(f"{problem} {str(wanted)!r}; choose --band from: {listing}")
        indices += found
    return indices


def _tokens(name: str) -> list[str]:
    return [*re.findall(r"[a-z0-9]+", name), *name.split()]


def named_parts(names: Sequence[str]) -> list[int]:
    """The real and then the imaginary band of each pair named so: `I, Q`, `real, imag` or SNAP's `i_VV, q_VV`."""
    words = [["imag" if word == "imaginary" else word for word in words_of(name)] for name in names]
    indices: list[int] = []
    for index, own in enumerate(words):
        partner = [_PARTS.get(word, word) for word in own]
        free = [i for i, other in enumerate(words) if other == partner != own and i not in indices]
        indices += [index, free[0]] if free else []
    return indices


def look_like_parts(values: np.ndarray) -> bool:
    """Whether two bands `(2, H, W)` are both centred on zero and alike in power, as the parts of speckle are."""
    parts = values[:, np.isfinite(values).all(0) & values.any(0)].astype(np.float64)
    if parts.size == 0 or not (parts < 0).any(1).all():
        return False
    slack = 2 / np.sqrt(parts.shape[1])
    balanced = np.abs(np.sign(parts).mean(1)) < 0.06 + 2 * slack
    size = np.abs(parts).mean(1)
    centred = np.abs(parts.mean(1)) < (0.1 + 2 * slack) * size
    return bool(balanced.all() and centred.all() and np.ptp(size) < size.min())


def as_complex(raster: Raster, indices: Sequence[int]) -> Raster:
    """One complex band of each two of these real ones."""
    raster = select(raster, indices)
    dtype = np.result_type(raster.dtype, np.complex64)

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        parts = raster.fetch([2 * band + part for band in bands for part in (0, 1)], rows, columns)
        pixels = np.empty((len(bands), *parts.shape[1:]), dtype)
        pixels.real, pixels.imag = parts[::2], parts[1::2]
        marked = np.ma.getmaskarray(parts)
        if raster.nodata is not None:
            marked = marked | (np.asarray(parts) == raster.nodata)
        pixels[marked[::2] & marked[1::2]] = np.nan
        return pixels

    names = ["_".join(word for word in words_of(name) if word not in _PARTS).upper() for name in raster.names[::2]]
    real = select(raster, range(0, raster.bands, 2))
    return replace(real, dtype=dtype, dtypes=(), units=(), fetch=fetch, names=names, nodata=None, scale="complex")
