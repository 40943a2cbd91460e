"""The label files of a set of images, with one numbering of their classes."""

from collections.abc import Callable, Sequence
from pathlib import Path

from torch import Tensor

from ..errors import warn
from ..legend import Legend
from .folders import LabelIndex, name_forms, pair_by_name
from .georeferencing import located
from .labels import Gridded, labels_in, open_labels, read_legend, read_polygons
from .raster import UNLABELLED, Window, blaming

_BACKGROUND = ("background", "_background_")


class LabelFiles:
    """Pairs images with label files, and reads those so that a class has the same value in all.

    One file of polygons, or one georeferenced raster, labels all the images unless it has the name of one.

    Args:
        field: The polygons' property that holds the class, or the array to read.
        background: Whether unlabelled pixels are a class. They always are around polygons of a single class.
        known: Values that classes of these names must take.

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
        others = [path for path in labels if path not in images]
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
        wanted = {name for names in own.values() for name in names} | ({"background"} if background else set())
        pairs = zip(known.names, known.values, strict=True) if known else ()
        self.names = {name: value for name, value in pairs if name in wanted}
        rest = next((name for name in _BACKGROUND if any(name in names for names in own.values())), "background")
        if background and 0 not in drawn and 0 not in self.names.values():
            self.names.setdefault(rest, 0)
        self._renumbered = {path: self._merged(names) for path, names in own.items()}
        if background:
            free = max([-1, *self.names.values(), *(value for value in drawn if isinstance(value, int))]) + 1
            value = self.names.setdefault(rest, free)
            self._renumbered = {path: changes | {UNLABELLED: value} for path, changes in self._renumbered.items()}

    def _merged(self, own: dict[str, int]) -> dict[int, int]:
        """Add one file's class names to those so far. Each file numbers its own, so return what to renumber."""
        for name, value in own.items():
            self.names.setdefault(name, max(self.names.values()) + 1 if value in self.names.values() else value)
        return {value: self.names[name] for name, value in own.items() if self.names[name] != value}

    def open(self, path: Path, like: Gridded, name: str) -> Callable[[Window | None], Tensor] | None:
        """A function that reads windows of the labels of the image `name`; None if a shared file misses that image."""
        from .ground import Elsewhere

        try:
            raster = open_labels(path, _Named(like, name), variable=self.field)
        except Elsewhere:
            if not self.shared:
                raise
            warn(f"{path} has no labels for {name}, which is left out")
            return None

        def read(window: Window | None) -> Tensor:
            values = labels_in(raster, path, window)
            for where, value in [(values == old, new) for old, new in self._renumbered[path].items()]:
                values[where] = value
            return values

        return read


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
