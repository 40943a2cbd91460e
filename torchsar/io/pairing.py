"""Pairing images with their label files by name."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from ..errors import TorchsarError, require, warn
from .products import CHANNELS, SEPARATORS
from .raster import PathLike

_FORMAT_SUFFIX = re.compile(
    r"\.(tiff?|png|jpe?g|jp2|bmp|gif|pgm|np[yz]|mat|csv|tsv|txt|(geo)?json|h5|hdf5?|nc|img|bin|dat|ni?tf|xtf"
    r"|safe|zip|dim|data|zarr|ann|mlc|grd|slc|shp|gpkg)$"
)
_ROLE = re.compile(r"[._\- ](labels?|labelhand|s1hand|masks?|gt|truth|despeckled|clean|noisy|image|img)$")
_LEADING_ROLE = re.compile(r"^(labels?|masks?|gt|truth|image|img)[._\- ]")


def pair_by_name(images: Sequence[PathLike], labels: Sequence[PathLike]) -> list[tuple[Path, Path]]:
    """Each image with the label file of its name. Label files that are left over do no harm.

    Names match if they are equal without format suffixes, polarisations and endings such as `.labels` or `_mask`; the
    closest match wins. `HB03333.000` keeps its number, which is no format. Failing that, a label file's name may have
    any ending, if it fits no other image, or differ in words that all files have.
    One file and one file pair whatever their names.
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
        names.append((before.rstrip(SEPARATORS) + after).lstrip(SEPARATORS) or path.absolute().parent.name.lower())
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
        self.labels, self.images = labels, images

    def partner(self, image: Path) -> Path:
        """The label file of one image."""
        forms = name_forms(image)
        found = [(i, distance, path) for i, name in enumerate(forms) for distance, path in self.by_name.get(name, ())]
        # A file is its own partner only if nothing else fits: images and labels may share a folder.
        if all(path == image for *_, path in found):
            longer = self._longer(forms[-1]) or self._alike(image)
            found += [(0, 0, path) for path in longer]
        require(found, f"{image}: no file matches its name; add one called, for example, {forms[-1]}.png")
        ranks = [((path == image, i, distance, -_shared_folders(image, path)), path) for i, distance, path in found]
        best, *rivals = (path for rank, path in ranks if rank == min(ranks)[0])
        if others := [path for path in rivals if CHANNELS.sub("", str(path)) != CHANNELS.sub("", str(best))]:
            raise TorchsarError(f"{image}: both {best} and {others[0]} match its name; keep one of them")
        if rivals and best.is_file() and any(path.read_bytes() != best.read_bytes() for path in rivals):
            warn(f"{image} is one image, and the label files of its polarisations differ; {best} is used")
        return best

    def _alike(self, image: Path) -> list[Path]:
        """The files whose name differs only in words that all images, or all labels, have: `sar_1` and `label_1`."""
        images, labels = self._distinctions
        found = labels.get(images.get(image, ()), [])
        if found:
            warn("images and labels were paired by the parts of their names that differ from file to file")
        return found

    @cached_property
    def _distinctions(self) -> tuple[dict[Path, tuple[str, ...]], dict[tuple[str, ...], list[Path]]]:
        labels: dict[tuple[str, ...], list[Path]] = defaultdict(list)
        for path, words in _own_words(self.labels).items():
            labels[words] += [path] * bool(words)
        images = _own_words(self.images)
        return images, labels if len(set(images.values())) == len(images) else {}

    def _longer(self, stem: str) -> list[Path]:
        """The files whose name is `stem` and then words, but for those that begin with another image's longer name."""
        found = []
        for name in self.in_order[bisect_left(self.in_order, stem) : bisect_left(self.in_order, f"{stem}\U0010ffff")]:
            ending = name[len(stem) :]
            words = re.match(r"[._\- ]+[^\W\d_]|$" + r"|[^\W\d_]" * stem[-1:].isdigit(), ending)
            cuts = (end for end in range(len(stem) + 1, len(name) + 1) if name[end : end + 1] in SEPARATORS)
            if words and not any(name[:end] in self.taken for end in cuts):
                found += [path for _, path in self.by_name[name]]
        return found


def _own_words(paths: Sequence[Path]) -> dict[Path, tuple[str, ...]]:
    """Each name's words, but for those that all have. Numbers stay, since they may be dates."""
    words = {path: re.findall(r"[^\W_]+", name_forms(path)[-1]) for path in paths}
    common = set.intersection(*map(set, words.values())) if words else set()
    return {path: tuple(word for word in own if word not in common or word.isdecimal()) for path, own in words.items()}


def _shared_folders(first: Path, second: Path) -> int:
    """How alike two paths are, which tells `a/labels/1.png` from `b/labels/1.png` for `a/images/1.tif`."""
    return len(set(first.parent.parts) & set(second.parent.parts))
