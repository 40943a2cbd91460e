"""GeoTIFF, ENVI, SICD and JPEG 2000, through GDAL.

A file is opened by the one driver that its first bytes call for, so that formats which point to other files or to
URLs, such as VRT, are never tried.
"""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window as GdalWindow

from ..errors import TorchsarError, require
from ..image import SCALES, Georeferencing
from ..legend import Legend
from .raster import Raster, Request, recent, require_memory, silence
from .scale import scale_in_words

SCALE_TAG, LOOKS_TAG, LEGEND_TAG = "TORCHSAR_SCALE", "TORCHSAR_LOOKS", "TORCHSAR_CLASSES"
_FORMATS = {"GTiff": "GeoTIFF", "JP2OpenJPEG": "JPEG 2000"}
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CACHE_BYTES = 2**26
_STRIP_BYTES = 2**28


@contextmanager
def environment(**options: Any) -> Iterator[None]:
    """GDAL with a small cache, no folder listings, and no warning about images that have no place on the ground."""
    settings = {"GDAL_CACHEMAX": _CACHE_BYTES, "GDAL_DISABLE_READDIR_ON_OPEN": True, **options}
    silence(NotGeoreferencedWarning, "Dataset has no geotransform|The given matrix is equal to Affine.identity")
    with rasterio.Env(**settings):
        yield


@contextmanager
def _opened(path: Path, driver: str, direct: bool = False) -> Iterator[Any]:
    strict = {"GDAL_ERROR_ON_LIBJPEG_WARNING": True, "GDAL_PNG_WHOLE_IMAGE_OPTIM": False}  # or truncation passes
    with environment(GTIFF_DIRECT_IO=direct, **strict), rasterio.open(path.absolute(), driver=driver) as dataset:
        # Asked about masks, GDAL opens overview and mask files with any driver. So these are vetted first.
        if "OVERVIEW_FILE" in map(str.upper, dataset.tags(ns="OVERVIEWS")):
            raise TorchsarError("its metadata points to another file for overviews; remove the OVERVIEW_FILE item")
        for side in (Path(f"{path}{suffix}") for suffix in (".ovr", ".OVR", ".msk", ".MSK")):
            if side.exists():
                with side.open("rb") as stream:
                    require(stream.read(4) in _TIFF_SIGNATURES, f"its side file {side.name} is not a TIFF; remove it")
                with _opened(side, "GTiff"):
                    pass
        yield dataset


