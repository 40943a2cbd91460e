"""Choosing the image among the named arrays of a file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import TorchsarError, require, warn
from ..polarimetry import polarisation
from . import roles
from .arrangement import VALIDITY, in_degrees, where_valid
from .bands import named_parts, names_under, stack
from .cf import plain_attributes
from .decoding import Decoder
from .georeferencing import from_grids, located, spread_indices
from .matrices import find_matrix
from .raster import Raster, Request
from .variables import Variable, as_raster

_AUXILIARY = re.compile(
    r"(.*/)?(lat|lon|latitude|longitude|\w*(_bnds|_bounds)|validSamples\w*)|(.*/)?metadata/.*|#.*", re.IGNORECASE
)
_LABEL_NAMES = re.compile(r".*(label|mask|truth|class|(?<![a-z])gt).*", re.IGNORECASE)
_DEGREES = ("lon(gitude)?", "lat(itude)?")
_MOST_LISTED = 12


def choose(format: str, variables: Sequence[Variable], request: Request) -> Raster:
    """The variables that the user names, or else the ones that are plainly the image. If unclear, they are listed."""
    arrays = [v for v in variables if v.dtype.kind in "biufc" and 2 <= sum(size > 1 for size in v.shape) <= 4]
    require(arrays, "it holds no array of numbers with 2 or 3 dimensions")
    likely = [v for v in arrays if not _AUXILIARY.fullmatch(v.name)] or arrays
    wanted, metadata = request.variable, {}
    chosen = _evident(likely, request.labels) if wanted is None else []
    # Variables are bands too, to a user.
    words = request.band.lower().split(",") if request.band else []
    unread = {v.short_name.lower() for v in likely} - {v.short_name.lower() for v in chosen}
    if not chosen or unread.intersection(words):
        if wanted is None and request.band is not None:
            wanted = metadata["band"] = request.band
        if wanted is None:
            remedy = "save the labels in a file of their own" if request.labels else "choose one with --variable"
            raise TorchsarError(f"it holds several arrays; {remedy}: {_listing(likely)}")
        chosen = [_named(name.strip(), arrays, likely) for name in wanted.split(",")]
    rasters = [as_raster(format, variable, request.date) for variable in chosen]
    if len(rasters) > 1:
        pairs = zip(chosen, rasters, strict=True)
        rasters[0] = stack(rasters, [name for v, raster in pairs for name in names_under(_band_name(v), raster)])
    raster = rasters[0]
    raster = replace(raster, metadata=raster.metadata | metadata | {"variable": ",".join(v.name for v in chosen)})
    if request.labels:
        return raster
    taken = {v.name for v in chosen}
    beside = [v for v in arrays if v.name not in taken and {*raster.shape} <= {*v.shape}]
    if wanted is None:
        others = [v.short_name for v in beside if not _AUXILIARY.fullmatch(v.name)]
        roles.warn_left_out(list(filter(roles.is_ancillary, others)), "--variable")
    return _with_companions(raster, beside, request.date or "1")


def _with_companions(raster: Raster, variables: Sequence[Variable], date: str) -> Raster:
    """The raster with what other variables of its size tell: the angle, the valid pixels, and where they lie."""

    def companion(*indices: int | None) -> Raster | None:
        found = [as_raster(raster.format, variables[index], date) for index in indices[:1] if index is not None]
        return found[0] if found and found[0].shape == raster.shape else None

    names = [v.short_name for v in variables]
    if valid := companion(*(i for i, name in enumerate(names) if roles.words_of(name) in VALIDITY)):
        raster = where_valid(raster, valid)
    if angle := companion(roles.incidence_band(names)):
        raster = replace(raster, angle=in_degrees(angle))
    if not located(raster):
        axes = ([i for i, name in enumerate(names) if re.fullmatch(f"(?i){axis}", name)] for axis in _DEGREES)
        if all(grids := [companion(*indices) for indices in axes]):
            rows, columns = (spread_indices(side, 11) for side in raster.shape)
            lines = (
                [Decoder(keep_zeros=True).patch(grid, (slice(r, r + 1), slice(None))) for r in rows]
                for grid in grids
                if grid
            )
            east, north = (np.concatenate(parts, 1)[0][:, columns] for parts in lines)
            return replace(raster, georeferencing=from_grids(rows, columns, east, north))
    return raster


def _band_name(variable: Variable) -> str:
    """GDAL and rioxarray number the variables, and keep a band's name in an attribute."""
    described = str(plain_attributes(variable.attributes).get("long_name", ""))
    numbered = re.fullmatch(r"(?i)band_?\d+", variable.short_name) and not described.startswith("GDAL Band")
    return described if numbered and described else variable.short_name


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
        if side := [v.short_name for v in variables if "/frequencyB/" in v.name and polarisation(v.short_name)]:
            warn(
                f"read the main band, frequencyA; for the side band pass, for example, --variable frequencyB/{side[0]}"
            )
        variables = main
    names = [v.short_name for v in variables]
    if len(variables) == 1 or "complex_img" in names:  # SAMPLE
        return [variables[names.index("complex_img") if "complex_img" in names else 0]]
    if len(set(names)) < len(names) or labels:
        return []
    if matrix := find_matrix(names, [v.dtype for v in variables]):
        return [variables[index] for index in dict.fromkeys(index for index, _ in matrix[1].values())]
    variables = [variables[index] for index in named_parts(names) or roles.backscatter_bands(names)]
    if len(variables) == 1 or named_parts(names):
        return variables
    one_of_several = all(polarisation(v.short_name) or re.fullmatch(r"(?i)band_?\d+", v.short_name) for v in variables)
    if one_of_several and len({(tuple(v.shape), v.dtype.kind == "c") for v in variables}) == 1:
        return sorted(variables, key=lambda v: len(v.name))  # Band10 after Band9
    return []


def _listing(variables: Sequence[Variable]) -> str:
    listed = [f"{v.name} ({' x '.join(map(str, v.shape))})" for v in variables[:_MOST_LISTED]]
    return ", ".join(listed) + (f" and {len(variables) - len(listed)} more" if len(variables) > len(listed) else "")
