"""Classic NetCDF files. NetCDF-4 is HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .cf import Axis, grid_mapping, plain_attributes
from .choice import choose
from .raster import Raster, Request, silence
from .variables import Surroundings, Variable


def open_netcdf(path: Path, request: Request) -> Raster:
    """One or several variables."""
    with _opened(path) as file:
        variables = [_variable(path, file, name) for name in file.variables]
        return choose("NetCDF", variables, request)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    # SciPy warns on closing a file whose map is still referred to. What leaves here is a copy, so that is harmless.
    silence(RuntimeWarning, "Cannot close a netcdf_file opened with mmap=True")
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        yield file


def _variable(path: Path, file: Any, name: str) -> Variable:
    def take(index: tuple[Any, ...]) -> np.ndarray:
        with _opened(path) as again:
            return np.array(again.variables[name].data[index])

    stored = file.variables[name]
    shape, dtype = stored.data.shape, stored.data.dtype
    return Variable(name, shape, dtype, take, dict(stored._attributes), partial(_surroundings, file, name))


def _surroundings(file: Any, name: str) -> Surroundings:
    def axis(dimension: str) -> Axis:
        node = file.variables.get(dimension)
        if node is None or node.dimensions[:1] != (dimension,):
            return Axis(dimension)
        values = np.array(node.data)
        if values.ndim == 2 and values.dtype.kind == "S":  # text is stored letter by letter
            values = values.view(f"S{values.shape[1]}")[:, 0]
        return Axis(dimension, values if values.ndim == 1 else None, plain_attributes(node._attributes))

    stored, others = file.variables[name], {key: node._attributes for key, node in file.variables.items()}
    return list(map(axis, stored.dimensions)), grid_mapping(stored._attributes, others.get, file._attributes)
