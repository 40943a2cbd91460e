"""One named array of a NetCDF, HDF5, Zarr, MATLAB or .npz file, or of xarray, as a raster."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from ..errors import TorchsarError, warn
from ..image import LOOK_DIRECTIONS
from . import cf
from .bands import select
from .orientation import reoriented
from .raster import Raster, Slicer, from_array, image_axes, masking
from .scale import scale_in_words

Surroundings = tuple[Sequence[cf.Axis], Mapping[str, Any]]
"""A variable's dimensions, and the attributes of its grid mapping."""


@dataclass(frozen=True)
class Variable:
    """A named array. `surroundings` is called only for those that are read, while the file is open."""

    name: str
    shape: Sequence[int]
    dtype: np.dtype
    take: Slicer
    attributes: Mapping[str, Any] = field(default_factory=dict)
    surroundings: Callable[[], Surroundings] | None = None

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]


def as_raster(format: str, variable: Variable, date: str | None = None) -> Raster:
    """A variable with the meaning that the CF conventions give it. A file's grid is brought north up."""
    attributes, dtype = cf.plain_attributes(variable.attributes), cf.unsigned(variable.attributes, variable.dtype)
    axes, mapping = variable.surroundings() if variable.surroundings else ([cf.Axis("")] * len(variable.shape), {})
    down, across = plane(axes, variable.shape)

    def take(index: tuple[Any, ...]) -> np.ndarray:
        return variable.take(index) if dtype == variable.dtype else variable.take(index).view(dtype)

    raster = from_array(format, variable.shape, dtype, take, (down, across))
    factor, offset = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    nodata, others = cf.missing_values(variable.attributes, variable.dtype, default_fill=format == "NetCDF")
    words = [str(attributes.get(key, "")) for key in ("units", "unit", "scale", "long_name")]
    stated = "matrix" if attributes.get("scale") == "matrix" and raster.bands in (4, 9) else None
    raster = replace(
        masking(raster, lambda values, *_: others(values)) if others else raster,
        nodata=nodata,
        factors=[factor] * raster.bands if (factor, offset) != (1, 0) else (),
        offsets=[offset] * raster.bands if (factor, offset) != (1, 0) else (),
        scale=stated or scale_in_words(words[0]) or scale_in_words(*words, variable.short_name),
        looks=attributes["looks"] if isinstance(attributes.get("looks"), int | float) else None,
        look_direction=attributes["look_direction"] if attributes.get("look_direction") in LOOK_DIRECTIONS else None,
        metadata=attributes,
    )
    raster = _named(raster, variable, {i: axis for i, axis in enumerate(axes) if i not in (down, across)}, date)
    place = cf.grid(axes[down], axes[across], mapping)
    if format == "xarray" or (place and place.transform is None):  # the user of xarray expects results in its order
        return replace(raster, georeferencing=place)
    if place is None:  # GDAL stores rows from south to north even when it has no coordinates to write
        return reoriented(raster, upside_down="GDAL" in mapping)
    a, b, left, d, e, top = place.transform[:6]
    north_up = type(place.transform)(a, b, left, d, -e, top + e * raster.shape[0]) if e > 0 else place.transform
    place = replace(place, transform=north_up, turned=(down > across, e > 0))
    return replace(reoriented(raster, upside_down=e > 0), georeferencing=place)


def plane(axes: Sequence[cf.Axis], shape: Sequence[int]) -> tuple[int, int]:
    """The axes of the rows and of the columns: by what the dimensions are, or else by their sizes."""
    kinds = [axis.kind for axis in axes]
    if kinds.count("y") == kinds.count("x") == 1:
        return kinds.index("y"), kinds.index("x")
    left = [index for index, kind in enumerate(kinds) if kind not in ("time", "band")]
    left = left if len(left) >= 2 else list(range(len(shape)))  # a sonar's rows are times
    down, across = image_axes([shape[index] for index in left])
    return left[down], left[across]


def _named(raster: Raster, variable: Variable, axes: dict[int, cf.Axis], date: str | None) -> Raster:
    """The bands named after their coordinates, and cut down to one date if one is asked for."""
    sizes = [variable.shape[index] for index in axes]
    listed = np.ravel(variable.attributes.get("long_name", ())).tolist()  # where rioxarray keeps band names
    words, dates, chosen = [], [], np.arange(raster.bands).reshape(sizes)
    for position, (axis, size) in enumerate(zip(axes.values(), sizes, strict=True)):
        labels = axis.labels()
        if axis.kind != "time":
            numbers = [] if axis.values is None or axis.kind != "band" else axis.values.tolist()
            numbered = bool(numbers) and {*numbers} <= {*range(1, len(listed) + 1)}
            own = [listed[int(n) - 1] for n in numbers] if numbered else listed if len(listed) == size > 1 else []
            words.append(labels or [str(name) for name in own] or [""] * size)
            continue
        dates = labels or [f"date {number}" for number in range(1, size + 1)]
        if date is not None:
            index = _date_index(date, dates)
            chosen, dates = chosen.take([index], position), dates[index : index + 1]
        elif size > 1:
            warn(f"its {size} dates, {dates[0]} to {dates[-1]}, were read as bands; --date chooses one")
        words.append(dates if len(dates) > 1 else [""])
    # The variable's name is the bands' where they have no other.
    anonymous = all(not any(row) or row is dates for row in words)
    own = [variable.short_name] if anonymous and chosen.size == max(len(dates), 1) else []
    names = [" ".join(filter(None, [*own, *parts])) for parts in product(*words)]
    raster = select(raster, chosen.ravel().tolist()) if chosen.size < math.prod(sizes) else raster
    metadata = raster.metadata | ({"date": ", ".join(dates)} if dates else {})
    return replace(raster, names=names if any(names) else (), metadata=metadata)


def _date_index(wanted: str, dates: Sequence[str]) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(dates):
        return int(wanted) - 1
    own, *known = (re.sub(r"\D", "", text) for text in (wanted, *dates))
    found = [i for i, date in enumerate(known) if len(own) >= 4 and own[: len(date)] == date[: len(own)]]
    if len(found) != 1:
        listing = ", ".join(dates[:12]) + f", ..., {dates[-1]}" * (len(dates) > 12)
        problem = "several dates match" if found else "it has no date"
        raise TorchsarError(f"{problem} {wanted!r}; give --date a number from 1, or one of: {listing}")
    return found[0]
