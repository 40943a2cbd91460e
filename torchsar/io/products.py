"""Which files make up one product, by their names alone.

The files `site_VV.tif` and `site_VH.tif` are one image, whose path is `site_VV+VH.tif`.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..polarimetry import in_order
from .polsarpro import basis_of
from .roles import incidence_band, is_ancillary

_CHANNEL = "(?:[hvr][hv]){1,2}"
CHANNELS = re.compile(rf"(?<![a-z0-9]){_CHANNEL}(?:\+{_CHANNEL})*(?![a-z0-9])", re.IGNORECASE)
UAVSAR_TERM = re.compile(r"(?<=_[A-Z]\d{3})(?:[HV]{4}|[HV]{2})(?=_)")
UAVSAR_SUFFIXES = (".grd", ".mlc", ".slc")
_SEPARATORS = "_-. "


def folder_format(folder: Path) -> str | None:
    """`safe`, `dimap`, `zarr` or `polsarpro`, if the folder is one image."""
    if (folder / "manifest.safe").is_file() or (folder.suffix.lower() == ".safe" and (folder / "measurement").is_dir()):
        return "safe"
    if folder.suffix == ".data" and (folder.with_suffix(".dim").is_file() or any(folder.glob("*.img"))):
        return "dimap"
    if any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        return "zarr"
    return "polsarpro" if basis_of(folder) else None


def split_name(name: str) -> tuple[str, list[str], str] | None:
    """What stands before a name's polarisations, those, and what stands after them."""
    found = list(CHANNELS.finditer(name))
    if not found:
        return None
    last = max(found, key=lambda match: ("+" in match[0] or len(match[0]) == 2, match.start()))
    return name[: last.start()], last[0].split("+"), name[last.end() :]


def members(path: Path) -> dict[str, Path]:
    """The file of each polarisation of a path such as `site_VV+VH.tif`; none for the path of a real file."""
    before, channels, after = split_name(path.name) or ("", [], "")
    files = {channel.upper(): path.with_name(f"{before}{channel}{after}") for channel in channels}
    return files if len(files) > 1 and not path.exists() else {}


def site_of(name: str) -> str:
    """What the names of all layers of a product begin with."""
    return (split_name(name) or [""])[0].rstrip(_SEPARATORS)


def angle_layer(name: str, neighbours: Sequence[str]) -> str | None:
    """Which file beside a product's holds its incidence angle."""
    site, suffix = site_of(name), Path(name).suffix
    layers = [other for other in neighbours if _layer(other, site) and other.endswith(suffix)]
    index = incidence_band([_layer(other, site) or "" for other in layers])
    return None if index is None else layers[index]


def _layer(name: str, site: str) -> str | None:
    """What an ancillary file of a site holds, such as `inc_map`."""
    rest = Path(name).stem.removeprefix(site)
    belongs = name.startswith(site) and (not site or rest[:1] in _SEPARATORS)
    return rest if belongs and is_ancillary(rest) and not re.match(r"[\W_]*\d", rest) else None


def as_products(files: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The images that the files of one folder make, and the files that are only their ancillary layers."""
    groups: dict[tuple[str, str], dict[str, Path]] = defaultdict(dict)
    for file in files:
        if (parts := split_name(file.name)) and len(parts[1]) == 1 and not is_ancillary(parts[2].rpartition(".")[0]):
            groups[parts[0], parts[2]][parts[1][0]] = file
    whole = {
        file: file.with_name(f"{before}{'+'.join(in_order(list(group)))}{after}")
        for (before, after), group in groups.items()
        for file in group.values()
    }
    sites = {site_of(file.name) for file in whole}
    images, ancillary = [], []
    for file in files:
        prefixes = {file.stem[:end] for end, letter in enumerate(file.stem) if letter in _SEPARATORS} | {""}
        if file not in whole and (file.stem in sites or any(_layer(file.name, site) for site in prefixes & sites)):
            ancillary.append(file)
        elif file.suffix in UAVSAR_SUFFIXES and (annotation := uavsar_annotation(file)):
            images.append(annotation)
        else:
            images.append(whole.get(file, file))
    return list(dict.fromkeys(images)), ancillary


def uavsar_annotation(path: Path) -> Path | None:
    """The .ann file that gives the size of a UAVSAR file."""
    annotation = path.with_name(UAVSAR_TERM.sub("", path.name)).with_suffix(".ann")
    return annotation if annotation.is_file() else None


def uavsar_files(annotation: Path, suffix: str) -> dict[str, Path]:
    """The file of each term that an .ann file describes."""
    files = (file for file in sorted(annotation.parent.iterdir()) if file.suffix == suffix)
    found = ((UAVSAR_TERM.search(file.name), file) for file in files)
    return {term[0]: file for term, file in found if term and UAVSAR_TERM.sub("", file.stem) == annotation.stem}


def files_of(path: Path) -> list[Path]:
    """Every file that an image's pixels come from."""
    if path.suffix == ".ann":
        return [path, *(file for suffix in UAVSAR_SUFFIXES for file in uavsar_files(path, suffix).values())]
    folder = {".dim": path.with_suffix(".data"), ".safe": path if path.is_dir() else path.parent}.get(path.suffix, path)
    return sorted(filter(Path.is_file, folder.rglob("*"))) if folder.is_dir() else [*members(path).values()] or [path]


def zip_names(path: Path) -> list[str]:
    """The files in an archive, but for those that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
