"""PNG, JPEG and other ordinary pictures."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

from .colours import palette_levels
from .orientation import EXIF_ORIENTATION, as_viewed
from .raster import Raster, Request, head_of, recent, require_memory

_DECODERS: dict[str, Callable[[Path], Image.Image]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "GIF": GifImagePlugin.GifImageFile,
    "PGM": PpmImagePlugin.PpmImageFile,
}
_PNG_DEPTH = 24  # where a PNG file states its bits per sample
_PGM_HEADER = re.compile(rb"P[25](?:(?:\s|#[^\n]*\n)+(\d+)){3}")
_MOST_PIXELS = 2**26


def open_picture(path: Path, request: Request, kind: str) -> Raster:
    """Grey levels or RGB; for labels, a palette's indices. Transparent pixels are masked."""
    deep = kind == "PNG" and head_of(path)[_PNG_DEPTH:].startswith(b"\x10")
    with _DECODERS[kind](path) as picture:
        (width, height), stored = picture.size, picture.mode
        orientation = picture.getexif().get(EXIF_ORIENTATION) if "exif" in picture.info else None
        palette = np.reshape(picture.getpalette() or (), (-1, 3)) if stored == "P" else None
    # Pillow cuts 16-bit colour to 8 bits, cannot read windows, and knows no georeferencing.
    if kind in ("PNG", "JPEG") and (deep or height * width > _MOST_PIXELS):
        from .gdal import open_gdal

        return as_viewed(open_gdal(path, request, kind), orientation)
    require_memory((height, width), np.uint8, "save it as GeoTIFF, which is read in windows")
    levels = None if palette is None else np.arange(256, dtype=np.uint8) if request.labels else palette_levels(palette)
    mode = stored if levels is not None or stored in ("1", "L", "I", "I;16", "F") else "L" if stored == "LA" else "RGB"
    dtype = np.dtype({"I": np.int32, "I;16": np.uint16, "F": np.float32}.get(mode, np.uint8))
    largest = _PGM_HEADER.match(head_of(path))

    def load() -> np.ndarray:
        with _DECODERS[kind](path) as picture:
            values = np.atleast_3d(np.asarray(picture.convert(mode), dtype)).transpose(2, 0, 1)
            if largest:  # Pillow stretches the values to 8 or 16 bits
                values = np.round(values * (int(largest[1]) / (255 if mode == "L" else 65535))).astype(dtype)
            values = values if levels is None else levels.take(values, mode="clip")
            # A transparent palette entry of a label picture is still a class, usually the background.
            if not picture.has_transparency_data or (request.labels and mode == "P"):
                return values
            hidden = np.asarray(picture.convert("RGBA"))[..., 3] == 0
        return np.ma.masked_array(values, np.broadcast_to(hidden, values.shape))

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        return recent(load)[list(bands), rows, columns]

    colours = palette.tolist() if request.labels and palette is not None else ()
    raster = Raster(kind, (height, width), Image.getmodebands(mode), dtype, fetch, palette=colours)
    if any(side.exists() for side in _side_files(path)):
        from .gdal import open_gdal

        described = open_gdal(path, request, "PNM" if kind == "PGM" else kind)
        known = ("georeferencing", "metadata", "scale", "looks", *("names", "factors", "offsets") * (stored != "P"))
        raster = replace(raster, nodata=described.nodata, **{name: getattr(described, name) for name in known})
    return as_viewed(raster, orientation)


def _side_files(path: Path) -> list[Path]:
    """Where GDAL looks for a picture's georeferencing: `a.pgw`, `a.pngw`, `a.wld` or `a.png.aux.xml`."""
    suffix = path.suffix.lower() or ".x"
    worlds = (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld")
    return [Path(f"{path}.aux.xml"), *(path.with_suffix(s) for world in worlds for s in (world, world.upper()))]
