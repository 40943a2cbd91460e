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
from .roles import incidence_band, is_ancillary, is_layer, words_of

_CHANNEL = "(?:[hvr][hv]){1,2}"
CHANNELS = re.compile(rf"(?<![a-z0-9]){_CHANNEL}(?:\+{_CHANNEL})*(?![a-z0-9])", re.IGNORECASE)
UAVSAR_TERM = re.compile(r"(?<=\d\d)(?:[HV]{4}|[HV]{2})(?=_)")
UAVSAR_SUFFIXES = (".grd", ".mlc", ".slc")
ZARR_MARKS = {"zarr.json", ".zgroup", ".zarray"}
SEPARATORS = "_-. "


def folder_format(folder: Path) -> str | None:
    """`safe`, `dimap`, `zarr` or `polsarpro`, if the folder is one image."""
    if (folder / "manifest.safe").is_file() or (folder.suffix.lower() == ".safe" and (folder / "measurement").is_dir()):
        return "safe"
    if folder.suffix == ".data" and (folder.with_suffix(".dim").is_file() or any(folder.glob("*.img"))):
        return "dimap"
    if any((folder / name).is_file() for name in ZARR_MARKS):
        return "zarr"
    return "polsarpro" if basis_of(folder) else None


def split_name(name: str) -> tuple[str, list[str], str] | None:
    """What stands before a name's polarisations, those, and what stands after them."""
    found = list(CHANNELS.finditer(name))
    if not found or sum(len(match[0]) == 2 for match in found) > 1:  # `a_VV_VH.tif` holds both
        return None
    last = max(found, key=lambda match: ("+" in match[0] or len(match[0]) == 2, match.start()))
    return name[: last.start()], last[0].split("+"), name[last.end() :]


def member_names(name: str) -> dict[str, str]:
    """The name of each polarisation's file, for a name such as `site_VV+VH.tif`."""
    before, channels, after = split_name(name) or ("", [], "")
    return {channel.upper(): f"{before}{channel}{after}" for channel in channels}


def members(path: Path) -> dict[str, Path]:
    """The file of each polarisation of such a path; none for the path of a real file."""
    files = {channel: path.with_name(name) for channel, name in member_names(path.name).items()}
    return files if len(files) > 1 and not path.exists() else {}


def on_disk(path: Path) -> list[Path]:
    """The members of a path, or else itself."""
    return list(members(path).values()) or [path]


def site_of(name: str) -> tuple[str, str]:
    """What the names of all layers of a product begin and end with. ALOS mosaics put `sl` before a polarisation."""
    before, _, after = split_name(name) or ("", [], "")
    return before.rstrip(SEPARATORS).removesuffix("_sl"), after


def angle_layer(name: str, neighbours: Sequence[str]) -> str | None:
    """Which file beside a product's holds its incidence angle."""
    before, after = site_of(name)
    layers = {other: _layer(other, before, after) for other in neighbours if other.startswith(before)}
    layers = {other: layer for other, layer in layers.items() if layer and Path(other).suffix == Path(name).suffix}
    index = incidence_band(list(layers.values()))
    return None if index is None else list(layers)[index]


def _layer(name: str, before: str, after: str) -> str:
    """What an ancillary file of a site holds, such as `inc map`; nothing for any other file."""
    ending = words_of(after.rpartition(".")[0])
    words = [word for word in words_of(Path(name).stem.removeprefix(before)) if word not in ending]
    return " ".join(words) if is_layer(words) else ""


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
    sites = dict(site_of(file.name) for file in whole)
    images, ancillary = [], []
    for file in files:
        prefixes = {file.stem[:end] for end, letter in enumerate(file.stem) if letter in SEPARATORS} | {""}
        quick_look = file.stem in sites and not sites[file.stem].endswith(file.suffix)
        layer = any(_layer(file.name, site, sites[site]) for site in prefixes & sites.keys())
        if file not in whole and (quick_look or layer):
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
    return sorted(filter(Path.is_file, folder.rglob("*"))) if folder.is_dir() else on_disk(path)


def zip_names(path: Path) -> list[str]:
    """The files in an archive, but for those that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
