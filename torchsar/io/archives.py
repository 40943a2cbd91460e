"""ZIP archives, whose one product is read where it lies."""

from pathlib import Path, PurePosixPath

from ..errors import require
from .arrays import open_npz
from .products import ZARR_MARKS, as_products, member_names, zip_names
from .raster import Raster, Request

_TIFF = (".tif", ".tiff")


def open_zip(path: Path, request: Request) -> Raster:
    """A .npz file, a Sentinel-1 product, a Zarr store, or the GeoTIFF files of one image."""
    names = zip_names(path)
    if any(name.endswith(".npy") for name in names):
        return open_npz(path, request)
    if any(PurePosixPath(name).name == "manifest.safe" for name in names):
        from .safe import open_safe

        return open_safe(path, request)
    if ZARR_MARKS.intersection(names):
        from .zarr_store import open_zarr

        return open_zarr(path, request)
    from .gdal import open_gdal
    from .layers import as_one

    tiffs = {PurePosixPath(name).name: name for name in names if name.lower().endswith(_TIFF)}
    images, _ = as_products(list(map(Path, tiffs)))
    single = len(images) == 1 and len(tiffs) == sum(name.lower().endswith(_TIFF) for name in names)
    require(single, "it is a ZIP archive that is not one product; unpack it, and give the images inside")

    def open_file(name: str) -> Raster:
        return open_gdal(path, request, member=tiffs[name])

    if images[0].name in tiffs:
        return open_file(images[0].name)
    return as_one(member_names(images[0].name), list(tiffs), open_file)
