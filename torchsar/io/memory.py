"""Images that are already in memory: NumPy arrays, tensors and xarray objects."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ..errors import require
from ..image import Georeferencing, unmasked
from .cf import Axis, grid_mapping, plain_attributes
from .choice import choose
from .raster import Raster, Request, from_array
from .roles import is_ancillary
from .variables import Surroundings, Variable, plane

_ROUNDING: dict[str, Any] = {"valid_range": [-0.5, 0.5], "valid_min": -0.5, "valid_max": 0.5}


def open_array(array: Any, request: Request) -> Raster:
    """`(H, W)`, `(C, H, W)` or `(H, W, C)`. Masked values are no data."""
    if isinstance(array, torch.Tensor):
        array = (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)
    require(isinstance(array, np.ndarray), f"expected a path, an array or an xarray object, not {type(array).__name__}")
    if isinstance(array, np.ma.MaskedArray):
        array = unmasked(array)
    return from_array("array", array.shape, array.dtype, array.__getitem__)


def open_xarray(data: Any, request: Request) -> Raster:
    """A `DataArray`, or the image in a `Dataset`. Only what is read is loaded."""
    arrays = {str(name): array for name, array in data.items()} if hasattr(data, "data_vars") else {}
    arrays = arrays or {str(data.name or ""): data}
    # An angle, latitudes and longitudes may ride along as coordinates.
    beside = {str(name): coordinate for name, coordinate in data.coords.items() if coordinate.ndim == 2}
    arrays |= {name: array for name, array in beside.items() if is_ancillary(name)}
    raster = choose("xarray", [_variable(name, array, data) for name, array in arrays.items()], request)
    first = arrays[raster.metadata["variable"].split(",")[0]]
    dimensions = tuple(first.dims[axis] for axis in plane(_surroundings(first, data)[0], first.shape))
    others = [name for name, coordinate in first.coords.items() if not {*coordinate.dims} <= {*dimensions}]
    coordinates = dimensions, first.coords.to_dataset().drop_vars(others)
    return replace(raster, georeferencing=replace(raster.georeferencing or Georeferencing(), coordinates=coordinates))


def _variable(name: str, array: Any, data: Any) -> Variable:
    attributes, encoding = dict(array.attrs), array.encoding
    # xarray unpacks the values, and leaves their valid range as it was stored. After arithmetic it has no encoding.
    for key in _ROUNDING.keys() & attributes.keys():
        if not encoding:
            del attributes[key]
        elif np.asarray(attributes[key]).dtype.kind in "iu":
            stored = np.add(attributes[key], _ROUNDING[key])
            attributes[key] = stored * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)

    def take(index: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(array.variable[index])

    return Variable(name, array.shape, array.dtype, take, attributes, partial(_surroundings, array, data))


def _surroundings(array: Any, data: Any) -> Surroundings:
    def axis(name: str) -> Axis:
        node = array.coords.get(name) if name in array.coords else None
        return Axis(str(name)) if node is None else Axis(str(name), node.values, plain_attributes(node.attrs))

    others = {
        name: node.attrs for name, node in (data.variables if hasattr(data, "data_vars") else data.coords).items()
    }
    overall = data.attrs | ({"epsg": array.coords["epsg"].item()} if "epsg" in array.coords else {})
    mapping = grid_mapping(array.encoding | array.attrs, others.get, overall)
    if hasattr(grid := array.attrs.get("transform"), "to_gdal") and "x" in array.coords and array.x.size:
        offset = (float(array.x.values.flat[0]) - grid.c) / grid.a
        mapping["corners"] = abs(offset - round(offset)) < 0.01  # stackstac's coordinates are the pixels' corners
    return list(map(axis, array.dims)), mapping
