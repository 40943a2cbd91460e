"""Bare arrays in files: raw ones, and NumPy's own."""

import math
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import require
from .choice import choose
from .raster import Raster, Request, Slicer, from_array, recent, require_memory
from .variables import Variable


def whole(load: Callable[[], np.ndarray]) -> Slicer:
    """Slices of an array that can only be decoded all at once."""
    return lambda index: recent(load)[index]


def mapped(path: Path, shape: Sequence[int], dtype: Any, offset: int = 0, fortran: bool = False) -> Slicer:
    """Slices of an uncompressed array in a file. The map is dropped after each, so memory stays flat."""
    needed, size = offset + math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size
    require(
        size >= needed,
        f"{path.name} is truncated: {' x '.join(map(str, shape))} values need {needed:,} bytes, "
        f"and it has {size:,}; get a fresh copy",
    )
    return lambda index: np.array(np.memmap(path, dtype, "r", offset, tuple(shape), "F" if fortran else "C")[index])


def raw(format: str, path: Path, shape: Sequence[int], dtype: str, stated: str) -> Raster:
    """A file that is one band and nothing else. `stated` ends the error: where its size stands, and the remedy."""
    take = mapped(path, shape, dtype)
    require(
        path.stat().st_size == math.prod(shape) * np.dtype(dtype).itemsize,
        f"{path.name} is larger than the {shape[0]} x {shape[1]} pixels {stated}",
    )
    return from_array(format, shape, np.dtype(dtype).newbyteorder("="), take)


def open_npy(path: Path, request: Request) -> Raster:
    """A .npy file."""
    with path.open("rb") as stream:
        shape, fortran, dtype = _header(stream)
        offset = stream.tell()
    require(not dtype.hasobject, "it holds pickled objects, which are never loaded; save a plain numeric array")
    return from_array("NumPy", shape, dtype, mapped(path, shape, dtype, offset, fortran))


def open_npz(path: Path, request: Request) -> Raster:
    """One array of a .npz file."""

    def load(member: str, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
        require_memory(shape, dtype, "save it as .npy or GeoTIFF, which are read in windows")
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            stored = archive.getinfo(member).file_size
            require(stored >= math.prod(shape) * dtype.itemsize, f"{member} is truncated; get a fresh copy")
            return np.lib.format.read_array(stream, allow_pickle=False)

    variables = []
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        for member in members:
            with archive.open(member) as stream:
                shape, _, dtype = _header(stream)
            variables.append(Variable(member[:-4], shape, dtype, whole(partial(load, member, shape, dtype))))
    return choose("NumPy archive", variables, request)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(stream)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(stream)
