"""Bands that are the elements of a polarimetric matrix: PolSARpro's `T12_real`, or covariance terms such as `HHHV`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..polarimetry import in_order, polarisation, term
from .bands import select
from .raster import Raster

Element = tuple[int, str]
"""A band, and what to take of it: its `real` or `imag` part, or that `negated`."""


def matrix_elements(basis: str) -> list[str]:
    """PolSARpro's names for the bands of a matrix such as `T3`, in the order of `SarImage`."""
    letter, indices = basis[0], range(1, int(basis[1]) + 1)
    return _elements([f"{letter}{i}{i}" for i in indices], [f"{letter}{i}{j}" for i, j in combinations(indices, 2)])


def _elements(diagonal: Sequence[str], above: Sequence[str]) -> list[str]:
    return [*diagonal, *(f"{name}_{part}" for name in above for part in ("real", "imag"))]


def find_matrix(names: Sequence[str], dtypes: Sequence[np.dtype]) -> tuple[str, dict[str, Element]] | None:
    """The basis of the largest matrix among the bands, and where each of its elements is found."""
    held: dict[str, Element] = {}
    for index, (name, dtype) in enumerate(zip(names, dtypes, strict=False)):
        part = re.search("_(real|imag)$", name)
        key = (term(name) or name.removesuffix(part[0] if part else "")) + (part[0] if part else "")
        if key in held:
            return None  # several dates
        held[key] = index, "real"
        if dtype.kind == "c":
            held |= {f"{key}_real": (index, "real"), f"{key}_imag": (index, "imag")}
    if "VHVV_imag" in held and held["VHVV_imag"][1] == "imag":  # VV comes first in its C2, which holds the conjugate
        held = {"VVVH_real": held["VHVV_real"], "VVVH_imag": (held["VHVV_imag"][0], "negated")} | held
    candidates = [(basis, matrix_elements(basis)) for basis in ("T3", "C3", "T2", "C2")]
    channels = {channel for key in held if term(key) and (channel := polarisation(key))}
    if len(order := in_order(list(channels - {"VH"} if len(channels) == 4 else channels))) in (2, 3):
        products = _elements([2 * a for a in order], [a + b for a, b in combinations(order, 2)])
        candidates.append((f"C{len(order)}", products))
    return next(((basis, {key: held[key] for key in keys}) for basis, keys in candidates if {*keys} <= {*held}), None)


def as_matrix(raster: Raster, basis: str, elements: dict[str, Element]) -> Raster:
    """The real bands of `SarImage`, from what `find_matrix` found."""
    chosen, parts = zip(*elements.values(), strict=True)
    matrix = select(raster, chosen)
    matrix = replace(matrix, names=list(elements), scale="matrix", metadata=raster.metadata | {"basis": basis})
    if matrix.dtype.kind != "c":
        return matrix

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        needed = sorted({chosen[band] for band in bands})
        stored = np.ma.filled(raster.fetch(needed, rows, columns).astype(np.complex64, copy=False), np.nan)
        layers = [(stored[needed.index(chosen[band])], parts[band]) for band in bands]
        return np.stack([z.real if part == "real" else z.imag if part == "imag" else -z.imag for z, part in layers])

    return replace(matrix, fetch=fetch, dtype=np.dtype(np.float32), dtypes=())
