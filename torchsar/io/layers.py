"""Products that keep each polarisation in a file of its own, as those with terrain correction do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ..errors import require
from .arrangement import arrange, in_degrees
from .bands import names_under, stack
from .decoding import Decoder
from .formats import open_raster
from .georeferencing import same_grid
from .products import angle_layer, member_names
from .raster import Raster, Request, blaming


def open_layers(path: Path, request: Request) -> Raster:
    """The files that a path such as `site_VV+VH.tif` stands for."""

    def open_file(name: str) -> Raster:
        with blaming(path.with_name(name)):
            return open_raster(path.with_name(name), replace(request, band=None))

    return as_one(member_names(path.name), _names(path.parent.absolute(), path.parent.stat().st_mtime_ns), open_file)


@lru_cache(maxsize=4)
def _names(folder: Path, changed: int) -> list[str]:
    return sorted(entry.name for entry in folder.iterdir())


def as_one(files: Mapping[str, str], neighbours: Sequence[str], open_file: Callable[[str], Raster]) -> Raster:
    """The file of each polarisation as bands, with the incidence angle if one of their `neighbours` holds it."""
    rasters = [arrange(open_file(name), Decoder(), None, None)[0] for name in files.values()]
    first, listing = rasters[0], " and ".join(files.values())
    require(
        all(same_grid(raster, first) for raster in rasters),
        f"{listing} do not lie on one grid; resample them, or name the files one by one to take each by itself",
    )
    raster = stack(
        rasters, [name for channel, r in zip(files, rasters, strict=True) for name in names_under(channel, r)]
    )
    layer = angle_layer(next(iter(files.values())), neighbours)
    if layer is not None and same_grid(angle := open_file(layer), first):
        return replace(raster, angle=in_degrees(angle))
    return raster
