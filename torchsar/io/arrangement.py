"""Making an image of a file's bands: which are backscatter, which belong together, and which is the angle."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import TorchsarError, require
from ..polarimetry import term
from . import roles
from .bands import Band, as_complex, indices_of, look_like_parts, named_parts, select, stated_scales
from .colours import to_one_band
from .decoding import Decoder
from .matrices import as_matrix, find_matrix
from .raster import Raster, Step, masking

_COLOURS = {"", "red", "green", "blue", "r", "g", "b"}
VALIDITY = (["data", "mask"], ["datamask"], ["valid"], ["valid", "mask"])  # other masks' values differ by product


def arrange(raster: Raster, decoder: Decoder, scale: str | None, band: Band | None) -> tuple[Raster, list[Step]]:
    """A file's image, and the steps that made it. They can be pickled, and replayed on the reopened file."""
    steps: list[Step] = []

    def apply(step: Step | None) -> None:
        nonlocal raster
        if step is not None:
            steps.append(step)
            raster = step(raster)

    band = None if band is None or raster.metadata.get("band") == band else band
    if raster.bands > 1:
        if (index := roles.incidence_band(raster.names)) is not None:
            apply(partial(_with_own_angle, band=index))
        for index, name in enumerate(raster.names):
            apply(partial(_where_own_valid, band=index) if roles.words_of(name) in VALIDITY else None)
    values = decoder.probe(raster) if _needs_a_look(raster) else None
    if parts := _parts(raster, values, scale, band):
        roles.warn_left_out([name for i, name in enumerate(raster.names) if i not in parts and band is None])
        apply(partial(as_complex, indices=parts))
    if band is not None:
        apply(partial(_chosen, chosen=indices_of(band, raster)))
    if matrix := _matrix(raster):
        used = {index for index, _ in matrix[1].values()}
        roles.warn_left_out([name for index, name in enumerate(raster.names) if index not in used])
        apply(partial(as_matrix, basis=matrix[0], elements=matrix[1]))
    elif band is None and raster.bands > 1 and "matrix" not in (scale, raster.scale):
        for step in _by_values(raster, values) if values is not None and not parts else _by_names(raster):
            apply(step)
    apply(partial(_in_one_scale, given=scale is not None))
    return raster, steps


def _needs_a_look(raster: Raster) -> bool:
    """Whether names leave open what several real bands are."""
    names = [name.lower() for name in raster.names]
    numbered = all(name in _COLOURS or name.rstrip("0123456789 _") in ("b", "band", "layer") for name in names)
    return raster.bands > 1 and raster.dtype.kind != "c" and raster.scale != "matrix" and numbered


def _matrix(raster: Raster) -> tuple[str, dict] | None:
    return find_matrix(raster.names, list(map(raster.dtype_of, range(raster.bands))))


def _parts(raster: Raster, values: np.ndarray | None, scale: str | None, band: Band | None) -> list[int]:
    """The bands that are real and imaginary parts, in pairs."""
    if raster.dtype.kind == "c" or raster.scale == "matrix" or _matrix(raster):
        return []
    named = named_parts(raster.names)
    others = {name.lower() for index, name in enumerate(raster.names) if index not in named}
    if named:
        return [] if others.intersection(str(band).lower().split(",")) else named
    everything = list(range(raster.bands)) * (raster.bands % 2 == 0)
    if "complex" in (scale, raster.scale):
        return everything
    if values is None or scale or raster.scale:
        return []
    return everything if all(look_like_parts(values[i : i + 2]) for i in everything[::2]) else []


def _by_names(raster: Raster) -> list[Step]:
    kept = roles.backscatter_bands(raster.names)
    roles.warn_left_out([name for index, name in enumerate(raster.names) if index not in kept])
    return [partial(_chosen, chosen=kept)] if len(kept) < len(raster.names) else []


def _by_values(raster: Raster, values: np.ndarray) -> list[Step]:
    if raster.bands == 3 and (step := to_one_band(values, raster)):
        return [step]
    if raster.dtype == np.uint8 and raster.bands == 3:
        return []
    smooth, angle = roles.without_speckle(values)
    roles.warn_left_out([f"band {index + 1}, which has no speckle" for index in smooth])
    steps: list[Step] = [partial(_with_own_angle, band=angle)] if angle is not None else []
    return steps + [partial(_chosen, chosen=[i for i in range(raster.bands) if i not in smooth])] * bool(smooth)


def _chosen(raster: Raster, chosen: Sequence[int]) -> Raster:
    part = select(raster, chosen)
    if raster.scale != "matrix" or _matrix(part):
        return part
    size = math.isqrt(raster.bands)
    require(max(chosen) < size, f"only the first {size} bands of its matrix are intensities; choose those")
    return replace(part, scale="intensity", metadata={})


def _in_one_scale(raster: Raster, given: bool) -> Raster:
    """The raster with the scale that its bands state. If one is `given`, they may differ."""
    if raster.scale == "matrix":
        return raster
    kinds = {raster.dtype_of(band).kind == "c" for band in range(raster.bands)}
    stated = set() if kinds == {True} else set(stated_scales(raster)) - {None}
    if len(kinds) > 1 or (len(stated) > 1 and not given):
        mixture = " and ".join(sorted(map(str, stated))) if len(kinds) == 1 else "complex and real values"
        raise TorchsarError(f"its bands mix {mixture}; choose --band from: {', '.join(raster.names)}")
    powers = bool(raster.names) and all(map(term, raster.names))
    return replace(
        raster, scale=stated.pop() if len(stated) == 1 else raster.scale or ("intensity" if powers else None)
    )


def in_degrees(angle: Raster) -> Callable[[slice, slice], np.ndarray]:
    """`Raster.angle` from the first band of a raster in radians, or in degrees times 1, 10 or 100."""
    first = select(angle, [0])

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = Decoder([0]).values(first, first.fetch([0], rows, columns))[0].real
        values = np.where((values > 0) & (values <= 18_000), values, np.float32(np.nan))
        top = np.nanmax(values, initial=0)
        return np.rad2deg(values) if top <= math.pi else values / (1 if top <= 180 else 10 if top <= 900 else 100)

    return read


def _with_own_angle(raster: Raster, band: int) -> Raster:
    return replace(raster, angle=in_degrees(select(raster, [band])))


def _where_own_valid(raster: Raster, band: int) -> Raster:
    return where_valid(raster, select(raster, [band]))


def where_valid(raster: Raster, valid: Raster) -> Raster:
    """The raster with no data where the first band of another is zero."""
    return masking(raster, lambda _, rows, columns: np.asarray(valid.fetch([0], rows, columns)) == 0)
