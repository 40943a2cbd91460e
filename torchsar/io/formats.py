"""Recognising a file by its content, and handing it to its reader."""

import re
from importlib import import_module
from pathlib import Path

from ..errors import TorchsarError, require
from .raster import Raster, Request, envi_header, head_of

# The first bytes of each format, and its reader's module, function and further arguments. Readers are imported on
# demand, because GDAL, HDF5 and SciPy are slow to import.
_SIGNATURES: dict[bytes, tuple[str, ...]] = {
    rb"\s*\[PhoenixHeaderVer": ("mstar", "open_mstar"),
    rb"II[*+]\0|MM\0[*+]": ("gdal", "open_gdal", "GTiff"),
    rb"NITF0|NSIF0": ("gdal", "open_gdal", "NITF"),
    rb"\0\0\0\x0cjP  ": ("gdal", "open_gdal", "JP2OpenJPEG"),
    rb"\x89PNG": ("pictures", "open_picture", "PNG"),
    rb"\xff\xd8\xff": ("pictures", "open_picture", "JPEG"),
    rb"BM....\0\0\0\0": ("pictures", "open_picture", "BMP"),
    rb"GIF8[79]a": ("pictures", "open_picture", "GIF"),
    rb"P[25]\s+[#\d]": ("pictures", "open_picture", "PGM"),
    rb"\x93NUMPY": ("arrays", "open_npy"),
    rb"PK\x03\x04": ("arrays", "open_npz"),
    rb"MATLAB 7\.3|\x89HDF\r\n|.{512}\x89HDF\r\n": ("hdf5", "open_hdf5"),
    rb"MATLAB |.{124}(\0\x01IM|\x01\0MI)": ("matlab", "open_matlab"),
    rb"CDF[\x01\x02]": ("netcdf", "open_netcdf"),
}
_XTF = re.compile(rb"\x7b[\x00-\x08]")
_KNOWN = "GeoTIFF, ENVI (with its .hdr), MSTAR, SICD, NetCDF, HDF5, MATLAB, NumPy, PNG, JPEG, XTF or a PolSARpro folder"


def open_raster(path: Path, request: Request) -> Raster:
    """Describe a file or a PolSARpro folder."""
    module, function, *arguments = _reader(path, request)
    return getattr(import_module(f".{module}", __package__), function)(path, request, *arguments)


def _reader(path: Path, request: Request) -> tuple[str, ...]:
    if path.is_dir():
        return "polsarpro", "open_polsarpro"
    head = head_of(path)
    require(head, "it is empty; get a fresh copy")
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return reader
    require(not head.startswith(b"ENVI"), "it is an ENVI header; give the data file beside it")
    if path.suffix.lower() != ".csv" and envi_header(path):
        return "gdal", "open_gdal", "ENVI"
    if _XTF.match(head) and head.count(0) > len(head) / 2:  # its header is mostly padding
        return "sonar", "open_sonar"
    if path.suffix.lower() == ".mat":  # version 4 has no signature
        return "matlab", "open_matlab"
    if request.labels:
        return "grid", "open_grid"
    if head.startswith(b"version https://git-lfs"):
        raise TorchsarError("it is a Git LFS pointer, not the image; fetch it with: git lfs pull")
    raise TorchsarError(f"its format is unknown; torchsar reads {_KNOWN}")
