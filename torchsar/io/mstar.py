"""MSTAR chips and clutter scenes: a Phoenix text header, then big-endian magnitudes, then phases."""

import hashlib
import math
from pathlib import Path

import numpy as np

from ..errors import require
from .arrays import whole
from .raster import Raster, Request, from_array

_END = b"[EndofPhoenixHeader]"
_LONGEST_HEADER = 16384
_LOOK_DIRECTIONS = {"bottom": "up", "top": "down", "left": "right", "right": "left"}


def open_mstar(path: Path, request: Request) -> Raster:
    """Complex pixels, with the header as metadata."""
    header = _header(path)
    shape = _count(header, "NumberOfRows"), _count(header, "NumberOfColumns")
    header_length = _count(header, "PhoenixHeaderLength")
    start = header_length + (_count(header, "native_header_length") if "native_header_length" in header else 0)
    pixels, stored = math.prod(shape), path.stat().st_size - start
    # Chips hold float32. The clutter scenes hold uint16, with a full turn of phase as 4096.
    integers = stored == 4 * pixels and not header.get("Chip_MD5_CheckSum")
    require(
        integers or stored >= 8 * pixels,
        f"it is truncated: {shape[0]} x {shape[1]} pixels need {8 * pixels:,} bytes after the header, "
        f"and it has {max(stored, 0):,}; get a fresh copy",
    )

    def load() -> np.ndarray:
        content = path.read_bytes()
        if checksum := header.get("Chip_MD5_CheckSum", "").lower():
            digests = (hashlib.md5(content[at:], usedforsecurity=False).hexdigest() for at in (header_length, start))
            require(checksum in digests, "its pixels do not match the checksum in its header; get a fresh copy")
        values = np.frombuffer(content, ">u2" if integers else ">f4", 2 * pixels, start).astype(np.float32)
        magnitude, phase = values.reshape(2, *shape)
        phase = phase * np.float32(2 * math.pi / 4096) if integers else phase
        image = np.empty(shape, np.complex64)
        image.real, image.imag = magnitude * np.cos(phase), magnitude * np.sin(phase)
        return image

    names, direction = [header.get("Polarization", "")], _LOOK_DIRECTIONS.get(header.get("RadarPosition", "").lower())
    return from_array("MSTAR", shape, np.complex64, whole(load), names=names, look_direction=direction, metadata=header)


def _header(path: Path) -> dict[str, str]:
    with path.open("rb") as stream:
        text, end, _ = stream.read(_LONGEST_HEADER).partition(_END)
    require(end, "its MSTAR header has no end, so it is truncated or damaged; get a fresh copy")
    lines = (line.partition("=") for line in text.decode("latin-1").splitlines())
    return {key.strip(): value.strip() for key, equals, value in lines if equals}


def _count(header: dict[str, str], key: str) -> int:
    require(header.get(key, "").isdecimal(), f"its MSTAR header has no whole number for {key}; get a fresh copy")
    return int(header[key])
