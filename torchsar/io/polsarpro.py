"""PolSARpro folders: one raw file per element of a T3, C3, T2, C2 or S2 matrix, and config.txt."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..atomic import atomic
from ..errors import TorchsarError, require
from ..image import SarImage
from .arrays import raw
from .bands import stack
from .matrices import matrix_elements
from .raster import PathLike, Raster, Request, envi_header
from .text import read_text

_SUFFIXES = (".bin", ".img", ".tif")  # SNAP and polsartools keep PolSARpro's names in other formats
_SCATTERING = {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"}


def basis_of(folder: Path) -> str | None:
    """`T3`, `C3`, `T2`, `C2` or `S2` if the folder holds elements of such a matrix."""
    if sum(_element(folder, name) is not None for name in _SCATTERING) >= 2:
        return "S2"
    for letter in "TC":
        if sum(_element(folder, name) is not None for name in matrix_elements(f"{letter}2")) >= 2:
            third = set(matrix_elements(f"{letter}3")) - set(matrix_elements(f"{letter}2"))
            return f"{letter}{3 if any(_element(folder, name) for name in third) else 2}"
    return None


def _element(folder: Path, name: str) -> Path | None:
    return next((path for suffix in _SUFFIXES if (path := folder / f"{name}{suffix}").is_file()), None)


def open_polsarpro(folder: Path, request: Request) -> Raster:
    """The matrix as real bands, in the order of `SarImage`. S2 is complex bands, named after their polarisations."""
    basis = str(basis_of(folder))
    if basis == "S2":
        held = {name: channel for name, channel in _SCATTERING.items() if _element(folder, name)}
        channels = stack([_open_element(folder, name, request, "<c8") for name in held], list(held.values()))
        return replace(channels, format="PolSARpro", metadata={})
    require(not _element(folder, f"{basis[0]}44"), "4 x 4 matrices are not read; convert it to T3 in PolSARpro")
    names = matrix_elements(basis)
    matrix = stack([_open_element(folder, name, request) for name in names], names)
    return replace(matrix, format="PolSARpro", scale="matrix", metadata={"basis": basis})


def _open_element(folder: Path, name: str, request: Request, dtype: str = "<f4") -> Raster:
    if (path := _element(folder, name)) is None:
        raise TorchsarError(f"{name}.bin is missing; copy the whole PolSARpro folder")
    if path.suffix == ".tif" or envi_header(path):
        from .gdal import open_gdal

        return open_gdal(path, request, "GTiff" if path.suffix == ".tif" else "ENVI")
    return raw("PolSARpro", path, _size(folder), dtype, "that config.txt states; correct config.txt")


def _size(folder: Path) -> Sequence[int]:
    config = folder / "config.txt"
    require(config.is_file(), "config.txt, which states the size, is missing; copy the whole PolSARpro folder")
    text = read_text(config)
    found = [re.search(rf"{key}\s+([0-9]+)\s*$", text, re.IGNORECASE | re.MULTILINE) for key in ("Nrow", "Ncol")]
    require(all(found), "config.txt does not state Nrow and Ncol; copy it again from PolSARpro's output")
    return [int(match[1]) for match in found if match]


def write_polsarpro(folder: PathLike, image: SarImage) -> None:
    """Write a matrix image as a PolSARpro folder. The basis is `image.metadata["basis"]`, or else T3 or C2."""
    pixels = (image.in_own_basis() if image.scale == "matrix" else image.convert("matrix")).detach().cpu().numpy()
    require(len(pixels) in (4, 9), f"a PolSARpro matrix has 4 or 9 bands, not {len(pixels)}")
    basis = image.metadata.get("basis", "T3" if len(pixels) == 9 else "C2")
    for name, band in zip(matrix_elements(basis), pixels, strict=True):
        with atomic(Path(folder) / f"{name}.bin") as temporary:
            temporary.write_bytes(band.astype("<f4").tobytes())
    (height, width), kind = image.shape, "full" if len(pixels) == 9 else "pp1"
    config = {"Nrow": height, "Ncol": width, "PolarCase": "monostatic", "PolarType": kind}
    with atomic(Path(folder) / "config.txt") as temporary:
        temporary.write_text("---------\n".join(f"{key}\n{value}\n" for key, value in config.items()))
