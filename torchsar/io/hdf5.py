"""HDF5, and the formats built on it: NetCDF-4, NISAR products and MATLAB 7.3."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import require
from .cf import Axis, grid_mapping, plain_attributes
from .choice import choose
from .raster import Raster, Request, head_of, require_memory
from .variables import Surroundings, Variable


def open_hdf5(path: Path, request: Request) -> Raster:
    """One or several datasets. Links to other files are not followed."""
    matlab = head_of(path).startswith(b"MATLAB")
    with h5py.File(path, "r", locking=False) as file:
        variables: list[Variable] = []

        def collect(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset) and len(node.shape or ()) >= 2:
                variables.append(_variable(path, name, node, matlab))

        file.visititems(collect)
        netcdf = "_NCProperties" in file.attrs or "Conventions" in file.attrs
        return choose("MATLAB 7.3" if matlab else "NetCDF" if netcdf else "HDF5", variables, request)


def _variable(path: Path, name: str, dataset: h5py.Dataset, matlab: bool) -> Variable:
    parts = list(dataset.dtype.names or ())  # complex numbers are stored as pairs: r and i, or real and imag
    dtype = np.result_type(dataset.dtype[0], np.complex64) if len(parts) == 2 else dataset.dtype
    chunk = dataset.chunks or (1,)
    elsewhere = dataset.is_virtual or dataset.external

    def take(index: tuple[Any, ...]) -> np.ndarray:
        require(not elsewhere, f"the pixels of {name} lie in other files, which are not opened; give those files")
        require_memory(chunk, dtype, "rewrite it with smaller chunks")
        with h5py.File(path, "r", locking=False) as file:
            values = file[name][index[::-1]].T if matlab else file[name][index]  # MATLAB stores columns first
        return (values[parts[0]] + 1j * values[parts[1]].astype(dtype)) if len(parts) == 2 else values

    if matlab:
        return Variable(name, dataset.shape[::-1], dtype, take)
    return Variable(name, dataset.shape, dtype, take, dataset.attrs, partial(_surroundings, dataset))


def _surroundings(dataset: h5py.Dataset) -> Surroundings:
    def beside(name: str) -> h5py.Dataset | None:
        stored_here = name and "/" not in name and isinstance(dataset.parent.get(name, getlink=True), h5py.HardLink)
        return dataset.parent[name] if stored_here else None

    def axis(index: int) -> Axis:
        scales = dataset.attrs.get("DIMENSION_LIST")
        usual = {-2: "yCoordinates", -1: "xCoordinates"}.get(index - dataset.ndim, "")  # NISAR's
        node = dataset.file[scales[index][0]] if scales is not None and len(scales[index]) else beside(usual)
        if node is None or node.shape != (dataset.shape[index],) or node.is_virtual or node.external:
            return Axis(dataset.dims[index].label)
        attributes = plain_attributes(node.attrs)
        bare = str(attributes.get("NAME")).startswith("This is a netCDF dimension but not")
        return Axis(node.name.rpartition("/")[2], None if bare else node[()], attributes)

    mapping = grid_mapping(dataset.attrs, lambda name: getattr(beside(name), "attrs", None), dataset.file.attrs)
    return list(map(axis, range(dataset.ndim))), mapping
