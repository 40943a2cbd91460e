"""SNAP's BEAM-DIMAP: a .dim file, and a .data folder with one ENVI file for each band."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import require
from ..image import Georeferencing
from .bands import stack
from .gdal import open_gdal
from .georeferencing import from_grids, spread_indices
from .raster import Raster, Request
from .roles import incidence_band
from .scale import scale_in_words
from .tables import Table


def open_dimap(path: Path, request: Request) -> Raster:
    """The bands that are stored. Those that SNAP computes on the fly follow from them."""
    header, folder = path.with_suffix(".dim"), path.with_suffix(".data")
    files = {file.stem: file for file in sorted(folder.glob("[!.]*.img"))}
    require(files, f"its bands are missing; copy the folder {folder.name} beside {header.name}")
    document = ElementTree.parse(header).getroot() if header.is_file() else ElementTree.Element("none")
    described = {band.findtext("BAND_NAME", ""): band for band in document.iter("Spectral_Band_Info")}
    for name, band in described.items():
        virtual = band.findtext("VIRTUAL_BAND") == "true"
        require(virtual or name in files, f"its band {name}.img is missing from {folder.name}; copy the whole folder")
    names = [name for name in described | files if name in files]
    raster = stack([_band(open_gdal(files[name], request, "ENVI"), described.get(name)) for name in names], names)
    grids = {grid.findtext("TIE_POINT_GRID_NAME", ""): grid for grid in document.iter("Tie_Point_Grid_Info")}
    stored = {file.stem: file for file in folder.glob("tie_point_grids/*.img") if file.stem in grids}
    tables = {name: _table(open_gdal(file, request, "ENVI").read()[0], grids[name]) for name, file in stored.items()}
    index = incidence_band(list(tables))
    angle = None if index is None else list(tables.values())[index]
    place = raster.georeferencing or _control_points(tables)
    return replace(raster, format="BEAM-DIMAP", metadata={}, georeferencing=place, angle=angle)


def _band(raster: Raster, info: ElementTree.Element | None) -> Raster:
    if info is None:
        return raster
    factor, offset = float(info.findtext("SCALING_FACTOR", "1")), float(info.findtext("SCALING_OFFSET", "0"))
    scale = scale_in_words(info.findtext("PHYSICAL_UNIT")) or raster.scale
    if info.findtext("LOG10_SCALED") == "true":  # the value is 10 to the power of what is stored
        decibels = 20 if scale == "amplitude" else 10
        factor, offset, scale = decibels * factor, decibels * offset, "db"
    nodata = float(info.findtext("NO_DATA_VALUE", "0")) if info.findtext("NO_DATA_VALUE_USED") == "true" else None
    packed = (factor, offset) != (1, 0)
    return replace(raster, scale=scale, nodata=nodata, factors=[factor] * packed, offsets=[offset] * packed)


def _table(values: np.ndarray, info: ElementTree.Element) -> Table:
    def positions(axis: str, count: int) -> np.ndarray:
        start, step = float(info.findtext(f"OFFSET_{axis}", "0")), float(info.findtext(f"STEP_{axis}", "1"))
        return start - 0.5 + step * np.arange(count)  # SNAP counts from the first pixel's corner

    return Table(positions("Y", len(values)), [positions("X", values.shape[1])] * len(values), list(values))


def _control_points(tables: dict[str, Table]) -> Georeferencing | None:
    """A product in radar geometry is placed by its grids of latitude and longitude."""
    if not {"latitude", "longitude"} <= tables.keys():
        return None
    north, east = tables["latitude"], tables["longitude"]
    rows, columns = (spread_indices(size, 21) for size in np.shape(north.values))
    degrees = (np.array(table.values)[np.ix_(rows, columns)] for table in (east, north))
    return from_grids(north.rows[rows], north.columns[0][columns], *degrees)
