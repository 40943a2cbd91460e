"""Recognising a file by its content, and handing it to its reader."""

import os
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import TorchsarError, require
from .products import UAVSAR_SUFFIXES, UAVSAR_TERM, folder_format, members, uavsar_annotation
from .raster import PathLike, Raster, Request, envi_header, head_of

Source = PathLike | Any
"""A path, or an array or xarray object."""

# The first bytes of each format, and its reader's module, function and further arguments. Readers are imported on
# demand, because GDAL, HDF5 and SciPy are slow to import.
_SIGNATURES: dict[bytes, tuple[str, ...]] = {
    rb"\s*\[PhoenixHeaderVer": ("mstar", "open_mstar"),
    rb"II[*+]\0|MM\0[*+]": ("tiff", "open_tiff"),
    rb"NITF0|NSIF0": ("nitf", "open_nitf"),
    rb"\0\0\0\x0cjP  ": ("gdal", "open_gdal", "JP2OpenJPEG"),
    rb"\x89PNG": ("pictures", "open_picture", "PNG"),
    rb"\xff\xd8\xff": ("pictures", "open_picture", "JPEG"),
    rb"BM....\0\0\0\0": ("pictures", "open_picture", "BMP"),
    rb"GIF8[79]a": ("pictures", "open_picture", "GIF"),
    rb"P[25]\s+[#\d]": ("pictures", "open_picture", "PGM"),
    rb"\x93NUMPY": ("arrays", "open_npy"),
    rb"PK\x03\x04": ("archives", "open_zip"),
    rb"MATLAB 7\.3|\x89HDF\r\n|.{512}\x89HDF\r\n": ("hdf5", "open_hdf5"),
    rb"MATLAB |.{124}(\0\x01IM|\x01\0MI)": ("matlab", "open_matlab"),
    rb"(?i)\s*ncols\s+\d+\s+nrows\s": ("gdal", "open_gdal", "AAIGrid"),
    rb"SQLite format 3": ("gdal", "open_gdal", "GPKG"),
    rb"CDF[\x01\x02]": ("netcdf", "open_netcdf"),
}
_XTF = re.compile(rb"\x7b[\x00-\x08]")
_FOLDERS = {
    "safe": ("safe", "open_safe"),
    "dimap": ("dimap", "open_dimap"),
    "zarr": ("zarr_store", "open_zarr"),
    "polsarpro": ("polsarpro", "open_polsarpro"),
}
_KNOWN = "GeoTIFF, ENVI (with its .hdr), MSTAR, SICD, NetCDF, HDF5, MATLAB, NumPy, PNG, JPEG, XTF and SAFE"


def is_path(source: Source) -> bool:
    """Whether a source names a file or a folder, rather than holding pixels."""
    return isinstance(source, str | os.PathLike)


def name_of(source: Source) -> Path:
    """A source's path, or a name to call it by."""
    return Path(source if is_path(source) else "array")


def open_raster(source: Source, request: Request) -> Raster:
    """Describe a file, a product, or pixels in memory."""
    if is_path(source):
        module, function, *arguments = _reader(source := Path(source), request)
    else:
        module, function, arguments = "memory", "open_xarray" if hasattr(source, "dims") else "open_array", []
    return getattr(import_module(f".{module}", __package__), function)(source, request, *arguments)


def _reader(path: Path, request: Request) -> tuple[str, ...]:
    if path.is_dir():
        kind = folder_format(path)
        require(kind, "it is a folder, and not that of one product; give one of its files")
        return _FOLDERS[str(kind)]
    if members(path):
        return "layers", "open_layers"
    head = head_of(path)
    require(head, "it is empty; get a fresh copy")
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return reader
    require(not head.startswith(b"CDF\x05"), "it is NetCDF's CDF-5, which is not read; convert it with: nccopy -k nc4")
    require(not head.startswith(b"ENVI"), "it is an ENVI header; give the data file beside it")
    if path.suffix.lower() != ".csv" and envi_header(path):
        return "gdal", "open_gdal", "ENVI"
    if path.suffix in (".ann", *UAVSAR_SUFFIXES) and (uavsar_annotation(path) or UAVSAR_TERM.search(path.name)):
        return "uavsar", "open_uavsar"
    if path.suffix == ".dim" or path.name == "manifest.safe":
        return _FOLDERS["dimap" if path.suffix == ".dim" else "safe"]
    if _XTF.match(head) and head.count(0) > len(head) / 2:  # its header is mostly padding
        return "sonar", "open_sonar"
    if path.suffix.lower() == ".mat":  # version 4 has no signature
        return "matlab", "open_matlab"
    if request.labels:
        return "grid", "open_grid"
    if head.startswith(b"version https://git-lfs"):
        raise TorchsarError("it is a Git LFS pointer, not the image; fetch it with: git lfs pull")
    raise TorchsarError(f"its format is unknown; torchsar reads {_KNOWN}")
