"""XTF sidescan recordings as rasters."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .raster import Raster, Request, recent
from .xtf import read_xtf


def open_sonar(path: Path, request: Request) -> Raster:
    """The waterfall that `read_xtf` makes of a recording."""

    def load() -> object:
        return read_xtf(path)

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        return recent(load).pixels.numpy()[list(bands), rows, columns]

    image = recent(load)
    return Raster(
        "XTF",
        image.shape,
        len(image.pixels),
        image.pixels.numpy().dtype,
        fetch,
        scale=image.scale,
        looks=image.looks,
        look_direction=image.look_direction,
        georeferencing=image.georeferencing,
        metadata=image.metadata,
    )
