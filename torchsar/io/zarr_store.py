"""Zarr stores of either version, in a folder or a ZIP archive."""

import base64
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .cf import Axis, grid_mapping, plain_attributes
from .choice import choose
from .raster import Raster, Request, require_memory
from .variables import Surroundings, Variable


def open_zarr(path: Path, request: Request) -> Raster:
    """One or several arrays, with the attributes of the CF conventions, as xarray writes them."""
    stores = zarr.storage
    store = stores.LocalStore(path, read_only=True) if path.is_dir() else stores.ZipStore(path, mode="r")
    root = zarr.open(store, mode="r")
    nodes = dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {path.stem: root}
    arrays = {name: node for name, node in sorted(nodes.items()) if isinstance(node, zarr.Array)}
    return choose("Zarr", [_variable(name, arrays, dict(root.attrs)) for name in arrays], request)


def _variable(name: str, arrays: dict[str, Any], overall: dict[str, Any]) -> Variable:
    array, attributes = arrays[name], dict(arrays[name].attrs)
    # xarray keeps `_FillValue` as the array's own fill value in version 2, and a float as Base64 in version 3.
    if "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    if isinstance(attributes.get("_FillValue"), str) and array.dtype.kind == "f":
        (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(attributes["_FillValue"]))

    def take(index: tuple[Any, ...]) -> np.ndarray:
        require_memory(array.chunks, array.dtype, "rewrite it with smaller chunks")
        return array[index]

    return Variable(name, array.shape, array.dtype, take, attributes, partial(_surroundings, name, arrays, overall))


def _surroundings(name: str, arrays: dict[str, Any], overall: dict[str, Any]) -> Surroundings:
    array, group = arrays[name], name[: name.rfind("/") + 1]

    def axis(dimension: str | None, size: int) -> Axis:
        node = arrays.get(f"{group}{dimension}")
        if node is None or node.shape != (size,):
            return Axis(dimension or "")
        return Axis(str(dimension), np.asarray(node[:]), plain_attributes(dict(node.attrs)))

    named = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    others = {key.removeprefix(group): dict(node.attrs) for key, node in arrays.items() if node.size == 1}
    axes = list(map(axis, named or [None] * array.ndim, array.shape))
    return axes, grid_mapping(dict(array.attrs), others.get, overall)
