"""TIFF files, with what GDAL does not tell: their pages, their orientation, and the band names that SNAP stores."""

import json
import re
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio.errors import RasterioError

from .arrays import whole
from .gdal import as_bands, open_gdal, open_pages
from .orientation import EXIF_ORIENTATION, as_viewed
from .raster import Raster, Request, from_array

_SUBFILE_TAG, _SNAP_TAG, _LONGEST_TAG = 254, 65000, 2**26


def open_tiff(path: Path, request: Request) -> Raster:
    """A GeoTIFF or a plain TIFF. Pages of one size are its bands."""
    pages = open_pages(path, request, "GTiff")
    if len(pages) > pages[0].shape[1] and _stated_shape(pages[0]) == [len(pages), *pages[0].shape]:
        # tifffile saves an array of (H, W, C) as H pages, which are no bands.
        take = whole(lambda: np.concatenate([page.read() for page in pages]))
        return from_array("TIFF", (len(pages), *pages[0].shape), pages[0].dtype, take)
    raster = as_bands(pages)
    unnamed = not any(raster.names)
    thumbnail, orientation, header = _tags(path) if unnamed or raster.georeferencing is None else (False, 1, "")
    if thumbnail and len(pages) == 1:  # GDAL lists no such page, and so none at all
        with suppress(RasterioError):
            raster = as_bands([raster, open_gdal(path, request, page=1)])
    names = re.findall(r"<BAND_NAME>([^<]*)</BAND_NAME>", header)
    return as_viewed(replace(raster, names=names) if unnamed and len(names) == raster.bands else raster, orientation)


def _stated_shape(page: Raster) -> list[int] | None:
    with suppress(ValueError, KeyError, TypeError):
        return json.loads(page.metadata["TIFFTAG_IMAGEDESCRIPTION"])["shape"]
    return None


def _tags(path: Path) -> tuple[bool, int, str]:
    """Whether the first page is a thumbnail, its orientation, and the header that SNAP keeps in it.

    Pillow could tell these, but misreads the big-endian BigTIFF that SNAP writes.
    """
    with path.open("rb") as stream:
        head = stream.read(16)
        order, big = "<" if head[0] == ord("I") else ">", b"+" in head[2:4]
        offset, count, entry = (
            struct.Struct(order + code) for code in (("Q", "Q", "HHQ8s") if big else ("I", "H", "HHI4s"))
        )
        stream.seek(offset.unpack_from(head, offset.size)[0])
        entries = entry.iter_unpack(stream.read(entry.size * count.unpack(stream.read(count.size))[0]))
        tags = {tag: (size, value) for tag, _, size, value in entries}
        size, value = tags.get(_SNAP_TAG, (0, bytes(offset.size)))
        stream.seek(offset.unpack(value)[0])
        header = stream.read(min(size, _LONGEST_TAG)).decode("latin-1")
    kind, orientation = (tags.get(tag, (0, bytes(4)))[1] for tag in (_SUBFILE_TAG, EXIF_ORIENTATION))
    return struct.unpack_from(f"{order}I", kind)[0] == 1, struct.unpack_from(f"{order}H", orientation)[0], header
