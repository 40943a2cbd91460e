"""Finding images and labels in folders, and pairing them by name."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ..errors import TorchsarError, require
from .polsarpro import basis_of
from .raster import PathLike, blaming

Paths = PathLike | Iterable[PathLike]

_OUTPUT = re.compile(r".+\.((labels|confidence|despeckled|anomaly|piecewise|regions(_\d+)?)\.tif|preview\.png)")
_SIDE_SUFFIXES = {
    *(".hdr", ".xml", ".aux", ".ovr", ".msk", ".prj", ".tfw", ".tifw", ".pgw", ".jgw", ".wld", ".rpb", ".sta", ".enp"),
    *(".qml", ".qmd", ".dim", ".safe", ".md5", ".sha256", ".md", ".rst", ".pdf", ".html", ".log", ".ini", ".db"),
    *(".yaml", ".yml", ".toml", ".py", ".ipynb", ".safetensors", ".ckpt", ".pt2", ".onnx"),
}
_SIDE_NAMES = {"summary.csv", "config.txt", "readme", "readme.txt", "license", "license.txt", "__macosx"}
_LABEL_SUFFIXES = {".csv", ".tsv", ".txt", ".json", ".geojson"}
_FORMAT_SUFFIX = re.compile(
    r"\.(tiff?|png|jpe?g|jp2|bmp|gif|pgm|np[yz]|mat|csv|tsv|txt|(geo)?json|h5|hdf5?|nc|img|bin|dat|ni?tf|xtf)$"
)
_ROLE = re.compile(r"[._\- ](labels?|labelhand|s1hand|masks?|gt|truth|despeckled|clean|noisy|image|img)$")


def find_images(paths: Paths) -> list[Path]:
    """The images among files and folders, each once. A PolSARpro folder is one image.

    A folder's hidden files, side files, text and earlier outputs are skipped, and so are its subfolders, other than
    PolSARpro ones. Any other file is listed, so that a damaged one gets its error.
    """
    return _find(paths, "images", _images_in)


def find_labels(paths: Paths) -> list[Path]:
    """The label files among files and folders. In a folder of torchsar's outputs, those are `*.labels.tif`."""
    return _find(paths, "label files", _labels_in)


def _find(paths: Paths, what: str, search: Callable[[Path], list[Path]]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        with blaming(path):
            path.stat()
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
        and path.suffix.lower() not in _SIDE_SUFFIXES
    )


def _images_in(folder: Path) -> list[Path]:
    if basis_of(folder):
        return [folder]
    paths = [path for path in _entries(folder) if not _OUTPUT.fullmatch(path.name)]
    return [path for path in paths if (basis_of(path) if path.is_dir() else path.suffix.lower() not in _LABEL_SUFFIXES)]


def _labels_in(folder: Path) -> list[Path]:
    files = [path for path in _entries(folder) if not path.is_dir()]
    ours = [path for path in files if path.name.endswith(".labels.tif")]
    return ours or [path for path in files if not _OUTPUT.fullmatch(path.name)]


def pair_by_name(images: Sequence[PathLike], labels: Sequence[PathLike]) -> list[tuple[Path, Path]]:
    """Each image with the label file of its name. Label files that are left over do no harm.

    Names match if they are equal without format suffixes and endings such as `.labels` or `_mask`; the closest match
    wins. `HB03333.000` keeps its number, which is no format. One file and one file pair whatever their names.
    """
    firsts, seconds = [Path(path) for path in images], [Path(path) for path in labels]
    if len(firsts) == len(seconds) == 1:
        return [(firsts[0], seconds[0])]
    by_name: dict[str, list[tuple[int, Path]]] = defaultdict(list)
    for path in seconds:
        for distance, name in enumerate(_names(path)):
            by_name[name].append((distance, path))
    return [(path, _partner(path, by_name)) for path in firsts]


def _names(path: Path) -> list[str]:
    """A file's name, and ever shorter forms of it."""
    names = [path.name.lower()]
    while ending := _FORMAT_SUFFIX.search(names[-1]) or _ROLE.search(names[-1]):
        names.append(names[-1][: ending.start()])
    return names


def _partner(image: Path, by_name: dict[str, list[tuple[int, Path]]]) -> Path:
    # A file is its own partner only if nothing else fits: images and labels may share a folder.
    ranks = [
        ((path == image, shortened, distance, -_shared_folders(image, path)), path)
        for shortened, name in enumerate(_names(image))
        for distance, path in by_name.get(name, ())
    ]
    require(ranks, f"{image}: no file matches its name; add one called, for example, {_names(image)[-1]}.png")
    best, *rivals = (path for rank, path in ranks if rank == min(ranks)[0])
    if rivals:
        raise TorchsarError(f"{image}: both {best} and {rivals[0]} match its name; keep one of them")
    return best


def _shared_folders(first: Path, second: Path) -> int:
    """How alike two paths are, which tells `a/labels/1.png` from `b/labels/1.png` for `a/images/1.tif`."""
    return len(set(first.parent.parts) & set(second.parent.parts))
