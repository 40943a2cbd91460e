"""Choosing the image among the named arrays of a NetCDF, HDF5, MATLAB or .npz file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import TorchsarError, require, warn
from ..image import Georeferencing
from .bands import basis_named, matrix_elements, named_as_parts, stack
from .raster import Raster, Request, Slicer, from_array
from .scale import scale_in_words

_AUXILIARY = re.compile(
    r"(.*/)?(lat|lon|latitude|longitude|\w*(_bnds|_bounds)|validSamples\w*)|(.*/)?metadata/.*|#.*", re.IGNORECASE
)
_LABEL_NAMES = re.compile(r".*(label|mask|truth|class|(?<![a-z])gt).*", re.IGNORECASE)
_ONE_OF_SEVERAL = re.compile(r"Band\d+|(.*[/_])?([HV][HV]|[RL][HV])(_db)?", re.IGNORECASE)
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """A named array. `grid` gives its georeferencing, and whether its rows are stored from south to north."""

    name: str
    shape: Sequence[int]
    dtype: np.dtype
    take: Slicer
    attributes: Mapping[str, Any] = field(default_factory=dict)
    grid: Callable[[], tuple[Georeferencing | None, bool]] | None = None

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]


def choose(format: str, variables: Sequence[Variable], request: Request) -> Raster:
    """The variables that the user names, or else the ones that are plainly the image. If unclear, they are listed."""
    arrays = [v for v in variables if v.dtype.kind in "biufc" and 2 <= sum(size > 1 for size in v.shape) <= 3]
    require(arrays, "it holds no array of numbers with 2 or 3 dimensions")
    likely = [v for v in arrays if not _AUXILIARY.fullmatch(v.name)] or arrays
    wanted, metadata = request.variable, {}
    chosen = _evident(likely, request.labels) if wanted is None else []
    if not chosen:
        if wanted is None and request.band is not None:  # variables are bands too, to a user
            wanted = metadata["band"] = request.band
        if wanted is None:
            remedy = "save the labels in a file of their own" if request.labels else "choose one with --variable"
            raise TorchsarError(f"it holds several arrays; {remedy}: {_listing(likely)}")
        chosen = [_named(name.strip(), arrays, likely) for name in wanted.split(",")]
    rasters, names = [_raster(format, variable) for variable in chosen], [v.short_name for v in chosen]
    raster = rasters[0] if len(chosen) == 1 else stack(rasters, names)
    return replace(raster, metadata=raster.metadata | metadata | {"variable": ",".join(v.name for v in chosen)})


def _named(name: str, arrays: Sequence[Variable], likely: Sequence[Variable]) -> Variable:
    found = [v for v in arrays if v.name == name.lstrip("/")]
    found = found or [v for v in arrays if f"/{v.name}".lower().endswith(f"/{name}".lower())]
    if len(found) != 1:
        problem = "several arrays match" if found else "it has no image called"
        raise TorchsarError(f"{problem} {name!r}; choose --variable from: {_listing(found or likely)}")
    return found[0]


def _evident(variables: list[Variable], labels: bool) -> list[Variable]:
    """The one array, or the set of arrays, that a convention marks as the image; none if there is no such."""
    # Tables and small matrices beside an image are its settings.
    variables = [v for v in variables if sorted(v.shape)[-2] > 4] or variables
    variables = [v for v in variables if bool(_LABEL_NAMES.fullmatch(v.short_name)) == labels] or variables
    if main := [v for v in variables if "/frequencyA/" in v.name]:  # NISAR
        if any("/frequencyB/" in v.name for v in variables):
            warn("read the main band, frequencyA; for the side band pass, for example, --variable frequencyB/HH")
        variables = main
    by_name = {v.short_name: v for v in variables}
    if len(variables) == 1 or "complex_img" in by_name:  # SAMPLE
        return [by_name.get("complex_img", variables[0])]
    if len(by_name) < len(variables):
        return []
    if basis := basis_named(list(by_name)):
        return [by_name[name] for name in matrix_elements(basis)]
    for order in (list(by_name), list(reversed(by_name)), sorted(by_name, key=lambda name: (name[1:], name))):
        if named_as_parts(order):
            return [by_name[name] for name in order]
    kinds = {(tuple(v.shape), v.dtype, tuple(re.findall("^[a-z]{3,}", v.short_name, re.I))) for v in variables}
    if len(kinds) == 1 and len(variables[0].shape) == 2 and all(map(_ONE_OF_SEVERAL.fullmatch, by_name)):
        return sorted(variables, key=lambda v: len(v.name))  # Band10 after Band9
    return []


def _listing(variables: Sequence[Variable]) -> str:
    listed = [f"{v.name} ({' x '.join(map(str, v.shape))})" for v in variables[:_MOST_LISTED]]
    return ", ".join(listed) + (f" and {len(variables) - len(listed)} more" if len(variables) > len(listed) else "")


def _raster(format: str, variable: Variable) -> Raster:
    """A variable with the meaning that the CF conventions give its attributes."""
    attributes = plain_attributes(variable.attributes)
    place, upside_down = variable.grid() if variable.grid else (None, False)
    words = [str(attributes.get(key, "")) for key in ("units", "unit", "scale", "long_name")]
    raster = from_array(format, variable.shape, variable.dtype, variable.take, georeferencing=place)
    packed = "scale_factor" in attributes or "add_offset" in attributes
    nodata = attributes.get("_FillValue", attributes.get("missing_value"))
    raster = replace(
        raster,
        names=[variable.short_name] if raster.bands == 1 else (),
        nodata=nodata if isinstance(nodata, int | float) else None,
        factors=[float(attributes.get("scale_factor", 1))] * raster.bands if packed else (),
        offsets=[float(attributes.get("add_offset", 0))] * raster.bands if packed else (),
        scale=scale_in_words(words[0]) or scale_in_words(*words, variable.short_name),
        metadata=attributes,
    )
    return _flipped(raster) if upside_down else raster


def _flipped(raster: Raster) -> Raster:
    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        height = raster.shape[0]
        return raster.fetch(bands, slice(height - rows.stop, height - rows.start), columns)[:, ::-1]

    return replace(raster, fetch=fetch)


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that are one number or one string, as Python values."""
    plain = {}
    for key in attributes:
        if key not in ("DIMENSION_LIST", "REFERENCE_LIST") and np.size(stored := attributes[key]) == 1:
            value = np.asarray(stored).item()
            if isinstance(value, bytes | str | int | float):
                plain[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return plain