def open_gdal(path: Path, request: Request, driver: str = "GTiff") -> Raster:
    """A file in one of GDAL's formats, with its georeferencing, tags and masks."""
    with _opened(path, driver) as dataset:
        require(dataset.count, "it holds no image")
        alpha = [i for i, meaning in enumerate(dataset.colorinterp) if meaning == ColorInterp.alpha and i > 0]
        kept = [i for i in range(dataset.count) if i not in alpha]
        masked = bool(alpha) or MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        dtype = np.dtype("complex64" if dataset.dtypes[0] == "complex_int16" else dataset.dtypes[0])
        (height, width), block, tags = dataset.shape, dataset.block_shapes[0], dataset.tags()
        require_memory(block, dtype, "rewrite it with tiles: gdal_translate -co TILED=YES")
        if driver == "ENVI":
            tags |= _envi_header(path, dataset, dtype)
        names = [dataset.descriptions[i] or dataset.tags(i + 1).get("NITF_ISUBCAT", "") for i in kept]
        words = [*(dataset.units[i] for i in kept), *names, tags.get("description"), tags.get("units")]
        packed = any(factor != 1 for factor in dataset.scales) or any(dataset.offsets)
        details: dict[str, Any] = {
            "nodata": dataset.nodata,
            "factors": [dataset.scales[i] for i in kept] if packed else (),
            "offsets": [dataset.offsets[i] for i in kept] if packed else (),
            "georeferencing": _georeferencing(dataset),
        }
        striped = block[1] >= width and (dataset.compression is not None or driver in ("PNG", "JPEG"))
        # Uncompressed strips can be read in part, past the cache, but then GDAL does not notice a truncated file.
        direct = driver == "GTiff" and dataset.compression is None and _has_last_block(path, dataset)
        palette = None if request.labels else _palette(dataset)

    def load(bands: tuple[int, ...], rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
        window = GdalWindow.from_slices(rows, columns)
        with _opened(path, driver, direct) as dataset:
            values = dataset.read([kept[band] + 1 for band in bands], window=window)
            values = values if palette is None else palette[values]
            if not masked:
                return values
            mask = dataset.read(alpha[0] + 1, window=window) if alpha else dataset.read_masks(1, window=window)
        return np.ma.masked_array(values, np.broadcast_to(mask == 0, values.shape))

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        # A compressed strip is decoded across the whole image, so the windows beside this one had better share it.
        if striped and len(bands) * (rows.stop - rows.start) * width * dtype.itemsize <= _STRIP_BYTES:
            return recent(load, tuple(bands), (rows.start, rows.stop), (0, width))[..., columns]
        return load(tuple(bands), (rows.start, rows.stop), (columns.start, columns.stop))

    require(names[:2] != ["M", "P"], "SICD pixels stored as 8-bit amplitude and phase are not read; convert to float")
    return Raster(
        "SICD" if tags.get("NITF_IID1", "").startswith("SICD") else _FORMATS.get(driver, driver),
        (height, width),
        len(kept),
        dtype,
        fetch,
        names=names,
        scale=_scale(tags, words, dtype),
        looks=float(tags[LOOKS_TAG]) if LOOKS_TAG in tags else None,
        legend=Legend(**json.loads(tags[LEGEND_TAG])) if LEGEND_TAG in tags else None,
        metadata=tags,
        **details,
    )


def _has_last_block(path: Path, dataset: Any) -> bool:
    row, column = ((size - 1) // side for size, side in zip(dataset.shape, dataset.block_shapes[0], strict=True))
    items = [dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", dataset.count) for item in ("OFFSET", "SIZE")]
    return all(items) and sum(map(int, items)) <= path.stat().st_size


def _palette(dataset: Any) -> np.ndarray | None:
    """The grey level of each index of a palette image."""
    if dataset.colorinterp[0] != ColorInterp.palette or dataset.dtypes[0] != "uint8":
        return None
    colours = dataset.colormap(1)
    return np.array([round(sum(colours.get(index, (0, 0, 0))[:3]) / 3) for index in range(256)], np.uint8)


def _envi_header(path: Path, dataset: Any, dtype: np.dtype) -> dict[str, str]:
    header = dataset.tags(ns="ENVI")
    # GDAL takes a short ENVI file for a sparse one, and fills it with zeros.
    needed = int(header.get("header_offset", 0)) + dataset.count * math.prod(dataset.shape) * dtype.itemsize
    require(
        path.stat().st_size >= needed,
        f"it is truncated: its header calls for {needed:,} bytes, and it has {path.stat().st_size:,}; get a fresh copy",
    )
    if header.get("description", "").strip("{} ").endswith(path.name):
        del header["description"]  # GDAL writes the path there, and a folder's name says nothing about the scale
    return header


def _scale(tags: dict[str, str], words: Sequence[str | None], dtype: np.dtype) -> str | None:
    if tags.get(SCALE_TAG) in SCALES:
        return tags[SCALE_TAG]
    description = tags.get("TIFFTAG_IMAGEDESCRIPTION", "")
    if description.startswith("Sentinel-1") and "GRD" in description and dtype == np.uint16:
        return "amplitude"
    return scale_in_words(*words, *(value for key, value in tags.items() if key.lower() in ("scale", "unit", "units")))


def _georeferencing(dataset: Any) -> Georeferencing | None:
    transform = None if dataset.transform.is_identity else dataset.transform
    gcps, gcp_crs = dataset.gcps
    if not (dataset.crs or transform or gcps or dataset.rpcs):
        return None
    return Georeferencing(dataset.crs or None, transform, tuple(gcps), gcp_crs, dataset.rpcs)
