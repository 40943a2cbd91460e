"""Reading what a fit learns from: whole images, or windows of scenes that are too large to read whole."""

import logging
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import io, plausibility
from ..errors import TorchsarError, TorchsarWarning, require, warn
from ..image import SarImage
from ..io.kinds import open_images
from ..io.label_files import LabelFiles
from ..io.labels import COLOUR
from ..io.products import folder_format
from ..io.raster import Elsewhere, Window, blaming
from ..lattice import NO_LABEL
from ..legend import Legend
from ..strips import strips

log = logging.getLogger(__name__)

_MOST_CLASSES = 100


@dataclass
class Example:
    """One image, or one window of a scene.

    Attributes:
        path: The image's file. The windows of a scene share it.
        image: The pixels as they were read.
        labels: `(H, W)` class indices, -1 where unlabelled or without data; None without labels.
        reference: Another image of the same ground, for a task that asked for one.
    """

    path: Path
    image: SarImage
    labels: Tensor | None = None
    reference: SarImage | None = None

    def convert(self, variable: str) -> Tensor:
        """`SarImage.convert`, with the file's name in any error."""
        with blaming(self.path):
            return self.image.convert(variable)


@dataclass
class ExampleReader:
    """Turns paths into examples. An image of more than `windows` windows of side `window` is sampled."""

    images: Sequence[Any]
    labels: Sequence[Any]
    reading: dict[str, Any]
    window: int
    windows: int
    seed: int
    files: list[Path] = field(default_factory=list)

    def unlabelled(self) -> list[Example]:
        """The images alone."""
        return _checked(self._read(io.find_images(self.images)))

    def by_folder(self) -> tuple[list[Example], Legend]:
        """Each folder of images as a class, named after it. A folder of folders stands for those."""
        groups: dict[str, list[Path]] = {}
        for path in map(Path, self.images):
            inner = sorted(path.glob("[!._]*/")) if path.is_dir() else []
            for folder in [entry for entry in inner if not folder_format(entry)] or [path]:
                for file in io.find_images(folder):
                    groups.setdefault(file.absolute().parent.name, []).append(file)
        classes = {file: index for index, files in enumerate(groups.values()) for file in files}
        examples = [
            replace(example, labels=torch.where(example.image.valid, classes[example.path], NO_LABEL))
            for example in self._read(list(classes))
        ]
        legend = Legend(list(groups), range(len(groups)))
        return _checked(examples, legend), legend

    def with_labels(
        self, ignore: Collection[int], class_field: str | None = None, background: bool = False
    ) -> tuple[list[Example], Legend]:
        """Images with the label files of their names. Each value that is not ignored becomes a class."""
        ignore = {*ignore, io.UNLABELLED}
        paths, labels = io.find_images(self.images), io.find_labels(self.labels)
        taken = set(labels)  # images and labels may share a folder
        images = self._opened([path for path in paths if path not in taken] or paths)
        files = LabelFiles(list(images), labels, class_field, background)
        examples, values = [], set()
        for path, label_path in files.pairs:
            self.files += [path, label_path]
            if (read := files.open(label_path, images[path], path.name)) is None:
                continue
            for window, image in self._sampled(images[path], partial(self._labelled_first, read, ignore)):
                examples.append((Example(path, image), raw := read(window)))
                values |= set(raw.unique().tolist()) - ignore
            require(
                len(values) <= _MOST_CLASSES,
                f"{label_path}: the labels hold {len(values)} different values, as a picture would; "
                "give files with one value per class, saved without lossy compression",
            )
        require(values, "every pixel of the labels is ignored or has no data; label some, or change --ignore")
        if min(values) < 0:
            warn(f"the label value {min(values)} is taken for a class; if it is none, pass --ignore {min(values)}")
        legend = _legend(sorted(values), {value: name for name, value in files.names.items()})
        labelled = [
            replace(example, labels=legend.decode(raw).masked_fill_(~example.image.valid, NO_LABEL))
            for example, raw in examples
        ]
        return _checked(labelled, legend), legend

    def with_references(self) -> list[Example]:
        """Images with the label files of their names read as images; without any, each with the next image."""
        files = self._opened(io.find_images(self.images))
        images = list(files)
        require(
            self.labels or len(images) > 1,
            "this method needs clean images as --labels, or at least two registered dates of one site as --images",
        )
        dates = zip(images, [*images[1:], images[0]], strict=True)
        examples = []
        for path, other in io.pair_by_name(images, io.find_images(self.labels)) if self.labels else dates:
            self.files += [path, other]
            file = files[path]
            reference = self._open_like(other, file)
            require(
                (file.bands, file.shape) == (reference.bands, reference.shape),
                f"{other} is {(reference.bands, *reference.shape)} and {path} is {(file.bands, *file.shape)}; "
                "an image and its reference must show the same ground on the same grid",
            )
            examples += [Example(path, image, reference=reference.read(w)) for w, image in self._sampled(file)]
        return _checked(examples)

    def _opened(self, paths: Sequence[Path]) -> dict[Path, io.ImageFile]:
        """The files, with one scale for those of a kind."""
        files = {}
        for path, file in open_images(paths, **self.reading).items():
            if isinstance(file, Elsewhere) and len(paths) > 1:
                warn(f"{path} lies outside the mask, and is left out")
            elif isinstance(file, TorchsarError):
                raise file
            else:
                files[path] = file
        require(files, "every image lies outside the mask; check that they belong together")
        coloured = [path for path, file in files.items() if (file.bands, file.dtype) == (3, np.uint8)]
        if coloured and len(coloured) < sum(file.bands == 1 for file in files.values()):
            warn(
                f"{len(coloured)} pictures, such as {coloured[0]}, have colours unlike the others; their green is used"
            )
            files |= {path: io.open_image(path, **self.reading | {"band": 2}) for path in coloured}
        return files

    def _open_like(self, path: Path, image: io.ImageFile) -> io.ImageFile:
        """Without speckle to go by, the scale of a clean image is often a guess. The noisy image's is better."""
        reading = self.reading | {"mask": None}
        with warnings.catch_warnings(action="ignore", category=TorchsarWarning):
            guessed = io.open_image(path, **reading).scale_source == "assumed"
        real = image.scale in ("amplitude", "intensity", "db")
        return io.open_image(path, **reading | ({"scale": image.scale} if guessed and real else {}))

    def _read(self, paths: Sequence[Path]) -> list[Example]:
        self.files += paths
        return [Example(path, image) for path, file in self._opened(paths).items() for _, image in self._sampled(file)]

    def _labelled_first(
        self, read: Callable[[Window], Tensor], ignore: set[int], windows: list[Window]
    ) -> list[Window]:
        """One window for each class, so that a rare one is not missed; then the others with labels."""
        found: dict[tuple[int, int], set[int]] = {}
        for top in {rows.start for rows, _ in windows}:
            strip = read((slice(top, top + self.window), slice(None)))
            for _, columns in (window for window in windows if window[0].start == top):
                found[top, columns.start] = set(strip[:, columns].unique_consecutive().tolist()) - ignore
        seen: set[int] = set()
        first: list[Window] = []
        rest: list[Window] = []
        for rows, columns in windows:
            if values := found[rows.start, columns.start]:
                (rest if values <= seen else first).append((rows, columns))
                seen |= values
        return first + rest

    def _sampled(
        self, file: io.ImageFile, choose: Callable[[list[Window]], list[Window]] = list
    ) -> Iterator[tuple[Window | None, SarImage]]:
        """The whole image, or random windows of one size that have data."""
        if math.prod(file.shape) <= self.windows * self.window**2:
            yield None, file.read()
            return
        rows, columns = ([s.padded for s in strips(side, self.window, least=self.window)] for side in file.shape)
        order = torch.randperm(len(rows) * len(columns), generator=torch.Generator().manual_seed(self.seed))
        taken = 0
        for window in choose([(rows[i // len(columns)], columns[i % len(columns)]) for i in order.tolist()]):
            if taken == self.windows:
                break
            if (image := file.read(window)).valid.any():
                taken += 1
                yield window, image
        log.info(f"{file.path}: fitting on {taken} of its {len(order)} windows; data.windows sets how many")


def _legend(values: Sequence[int], known: dict[int, str]) -> Legend:
    """Classes with the names that the label file gives them, or else named after their values or colours."""
    names = [known.get(v) or (f"colour {v - COLOUR:06x}" if COLOUR <= v < 2 * COLOUR else f"class {v}") for v in values]
    return Legend(names, values)


def _checked(examples: list[Example], legend: Legend | None = None) -> list[Example]:
    """The examples that have data, if they cover every class."""
    for path in dict.fromkeys(example.path for example in examples if not example.image.valid.any()):
        warn(f"{path} has no data, and is left out")
    examples = [example for example in examples if example.image.valid.any()]
    require(examples, "none of the images has any data; check --nodata and --mask")
    doubts = plausibility.Doubts()
    for path, example in {example.path: example for example in examples}.items():
        with blaming(path):
            doubts.add(path, plausibility.of_input(example.image))
    labels = [example.labels.flatten() + 1 for example in examples if example.labels is not None]
    counts = sum(
        (part.bincount(minlength=len(legend or ()) + 1)[1:] for part in labels), torch.zeros(len(legend or ()))
    )
    doubts.add("the labels", plausibility.of_labels(counts))
    doubts.close()
    for index, (name, value) in enumerate(zip(legend.names, legend.values, strict=True) if legend else ()):
        if not counts[index]:
            raise TorchsarError(f"{name} has no pixels where the images have data; leave it out with --ignore {value}")
    return examples
