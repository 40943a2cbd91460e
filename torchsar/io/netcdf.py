"""Classic NetCDF files, and the georeferencing that the CF conventions give any NetCDF file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn
from ..image import Georeferencing
from .raster import Raster, Request, silence
from .variables import Variable, choose, plain_attributes


class Axis(NamedTuple):
    """The coordinates of the pixels' centres along one dimension."""

    name: str
    values: np.ndarray
    attributes: dict[str, Any]


def open_netcdf(path: Path, request: Request) -> Raster:
    """One or several variables of a NetCDF-3 file. NetCDF-4 is HDF5."""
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
    stored = file.variables[name]
    attributes = plain_attributes(stored._attributes)
    dtype = stored.data.dtype
    if attributes.get("_Unsigned") == "true" and dtype.kind == "i":  # the format itself has only signed integers
        dtype = np.dtype(dtype.str.replace("i", "u"))
        if isinstance(attributes.get("_FillValue"), int):
            attributes["_FillValue"] %= 256**dtype.itemsize

    def take(index: tuple[Any, ...]) -> np.ndarray:
        with _opened(path) as again:
            return np.array(again.variables[name].data[index]).view(dtype)

    return Variable(name, stored.data.shape, dtype, take, attributes, partial(_grid, file, name))


def _grid(file: Any, name: str) -> tuple[Georeferencing | None, bool]:
    def axis(dimension: str) -> Axis | None:
        node = file.variables.get(dimension)
        if node is None or node.dimensions != (dimension,):
            return None
        return Axis(dimension, np.array(node.data), plain_attributes(node._attributes))

    stored = file.variables[name]
    mapping = file.variables.get(plain_attributes(stored._attributes).get("grid_mapping"))
    rows, columns = map(axis, stored.dimensions[-2:])
    return cf_grid(rows, columns, plain_attributes(mapping._attributes) if mapping else {}, "GDAL" in file._attributes)


def cf_grid(
    rows: Axis | None, columns: Axis | None, mapping: dict[str, Any], by_gdal: bool
) -> tuple[Georeferencing | None, bool]:
    """A north-up georeferencing from evenly spaced coordinates, and whether the rows must be reversed to fit it.

    GDAL stores rows from south to north even when it has no coordinates to write.
    """
    steps = [_step(axis) for axis in (rows, columns)]
    if rows is None or columns is None or not all(steps):
        return None, by_gdal
    from rasterio import CRS, Affine, Env

    wkt, code = mapping.get("crs_wkt") or mapping.get("spatial_ref"), mapping.get("epsg_code")
    if isinstance(wkt, str) and "[" in wkt:
        with Env():  # keeps GDAL's complaints off the terminal
            crs = CRS.from_wkt(wkt)
    elif code is not None:
        crs = CRS.from_epsg(int(str(code).upper().removeprefix("EPSG:")))
    elif rows.name.lower() in ("lat", "latitude") or "north" in str(rows.attributes.get("units")):
        crs = CRS.from_epsg(4326)
    elif mapping or by_gdal or rows.attributes.get("standard_name") == "projection_y_coordinate":
        warn("the NetCDF file has map coordinates but no crs_wkt, so outputs keep its grid without a CRS")
        crs = None
    else:
        return None, False  # row numbers, ranges or times
    height, width = abs(steps[0]), steps[1]
    left, top = float(columns.values[0]) - width / 2, float(rows.values.max()) + height / 2
    return Georeferencing(crs, Affine(width, 0, left, 0, -height, top)), steps[0] > 0


def _step(axis: Axis | None) -> float:
    """The spacing of evenly spaced coordinates, and 0 for any others."""
    if axis is None or len(axis.values) < 2 or axis.values.dtype.kind not in "iuf":
        return 0.0
    values = axis.values.astype(np.float64)
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return float(step) if np.abs(values - even).max() < abs(step) / 4 else 0.0
