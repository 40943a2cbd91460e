"""PNG, JPEG and other ordinary pictures."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

from .raster import Raster, Request, head_of, recent, require_memory

_DECODERS: dict[str, Callable[[Path], Image.Image]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "GIF": GifImagePlugin.GifImageFile,
    "PGM": PpmImagePlugin.PpmImageFile,
}
_PNG_DEPTH = 24  # where a PNG file states its bits per sample
_SIDE_FILES = (".pgw", ".jgw", ".wld")
_MOST_PIXELS = 2**26


def open_picture(path: Path, request: Request, kind: str) -> Raster:
    """Grey levels or RGB; for labels, a palette's indices. Transparent pixels are masked."""
    deep = kind == "PNG" and head_of(path)[_PNG_DEPTH:].startswith(b"\x10")
    with _DECODERS[kind](path) as picture:
        (width, height), stored = picture.size, picture.mode
    placed = Path(f"{path}.aux.xml").exists() or any(path.with_suffix(suffix).exists() for suffix in _SIDE_FILES)
    # Pillow knows no georeferencing, cuts 16-bit colour to 8 bits, and cannot read windows.
    if kind in ("PNG", "JPEG") and (placed or deep or height * width > _MOST_PIXELS):
        from .gdal import open_gdal

        return open_gdal(path, request, kind)
    require_memory((height, width), np.uint8, "save it as GeoTIFF, which is read in windows")
    indices = stored == "P" and request.labels
    mode = stored if indices or stored in ("1", "L", "I", "I;16", "F") else "L" if stored == "LA" else "RGB"
    dtype = np.dtype({"I": np.int32, "I;16": np.uint16, "F": np.float32}.get(mode, np.uint8))

    def load() -> np.ndarray:
        with _DECODERS[kind](path) as picture:
            # A transparent palette entry of a label picture is still a class, usually the background.
            if not picture.has_transparency_data or indices:
                return np.atleast_3d(np.asarray(picture.convert(mode), dtype)).transpose(2, 0, 1)
            rgba = np.asarray(picture.convert("RGBA")).transpose(2, 0, 1)
        colours = rgba[: Image.getmodebands(mode)]
        return np.ma.masked_array(colours, np.broadcast_to(rgba[3] == 0, colours.shape))

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        return recent(load)[list(bands), rows, columns]

    return Raster(kind, (height, width), Image.getmodebands(mode), dtype, fetch)
