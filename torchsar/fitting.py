"""Fitting in one call, from files or from memory."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from . import training
from .config import compose, literal, method_of
from .errors import require
from .image import SarImage
from .io.formats import is_path
from .models import Model, load
from .training.arrays import as_image, paired


def fit(
    images: Any,
    labels: Any = None,
    method: str | None = None,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    names: Sequence[str] | None = None,
    ignore: int | Sequence[int] | None = None,
    classes: int | str | None = None,
    seed: int = 0,
    published: bool = False,
    show: Callable[[str], object] | None = print,
    **reading: Any,
) -> Any:
    """Fit a model, as `torchsar fit` does, and return it.

    Args:
        images: Files or folders; one image, a batch or a list of images as arrays, tensors, `SarImage`s or xarray
            objects; or a `Dataset` of images, of `(image, labels)`, or of dictionaries with `image` and `mask`.
            A bare array is linear intensity `(C, H, W)` or `(H, W)`, as it is to the model.
        labels: Files or folders; or class values `(H, W)` for each image, negative or NaN where there is none.
        method: By default that of the `model`; else `learned` with labels, and `mrf` without.
        model: A model to go on from, its file, or `mstar`. It is copied, and stays as it is.
        overrides: Settings, such as `trainer.max_epochs=5`.
        out: A folder for the model, its pictures and its checkpoint. Without one, nothing is kept on disk.
        names: Of the classes, in the order of their values.
        ignore: Label values that mean unlabelled.
        classes: Their number, for a fit without labels.
        published: Fit the method as its paper has it.
        show: Takes each line of the plan and of the summary. None is silent.
        reading: The options of `torchsar.read`, such as `scale="db"`.
    """
    require(not isinstance(overrides, str), f"overrides must be a list, such as [{overrides!r}]")
    start = model if model is None or isinstance(model, Model) else load(model)
    files = [_paths(images), [] if labels is None else _paths(labels)]
    given, labelled = None, labels is not None
    if None in files:
        first = next(pairs := paired(images, labels), None)
        require(first is not None, "there are no images to fit")
        given, labelled = (
            _read(itertools.chain([first] if first else [], pairs), reading),
            bool(first and first[1] is not None),
        )
        files = [[], []]
    method = method or (method_of(start) if start else "learned" if labelled else "mrf")
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        values: dict[str, Any] = {
            "ignore": ignore,
            "classes": classes,
            "seed": seed,
            "looks": reading.get("looks"),
            "out": folder,
        }
        config = compose(method, overrides, published=published, images=files[0], labels=files[1], **values)
        for key, value in reading.items():
            require(key in config.data.reading, f"fit has no argument {key!r}; a setting goes in overrides=[...]")
            config.data.reading[key] = config.data.reading[key] if given else literal(value)
        config.data.names = literal(names) if names else config.data.names
        config.data.classes = classes if isinstance(classes, int) else config.data.classes

        def shown(line: str) -> None:
            if show and (out is not None or not line.startswith("wrote ")):
                show(line)

        return training.fit(config, start, shown, given=given)


def _paths(value: Any) -> list[Any] | None:
    """A path, or several, as a list; None for anything else."""
    if is_path(value):
        return [value]
    return list(value) if isinstance(value, list | tuple) and value and all(map(is_path, value)) else None


def _read(pairs: Iterator[tuple[Any, Any]], reading: dict[str, Any]) -> Iterator[tuple[SarImage, Any]]:
    return ((as_image(image, **reading), labels) for image, labels in pairs)
