"""The label files of a set of images, with one numbering of their classes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..errors import warn
from ..legend import Legend
from .edges import RIPPLE
from .georeferencing import located
from .labels import COLOUR, Gridded, labels_in, open_labels, read_legend, read_polygons
from .pairing import LabelIndex, name_forms, pair_by_name
from .raster import BLANK, UNLABELLED, Elsewhere, Raster, Window, blaming

_BACKGROUND = ("background", "_background_")


class LabelFiles:
    """Pairs images with label files, and reads those so that a class has the same value in all.

    One file of polygons, or one georeferenced raster, labels all the images unless it has the name of one.

    Args:
        field: The polygons' property that holds the class, or the array to read.
        background: Whether unlabelled pixels are a class. They always are around polygons of a single class.
        known: The classes of a model. Those of the same names take their values, and no other names do.

    Attributes:
        pairs: Each image, and its label file.
        names: The value of each class that has a name.
    """

    def __init__(
        self,
        images: Sequence[Path],
        labels: Sequence[Path],
        field: str | None = None,
        background: bool = False,
        known: Legend | None = None,
    ) -> None:
        others = list(set(labels).difference(images))
        self.shared = len(others) == 1 < len(images) and _serves_all(others[0], images, field)
        self.pairs = [(image, others[0]) for image in images] if self.shared else pair_by_name(images, labels)
        self.field, drawn, own = field, set(), {}
        for path in dict.fromkeys(path for _, path in self.pairs):
            with blaming(path):
                polygons = read_polygons(path)
                values, legend = polygons.classes(field) if polygons else ([UNLABELLED], read_legend(path))
            own[path] = dict(zip(legend.names, legend.values, strict=True)) if legend else {}
            drawn |= set(own[path] if polygons and legend else values)
        if len(drawn) == 1 and UNLABELLED not in drawn and not background:
            warn("the polygons have one class, so all other pixels were taken for the background")
            background = True
        named = known is not None and known != Legend.of_values(known.values) and UNLABELLED not in drawn
        self.names = dict(zip(known.names, known.values, strict=True)) if known and named else {}
        rest = next((name for name in _BACKGROUND if any(name in names for names in own.values())), "background")
        if background and 0 not in drawn and 0 not in self.names.values():
            self.names.setdefault(rest, 0)
        self._renumbered = {path: self._merged(names) for path, names in own.items()}
        free = max([-1, *self.names.values(), *(value for value in drawn if isinstance(value, int))]) + 1
        self._blank = self.names.setdefault(rest, free) if background else UNLABELLED
        self._colours = {_colour(value): value for value in known.values} if known else {}
        self._palette: dict[tuple[int, ...], int] = {}

    def _merged(self, own: dict[str, int]) -> dict[int, int]:
        """Add one file's class names to those so far. Each file numbers its own, so return what to renumber."""
        changes = {}
        for name, value in own.items():
            name = next((other for other in self.names if other.casefold() == name.casefold()), name)
            changes[value] = _number(self.names, name, value)
        return changes

    def _by_colour(self, raster: Raster) -> dict[int, int]:
        """What to renumber where JPEG has moved a file's colours, or its palette has them in another order."""
        changes = {}
        for colour in ((3 * list(found))[:3] for found in raster.classes):
            near = (
                value for other, value in self._colours.items() if np.abs(np.subtract(other, colour)).max() <= RIPPLE
            )
            changes[_value(colour)] = self._colours.setdefault(tuple(colour), next(near, _value(colour)))
        if palette := raster.palette:
            used = {
                tuple(palette[i]): i for i in np.unique(np.ma.compressed(raster.read())).tolist() if i < len(palette)
            }
            if any(self._palette.get(colour, index) != index for colour, index in used.items()):
                warn("the labels' palettes differ from file to file, so their classes were matched by colour")
                return {index: _number(self._palette, colour, index) for colour, index in used.items()}
            self._palette = used | self._palette
        return changes

    def open(self, path: Path, like: Gridded, name: str) -> Callable[[Window | None], Tensor] | None:
        """A function that reads windows of the labels of the image `name`; None if a shared file misses that image."""
        try:
            raster = open_labels(path, _Named(like, name), variable=self.field)
        except Elsewhere:
            if not self.shared:
                raise
            warn(f"{path} has no labels for {name}, which is left out")
            return None

        changes = self._renumbered[path] | self._by_colour(raster) | {BLANK: self._blank}

        def read(window: Window | None) -> Tensor:
            values = labels_in(raster, path, window, BLANK)
            for where, value in [(values == old, new) for old, new in changes.items() if old != new]:
                values[where] = value
            return values

        return read


def _number(numbers: dict[Any, int], key: Any, wanted: int) -> int:
    """The number of a key. A new key gets the one that it wants, if that is free."""
    return numbers.setdefault(key, max(numbers.values()) + 1 if wanted in numbers.values() else wanted)


def _colour(value: int) -> tuple[int, ...]:
    return (value,) * 3 if not COLOUR <= value < 2 * COLOUR else tuple((value - COLOUR).to_bytes(3))


def _value(colour: Sequence[int]) -> int:
    return colour[0] if len(set(colour)) == 1 else COLOUR + int.from_bytes(colour)


class _Named:
    def __init__(self, like: Gridded, name: str) -> None:
        self.shape, self.georeferencing, self.name = like.shape, like.georeferencing, name


def _serves_all(path: Path, images: Sequence[Path], field: str | None) -> bool:
    names = LabelIndex([path]).by_name
    if any(form in names for image in images for form in name_forms(image)):
        return False
    with blaming(path):
        polygons = read_polygons(path)
    return polygons.format != "labelme" if polygons else located(open_labels(path, variable=field)) is not None
