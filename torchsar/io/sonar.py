"""XTF sidescan recordings as rasters."""

from functools import partial
from pathlib import Path

from .raster import Raster, Request, from_array, recent
from .xtf import read_xtf


def open_sonar(path: Path, request: Request) -> Raster:
    """The waterfall that `read_xtf` makes of a recording."""
    load = partial(read_xtf, path)
    image = recent(load)
    details = {"scale": image.scale, "look_direction": image.look_direction, "metadata": image.metadata}
    return from_array("XTF", image.shape, "float32", lambda index: recent(load).pixels[0].numpy()[index], **details)
