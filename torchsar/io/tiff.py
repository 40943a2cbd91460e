"""TIFF files, with what GDAL does not tell: their pages, their orientation, and the band names that SNAP stores."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from PIL import TiffImagePlugin

from .gdal import as_bands, open_images
from .orientation import EXIF_ORIENTATION, as_viewed
from .raster import Raster, Request, silence

_SNAP_TAG = 65000


def open_tiff(path: Path, request: Request) -> Raster:
    """A GeoTIFF or a plain TIFF. Pages of one size are its bands."""
    raster = as_bands(open_images(path, request, "GTiff"))
    unnamed = not any(raster.names)
    tags = _tags(path) if unnamed or raster.georeferencing is None else {}
    names = re.findall(r"<BAND_NAME>([^<]*)</BAND_NAME>", str(tags.get(_SNAP_TAG, "")))
    if unnamed and len(names) == raster.bands:
        raster = replace(raster, names=names)
    return as_viewed(raster, tags.get(EXIF_ORIENTATION))


def _tags(path: Path) -> dict[int, Any]:
    silence(UserWarning, "(Possibly c|C)orrupt EXIF data|Truncated File Read|Metadata Warning")
    with suppress(Exception), path.open("rb") as stream:  # GDAL has read the file, whatever Pillow makes of it
        header = stream.read(8)
        directory = TiffImagePlugin.ImageFileDirectory_v2(header + stream.read(8 * (header[2] == ord("+"))))
        stream.seek(directory.next)
        directory.load(stream)
        return {tag: directory[tag] for tag in (EXIF_ORIENTATION, _SNAP_TAG) if tag in directory}
    return {}
