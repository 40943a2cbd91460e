"""Finding images and labels in folders, and pairing them by name."""

import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from ..errors import TorchsarError, require, warn
from .products import CHANNELS, as_products, folder_format, members
from .raster import PathLike, blaming

Paths = PathLike | Iterable[PathLike]

_OUTPUT = re.compile(r".+\.((labels|confidence|despeckled|anomaly|piecewise|regions(_\d+)?)\.tif|preview\.png)")
_SIDE_SUFFIXES = {
    *(".hdr", ".xml", ".aux", ".ovr", ".msk", ".prj", ".rpb", ".sta", ".enp", ".kml", ".kmz", ".xsd", ".inc", ".hgt"),
    *(".tfw", ".tifw", ".tiffw", ".pgw", ".pngw", ".jgw", ".jpgw", ".jpegw", ".bpw", ".bmpw", ".gfw", ".gifw", ".wld"),
    *(".j2w", ".shx", ".dbf", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".gpkg-wal", ".gpkg-shm", ".slope", ".ann"),
    *(".qml", ".qmd", ".dim", ".safe", ".md5", ".sha256", ".md", ".rst", ".pdf", ".html", ".log", ".ini", ".db"),
    *(".yaml", ".yml", ".toml", ".py", ".ipynb", ".safetensors", ".ckpt", ".pt2", ".onnx"),
}
_SIDE_NAMES = {"summary.csv", "config.txt", "readme", "readme.txt", "license", "license.txt", "__macosx"}
_LABEL_SUFFIXES = {".csv", ".tsv", ".txt", ".json", ".geojson", ".shp", ".gpkg"}
_FORMAT_SUFFIX = re.compile(
    r"\.(tiff?|png|jpe?g|jp2|bmp|gif|pgm|np[yz]|mat|csv|tsv|txt|(geo)?json|h5|hdf5?|nc|img|bin|dat|ni?tf|xtf"
    r"|safe|zip|dim|data|zarr|ann|mlc|grd|slc|shp|gpkg)$"
)
_ROLE = re.compile(r"[._\- ](labels?|labelhand|s1hand|masks?|gt|truth|despeckled|clean|noisy|image|img)$")
_LEADING_ROLE = re.compile(r"^(labels?|masks?|gt|truth|image|img)[._\- ]")
_SEPARATORS = "._- "


def find_images(paths: Paths, products: bool = True) -> list[Path]:
    """The images among files and folders, each once. A SAFE, BEAM-DIMAP, Zarr or PolSARpro folder is one image.

    A folder's hidden files, side files, text and earlier outputs are skipped, and so are its other subfolders. Any
    other file is listed, so that a damaged one gets its error. With `products`, its files `site_VV.tif` and
    `site_VH.tif` are listed as one, `site_VV+VH.tif`, and their angles and masks are not listed.
    """
    return _find(paths, "images", partial(_images_in, products=products))


def find_labels(paths: Paths) -> list[Path]:
    """The label files among files and folders. In a folder of torchsar's outputs, those are `*.labels.tif`."""
    return _find(paths, "label files", _labels_in)


