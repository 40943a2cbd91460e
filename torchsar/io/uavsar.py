"""UAVSAR products: raw .mlc, .grd or .slc files, whose sizes stand in an .ann file."""

import re
from dataclasses import replace
from pathlib import Path

from ..errors import TorchsarError, require
from ..image import Georeferencing
from .arrangement import in_degrees
from .arrays import raw
from .bands import stack
from .products import UAVSAR_SUFFIXES, UAVSAR_TERM, uavsar_annotation, uavsar_files
from .raster import Raster, Request
from .text import read_text

_ENTRY = re.compile(r"^[ \t]*([^;=(\n]*?)[ \t]*(?:\([^)\n]*\))?[ \t]*=[ \t]*([^;\n]*?)[ \t]*(?:;.*)?$", re.MULTILINE)


def open_uavsar(path: Path, request: Request) -> Raster:
    """One file; or, given the .ann file, all terms of one geometry: `grd`, or else `mlc`, or else `slc`."""
    annotation = uavsar_annotation(path)
    if annotation is None:
        name = Path(UAVSAR_TERM.sub("", path.name)).with_suffix(".ann")
        raise TorchsarError(f"it has no header; copy UAVSAR's {name} beside it, or add an ENVI header")
    entries = dict(_ENTRY.findall(read_text(annotation)))
    if path.suffix == ".ann":
        suffixes = [f".{request.variable}"] if request.variable else UAVSAR_SUFFIXES
        files = next(filter(None, (uavsar_files(annotation, suffix) for suffix in suffixes)), {})
        require(files, f"no {' or '.join(suffixes)} file lies beside it; download the files that it describes")
    else:
        files = {"".join(UAVSAR_TERM.findall(path.name)[:1]): path}
    kind = next(iter(files.values())).suffix[1:]
    raster = stack([_term(file, name, kind, entries) for name, file in files.items()], list(files))
    if kind != "grd":
        return replace(raster, look_direction="right")  # each row runs from near range to far
    angles = annotation.with_suffix(".inc")
    angle = in_degrees(_raw(angles, raster.shape, "<f4")) if angles.is_file() else None
    return replace(raster, georeferencing=_grid(entries), angle=angle)


def _entry(entries: dict[str, str], kind: str, key: str) -> float:
    names = [f"{kind}_{layer}.{key}" for layer in ("pwr", "mag", "amp")] + [f"{kind}.{key}"]
    found = next((entries[name] for name in names if name in entries), None)
    require(found, f"its .ann file has no {names[0]}; get the .ann file that came with it")
    return float(str(found))


def _term(path: Path, name: str, kind: str, entries: dict[str, str]) -> Raster:
    shape = int(_entry(entries, kind, "set_rows")), int(_entry(entries, kind, "set_cols"))
    is_complex = name[:2] != name[2:] if name else path.stat().st_size == 8 * shape[0] * shape[1]
    order = ">" if "BIG" in entries.get("val_endi", "") else "<"
    raster = _raw(path, shape, f"{order}{'c8' if is_complex else 'f4'}")
    return replace(raster, scale="intensity" if name and not is_complex else None)


def _raw(path: Path, shape: tuple[int, int], dtype: str) -> Raster:
    return raw("UAVSAR", path, shape, dtype, "of its .ann file; get its own .ann file")


def _grid(entries: dict[str, str]) -> Georeferencing:
    from rasterio import CRS, Affine

    north, west, down, across = (
        _entry(entries, "grd", key) for key in ("row_addr", "col_addr", "row_mult", "col_mult")
    )
    # The address is that of the first pixel's centre.
    return Georeferencing(CRS.from_epsg(4326), Affine(across, 0, west - across / 2, 0, down, north - down / 2))
