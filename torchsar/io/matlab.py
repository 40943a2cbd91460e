"""MATLAB files before version 7.3, which is HDF5.

Versions 5 to 7 are parsed here, because one altered byte can make SciPy's compiled reader crash the process.
"""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import TorchsarError, require
from .choice import choose
from .raster import Raster, Request, recent, require_memory
from .variables import Variable

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _COMPLEX_FLAG = 2, 0x800
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_TOO_LARGE = "save it with -v7.3, which is read in windows"


def open_matlab(path: Path, request: Request) -> Raster:
    """One or several numeric arrays. The fields of a structure are called `structure/field`."""
    load = partial(_arrays, path)
    arrays = recent(load)

    def take(name: str, index: tuple[Any, ...]) -> np.ndarray:
        return recent(load)[name][index]

    variables = [Variable(name, array.shape, array.dtype, partial(take, name)) for name, array in arrays.items()]
    raster = choose("MATLAB", variables, request)
    raster.metadata.update({name: array.item() for name, array in arrays.items() if array.size == 1})
    return raster


def _arrays(path: Path) -> dict[str, np.ndarray]:
    require_memory([path.stat().st_size // 4], "f4", _TOO_LARGE)
    content = memoryview(path.read_bytes())
    if 0 in content[:4]:
        return _version_4(path)
    order = {b"IM": "<", b"MI": ">"}.get(bytes(content[_HEADER - 2 : _HEADER]))
    if order is None:
        raise TorchsarError("it does not have a MATLAB file's header; get a fresh copy")
    arrays: dict[str, np.ndarray] = {}
    for kind, body in _elements(content[_HEADER:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(_inflated(body, order), order))
        if kind == _MATRIX:
            arrays.update(_matrix(body, order))
    return arrays


def _version_4(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    size = path.stat().st_size
    require(
        all(0 <= np.prod(shape, dtype=float) <= size for _, shape, _ in whosmat(path)),
        "it claims more values than it holds; get a fresh copy",
    )
    return {name: array for name, array in loadmat(path).items() if isinstance(array, np.ndarray)}


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each tagged element."""
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # up to four bytes share the tag's eight
            yield kind & 0xFFFF, content[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        require(at + 8 + size <= len(content), "it is truncated: an array ends after the file does; get a fresh copy")
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(body: memoryview, order: str) -> memoryview:
    _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:4096], 8))
    require_memory([size // 4], "f4", _TOO_LARGE)
    inflater = zlib.decompressobj()
    content = inflater.decompress(body, size + 16)
    require(inflater.eof, "a compressed array in it is damaged; get a fresh copy")
    return memoryview(content)


def _matrix(body: memoryview, order: str, name: str | None = None) -> Iterator[tuple[str, np.ndarray]]:
    """The numeric arrays in one variable, with their names."""
    parts = list(_elements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1]) if parts else (0,)
    if flags & 0xFF != _STRUCT and flags & 0xFF not in _CLASSES:
        return
    shape = tuple(np.frombuffer(parts[1][1], f"{order}u4").tolist())
    name = name or bytes(parts[2][1]).decode("latin-1")
    if flags & 0xFF in _CLASSES:
        # MATLAB stores whole numbers in the smallest type that holds them.
        real, *imaginary = (
            np.frombuffer(values, order + _STORED[kind]).astype(_CLASSES[flags & 0xFF], copy=False)
            for kind, values in parts[3 : 5 if flags & _COMPLEX_FLAG else 4]
        )
        yield name, (real + 1j * imaginary[0] if imaginary else real).reshape(shape, order="F")
    elif shape == (1, 1):
        (length,), names = struct.unpack(f"{order}I", parts[3][1]), bytes(parts[4][1])
        for start, (_, member) in zip(range(0, len(names), length), parts[5:], strict=True):
            field = names[start : start + length].partition(b"\0")[0].decode("latin-1")
            yield from _matrix(member, order, f"{name}/{field}")
