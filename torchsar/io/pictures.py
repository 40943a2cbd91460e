"""PNG, JPEG and other ordinary pictures."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from .raster import Raster, Request, recent

_PNG_DEPTH = 24  # where a PNG file states its bits per sample
_SIDE_FILES = (".pgw", ".jgw", ".wld")


def open_picture(path: Path, request: Request) -> Raster:
    """Grey levels or RGB; for labels, a palette's indices. Transparent pixels are masked."""
    with path.open("rb") as stream:
        head = stream.read(_PNG_DEPTH + 1)
    driver = "PNG" if head.startswith(b"\x89PNG") else "JPEG" if head.startswith(b"\xff\xd8") else None
    placed = Path(f"{path}.aux.xml").exists() or any(path.with_suffix(suffix).exists() for suffix in _SIDE_FILES)
    # Pillow knows no georeferencing, cuts 16-bit colour to 8 bits, and refuses very large pictures.
    if driver and (placed or (driver == "PNG" and head[_PNG_DEPTH:] == b"\x10")):
        return _through_gdal(path, request, driver)
    try:
        picture = _open(path)
    except Image.DecompressionBombError:
        if driver is None:
            raise
        return _through_gdal(path, request, driver)
    with picture:
        kind, (width, height), stored = str(picture.format), picture.size, picture.mode
    indices = stored == "P" and request.labels
    mode = stored if indices or stored in ("1", "L", "I", "I;16", "F") else "L" if stored == "LA" else "RGB"
    dtype = np.dtype({"I": np.int32, "I;16": np.uint16, "F": np.float32}.get(mode, np.uint8))

    def load() -> np.ndarray:
        with _open(path) as picture:
            # A transparent palette entry of a label picture is still a class, usually the background.
            if not picture.has_transparency_data or indices:
                return np.atleast_3d(np.asarray(picture.convert(mode), dtype)).transpose(2, 0, 1)
            rgba = np.asarray(picture.convert("RGBA")).transpose(2, 0, 1)
        colours = rgba[: Image.getmodebands(mode)]
        return np.ma.masked_array(colours, np.broadcast_to(rgba[3] == 0, colours.shape))

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        return recent(load)[list(bands), rows, columns]

    return Raster(kind, (height, width), Image.getmodebands(mode), dtype, fetch)


def _open(path: Path) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(path, formats=("PNG", "JPEG", "BMP", "GIF", "PPM"))


def _through_gdal(path: Path, request: Request, driver: str) -> Raster:
    from .gdal import open_gdal

    return open_gdal(path, request, driver)
