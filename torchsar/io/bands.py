"""Making sense of a file's bands: choosing some, joining real and imaginary parts, and grey saved as RGB."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..errors import TorchsarError
from .raster import Raster

Band = int | str | Sequence[int | str]
"""Names or numbers from 1: `"VV"`, `2`, `"1,2"` or `[1, 2]`."""

_REAL, _IMAGINARY = {"i", "re", "real"}, {"q", "im", "imag", "imaginary"}


def matrix_elements(basis: str) -> list[str]:
    """PolSARpro's names for the bands of a matrix such as `T3`, in the order of `SarImage`."""
    letter, indices = basis[0], range(1, int(basis[1]) + 1)
    above = [f"{letter}{i}{j}_{part}" for i, j in combinations(indices, 2) for part in ("real", "imag")]
    return [f"{letter}{i}{i}" for i in indices] + above


def basis_named(names: Sequence[str]) -> str | None:
    """The largest matrix whose elements are all among the names."""
    return next((basis for basis in ("T3", "C3", "T2", "C2") if set(matrix_elements(basis)) <= set(names)), None)


def stack(rasters: Sequence[Raster], names: Sequence[str]) -> Raster:
    """Single-band rasters of one size as the bands of one."""
    first = rasters[0]
    if any(raster.shape != first.shape or raster.bands != 1 for raster in rasters):
        raise TorchsarError(f"{', '.join(names)} must each have one band, and the same size")

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        parts = [rasters[band].fetch([0], rows, columns) for band in bands]
        return np.ma.concatenate(parts) if any(map(np.ma.isMaskedArray, parts)) else np.concatenate(parts)

    packed = any(raster.factors for raster in rasters)
    return replace(
        first,
        bands=len(rasters),
        dtype=np.result_type(*(raster.dtype for raster in rasters)),
        fetch=fetch,
        names=names,
        factors=[(raster.factors or [1.0])[0] for raster in rasters] if packed else (),
        offsets=[(raster.offsets or [0.0])[0] for raster in rasters] if packed else (),
        scale=first.scale if len({raster.scale for raster in rasters}) == 1 else None,
    )


def select(raster: Raster, chosen: Sequence[int]) -> Raster:
    """Some of the bands, by index."""
    return replace(
        raster,
        bands=len(chosen),
        fetch=lambda bands, rows, columns: raster.fetch([chosen[band] for band in bands], rows, columns),
        names=[raster.names[i] for i in chosen if raster.names],
        factors=[raster.factors[i] for i in chosen if raster.factors],
        offsets=[raster.offsets[i] for i in chosen if raster.offsets],
    )


def indices_of(band: Band, raster: Raster) -> list[int]:
    """The bands that the user means. `VV` also finds `Sigma0_VV`, if no other name has that word."""
    names, indices = [name.lower() for name in raster.names], []
    for wanted in band.split(",") if isinstance(band, str) else band if isinstance(band, Sequence) else [band]:
        word = str(wanted).strip().lower()
        if word.isdecimal():
            found = [int(word) - 1] if 1 <= int(word) <= raster.bands else []
        else:
            found = [i for i, name in enumerate(names) if word and name == word]
            found = found or [i for i, name in enumerate(names) if word in _words(name)]
        if len(found) != 1:
            listing = ", ".join(f"{i + 1} {name}".strip() for i, name in enumerate(raster.names or [""] * raster.bands))
            raise TorchsarError(f"it has no band {str(wanted)!r}; choose --band from: {listing}")
        indices += found
    return indices


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", name.lower())


def named_as_parts(names: Sequence[str]) -> bool:
    """Whether the names come in real and imaginary pairs: `I, Q`, `real, imag` or SNAP's `i_VV, q_VV`."""
    pairs = [(set(_words(a)), set(_words(b))) for a, b in zip(names[::2], names[1::2], strict=False)]
    return 2 * len(pairs) == len(names) > 0 and all(a & _REAL and a - _REAL == b - _IMAGINARY != b for a, b in pairs)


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


def as_complex(raster: Raster) -> Raster:
    """Each pair of real bands as one complex band."""
    dtype = np.result_type(raster.dtype, np.complex64)

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        parts = raster.fetch([2 * band + part for band in bands for part in (0, 1)], rows, columns)
        pixels = np.empty((len(bands), *parts.shape[1:]), dtype)
        pixels.real, pixels.imag = parts[::2], parts[1::2]
        if raster.nodata is not None:
            pixels[(parts[::2] == raster.nodata) & (parts[1::2] == raster.nodata)] = np.nan
        if np.ma.isMaskedArray(parts):
            pixels[np.ma.getmaskarray(parts)[::2]] = np.nan
        return pixels

    names = ["_".join(word for word in _words(name) if word not in _REAL).upper() for name in raster.names[::2]]
    real = select(raster, range(0, raster.bands, 2))
    return replace(real, dtype=dtype, fetch=fetch, names=names, nodata=None, scale="complex")


def is_grey(values: np.ndarray, format: str) -> bool:
    """Whether three bands are one grey picture. JPEG's rounding may part them by a few levels."""
    spread = np.nan_to_num(np.ptp(values, axis=0))
    return bool(spread.max() <= (4 if format == "JPEG" else 0))
