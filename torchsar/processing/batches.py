"""Running an operation over small images, many at once."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch

from .. import display, io
from ..errors import TorchsarError, require
from ..image import Georeferencing, SarImage
from .operations import Operation, Product, Raster
from .outputs import Destination, class_counts, shares
from .workers import threaded


@dataclass
class _Finished:
    """One small image's outputs, as they come back from a worker."""

    rasters: dict[str, Raster]
    georeferencing: Georeferencing | None
    preview: bytes | None
    row: dict[str, Any]


def write(destination: Destination, result: _Finished | str) -> dict[str, Any]:
    """Write one of the results of `run_batch`, and return its summary row."""
    if isinstance(result, str):
        raise TorchsarError(result)
    destination.write(result.rasters, result.georeferencing, result.preview)
    return result.row


def run_batch(
    operation: Operation, seed: int, preview: bool, batch: list[tuple[Path, io.ImageFile]]
) -> list[_Finished | str]:
    """Each image's outputs, or the message of its error."""
    results: dict[int, _Finished | str] = {}
    alike: dict[object, dict[int, SarImage]] = defaultdict(dict)
    for index, (_, source) in enumerate(batch):
        try:
            image = source.read()
            require(image.valid.any(), "no pixel has data; check --nodata and --band")
            alike[image.look_direction, image.scale, image.looks, image.pixels.dtype][index] = image
        except (TorchsarError, OSError) as error:
            results[index] = str(error)
    for images in alike.values():
        results |= zip(images, _run_images(operation, seed, preview, list(images.values())), strict=True)
    return [results[index] for index in range(len(batch))]


def _run_images(operation: Operation, seed: int, preview: bool, images: list[SarImage]) -> list[_Finished | str]:
    try:
        products = operation(images, torch.Generator().manual_seed(seed))
    except TorchsarError as error:
        if len(images) == 1:
            return [str(error)]
        return [result for image in images for result in _run_images(operation, seed, preview, [image])]
    return threaded(partial(_finish, preview), images, products)


def _finish(preview: bool, image: SarImage, product: Product) -> _Finished | str:
    labels = product.rasters.get("labels")
    row = shares(class_counts(labels), labels.legend.names) if labels and labels.legend else {}
    picture = display.png(product.panels()) if preview else None
    return _Finished(product.rasters, image.georeferencing, picture, row | product.row())