def _find(paths: Paths, what: str, search: Callable[[Path], list[Path]]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        with blaming(path):
            for file in members(path).values() or [path]:
                file.stat()
            files = search(path) if path.is_dir() else [path]
            if not files:
                inner = [entry.name for entry in _entries(path) if entry.is_dir()]
                remedy = f"give one of its subfolders, such as {path / inner[0]}" if inner else "give another folder"
                if any(path.glob("*.despeckled.tif")):
                    remedy = f"earlier outputs are skipped, so name them, as in {path / '*.despeckled.tif'}"
                raise TorchsarError(f"the folder holds no {what}; {remedy}")
        for file in files:
            found.setdefault(os.path.normpath(file.absolute()), file)
    require(found, f"no {what} were given")
    return list(found.values())


def _entries(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.iterdir()
        if not path.name.startswith((".", "~$"))
        and not path.name.endswith("~")
        and path.name.lower() not in _SIDE_NAMES
        and (path.suffix.lower() not in _SIDE_SUFFIXES or path.is_dir())
    )


def _images_in(folder: Path, products: bool) -> list[Path]:
    if folder_format(folder):
        return [folder]
    paths = [path for path in _entries(folder) if not _OUTPUT.fullmatch(path.name)]
    paths = [p for p in paths if (folder_format(p) if p.is_dir() else p.suffix.lower() not in _LABEL_SUFFIXES)]
    images, ancillary = as_products(paths) if products else (paths, [])
    if ancillary:
        warn(f"left out {len(ancillary)} files that accompany a product and are no backscatter, such as {ancillary[0]}")
    return images


def _labels_in(folder: Path) -> list[Path]:
    if folder_format(folder) == "zarr":
        return [folder]
    files = [path for path in _entries(folder) if not path.is_dir() or folder_format(path) == "zarr"]
    ours = [path for path in files if path.name.endswith(".labels.tif")]
    return ours or [path for path in files if not _OUTPUT.fullmatch(path.name)]


def pair_by_name(images: Sequence[PathLike], labels: Sequence[PathLike]) -> list[tuple[Path, Path]]:
    """Each image with the label file of its name. Label files that are left over do no harm.

    Names match if they are equal without format suffixes, polarisations and endings such as `.labels` or `_mask`; the
    closest match wins. `HB03333.000` keeps its number, which is no format. Failing that, a label file's name may have
    any ending, if it fits no other image. One file and one file pair whatever their names.
    """
    firsts, seconds = [Path(path) for path in images], [Path(path) for path in labels]
    if len(firsts) == len(seconds) == 1:
        return [(firsts[0], seconds[0])]
    index = LabelIndex(seconds, firsts)
    return [(path, index.partner(path)) for path in firsts]


def name_forms(path: Path) -> list[str]:
    """A file's name, and ever shorter forms of it. A file that is called after its polarisation has its folder's."""
    names = [path.name.lower()]
    while found := [
        match for part in (_FORMAT_SUFFIX, _ROLE, CHANNELS, _LEADING_ROLE) if (match := part.search(names[-1]))
    ]:
        before, after = names[-1][: found[0].start()], names[-1][found[0].end() :]
        names.append((before.rstrip(_SEPARATORS) + after).lstrip(_SEPARATORS) or path.absolute().parent.name.lower())
        if names[-1] in names[:-1]:
            break
    return names


class LabelIndex:
    """Label files by their names. `images` are all those that look for a partner."""

    def __init__(self, labels: Sequence[Path], images: Sequence[Path] = ()) -> None:
        self.by_name: dict[str, list[tuple[int, Path]]] = defaultdict(list)
        for path in labels:
            for distance, name in enumerate(name_forms(path)):
                self.by_name[name].append((distance, path))
        self.in_order = sorted(self.by_name)
        self.taken = {name_forms(path)[-1] for path in images}
        # An ending that all images share, such as `_sar`, is no part of what tells them apart.
        endings = {"".join(re.findall(r"[._\- ][a-z]+$", name)) for name in self.taken}
        self.ending = endings.pop() if len(endings) == 1 else ""

    def partner(self, image: Path) -> Path:
        """The label file of one image."""
        forms = name_forms(image)
        found = [(i, distance, path) for i, name in enumerate(forms) for distance, path in self.by_name.get(name, ())]
        # A file is its own partner only if nothing else fits: images and labels may share a folder.
        if all(path == image for *_, path in found):
            longer = self._longer(forms[-1]) or self._longer(forms[-1].removesuffix(self.ending))
            found += [(0, 0, path) for path in longer]
        require(found, f"{image}: no file matches its name; add one called, for example, {forms[-1]}.png")
        ranks = [((path == image, i, distance, -_shared_folders(image, path)), path) for i, distance, path in found]
        best, *rivals = (path for rank, path in ranks if rank == min(ranks)[0])
        if rivals := [path for path in rivals if CHANNELS.sub("", str(path)) != CHANNELS.sub("", str(best))]:
            raise TorchsarError(f"{image}: both {best} and {rivals[0]} match its name; keep one of them")
        return best

    def _longer(self, stem: str) -> list[Path]:
        """The files whose name is `stem` and then words, but for those that begin with another image's longer name."""
        found = []
        for name in self.in_order[bisect_left(self.in_order, stem) : bisect_left(self.in_order, f"{stem}\U0010ffff")]:
            ending = name[len(stem) :]
            words = re.match(r"[._\- ]+[^\W\d_]|$" + r"|[^\W\d_]" * stem[-1:].isdigit(), ending)
            cuts = (end for end in range(len(stem) + 1, len(name) + 1) if name[end : end + 1] in _SEPARATORS)
            if words and not any(name[:end] in self.taken for end in cuts):
                found += [path for _, path in self.by_name[name]]
        return found


def _shared_folders(first: Path, second: Path) -> int:
    """How alike two paths are, which tells `a/labels/1.png` from `b/labels/1.png` for `a/images/1.tif`."""
    return len(set(first.parent.parts) & set(second.parent.parts))
