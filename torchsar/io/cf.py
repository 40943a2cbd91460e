"""What the CF conventions say about a variable: its axes, its grid, its dates and its missing values."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn
from ..image import Georeferencing
from .georeferencing import shifted

_AXES = {
    "y": r"y|y_?(coordinates?|coords?|dim|c)|n?lat(itude)?|rows?|lines?|northing|projection_y_coordinate|degrees?_?n.*",
    "x": r"x|x_?(coordinates?|coords?|dim|c)|n?lon(gitude)?|cols?|columns?|samples?|pixels?|easting"
    r"|projection_x_coordinate|degrees?_?e.*",
    "time": r"t|time|dates?|datetime|.* since .*",
    "band": r"bands?|pol|polari[sz]ations?|channels?|variable",
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1e3, "kilometre": 1e3, "kilometer": 1e3, "ft": 0.3048}
_SECONDS: dict[str, float] = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "f": 9.969209968386869e36}
_PROJECTIONS = {
    "latitude_longitude": "longlat",
    "transverse_mercator": "tmerc",
    "polar_stereographic": "stere",
    "lambert_azimuthal_equal_area": "laea",
}
_PARAMETERS = {
    "latitude_of_projection_origin": "lat_0",
    "longitude_of_projection_origin": "lon_0",
    "longitude_of_central_meridian": "lon_0",
    "straight_vertical_longitude_from_pole": "lon_0",
    "standard_parallel": "lat_ts",
    "scale_factor_at_central_meridian": "k_0",
    "scale_factor_at_projection_origin": "k_0",
    "false_easting": "x_0",
    "false_northing": "y_0",
    "semi_major_axis": "a",
    "semi_minor_axis": "b",
    "inverse_flattening": "rf",
    "earth_radius": "R",
}


class Axis(NamedTuple):
    """One dimension, with the coordinates of the pixels' centres along it if there are any."""

    name: str
    values: np.ndarray | None = None
    attributes: Mapping[str, Any] = {}

    @property
    def kind(self) -> str | None:
        """`y`, `x`, `time` or `band`, if its attributes or its name tell."""
        signs = [str(self.attributes.get(key, "")) for key in ("axis", "standard_name", "units")] + [self.name]
        found = (kind for sign in signs for kind, known in _AXES.items() if re.fullmatch(known, sign, re.IGNORECASE))
        return next(found, None)

    @property
    def step(self) -> float:
        """The spacing of evenly spaced coordinates, and 0 for any others."""
        if self.values is None or len(self.values) < 2 or self.values.dtype.kind not in "iuf":
            return 0.0
        even, step = np.linspace(float(self.values[0]), float(self.values[-1]), len(self.values), retstep=True)
        # Longitudes in single precision are rounded by more than a fine pixel.
        slack = abs(step) / 4 + np.spacing(np.abs(self.values).max())
        return float(step) if np.abs(self.values - even).max() < slack else 0.0

    @property
    def counts_pixels(self) -> bool:
        """Whether its coordinates, if it has any, may be the numbers of rows or columns."""
        return self.values is None or (self.step == 1 and self.values[0] % 0.5 == 0)

    def labels(self) -> list[str]:
        """A word for each step along it: dates, or names such as polarisations. None for mere numbers."""
        if (values := self.values) is None:
            return []
        if values.dtype.kind in "SUOT":
            return [word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in values.tolist()]
        since = re.match(
            r"(\w+?)s? since (\d+)-(\d+)-(\d+)[ T]?(\d\d:\d\d(:\d\d)?)?", str(self.attributes.get("units"))
        )
        if since and (seconds := _SECONDS.get(since[1].lower())):
            start = np.datetime64(f"{since[2]:0>4}-{since[3]:0>2}-{since[4]:0>2}T{since[5] or '00:00'}", "s")
            values = start + (values.astype(np.float64) * seconds).round().astype("m8[s]")
        if values.dtype.kind != "M":
            return []
        days = np.datetime_as_string(values, "D").tolist()
        return days if len(set(days)) == len(days) else np.datetime_as_string(values, "s").tolist()


def _is_single(value: Any) -> bool:
    return np.size(value) == 1 if not isinstance(value, list | tuple) else len(value) == 1 and np.isscalar(value[0])


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that are one number or one string, as Python values."""
    plain = {}
    for key in attributes:
        if key not in ("DIMENSION_LIST", "REFERENCE_LIST") and _is_single(stored := attributes[key]):
            value = np.asarray(stored).item()
            if isinstance(value, bytes | str | int | float):
                plain[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return plain


def grid_mapping(
    attributes: Mapping[str, Any], beside: Callable[[str], Any], overall: Mapping[str, Any]
) -> dict[str, Any]:
    """What is known of a variable's CRS, from its own attributes, those of variables `beside` it, and the file's."""
    name = attributes.get("grid_mapping", "")
    name = (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).partition(":")[0]
    found = (node for key in (name, "spatial_ref", "crs", "projection") if key and (node := beside(key)) is not None)
    known = {key: source[key] for source in (overall, attributes) for key in ("crs", "epsg", "GDAL") if key in source}
    known = {key: value.to_wkt() if hasattr(value, "to_wkt") else value for key, value in known.items()}
    return plain_attributes(known) | plain_attributes(next(found, {}))


def grid(rows: Axis, columns: Axis, mapping: Mapping[str, Any]) -> Georeferencing | None:
    """The georeferencing of evenly spaced coordinates, for the rows in their stored order.

    `mapping` is from `grid_mapping`.
    """
    from rasterio import CRS, Affine

    crs = _crs(mapping)
    first = [0.0 if axis.values is None else float(axis.values[0]) for axis in (rows, columns) if axis.counts_pixels]
    if len(first) == 2 and "gcps" in mapping:  # as rioxarray has an image in radar geometry
        return shifted(_control_points(mapping["gcps"], crs), *map(int, first))
    if len(first) == 2 and max(first) < 1 and rows.step and rows.name.lower() not in ("lat", "latitude"):
        return None
    if rows.values is None or columns.values is None or not (rows.step and columns.step):
        if "GeoTransform" in mapping and "GDAL" not in mapping and rows.values is None:  # rotated, as rioxarray has it
            return Georeferencing(crs, Affine.from_gdal(*map(float, mapping["GeoTransform"].split())))
        if rows.values is not None and rows.kind == "y" and (crs or "north" in str(rows.attributes.get("units"))):
            warn("the coordinates are not evenly spaced, so outputs have no georeferencing")
        return None
    if crs is None and (rows.name.lower() in ("lat", "latitude") or "north" in str(rows.attributes.get("units"))):
        crs = CRS.from_epsg(4326)
    elif crs is None:
        if not (mapping or rows.attributes.get("standard_name") == "projection_y_coordinate"):
            return None  # row numbers, ranges or times
        warn("the file has map coordinates but no crs_wkt, so outputs keep its grid without a CRS")
    own = crs.linear_units_factor[1] if crs is not None and crs.is_projected else 1.0
    down, across = (_METRES.get(str(a.attributes.get("units")).lower().rstrip("s"), own) / own for a in (rows, columns))
    height, width = down * rows.step, across * columns.step
    centre = 0 if mapping.get("corners") else 0.5
    left, top = across * float(columns.values[0]) - centre * width, down * float(rows.values[0]) - centre * height
    return Georeferencing(crs, Affine(width, 0, left, 0, height, top))


def _control_points(text: str, crs: Any) -> Georeferencing:
    from rasterio.control import GroundControlPoint

    points = [(point["properties"], point["geometry"]["coordinates"]) for point in json.loads(text)["features"]]
    gcps = tuple(GroundControlPoint(at["row"], at["col"], *ground[:3], id=at.get("id")) for at, ground in points)
    return Georeferencing(gcps=gcps, gcp_crs=crs)


def _crs(mapping: Mapping[str, Any]) -> Any:
    """From well-known text, an EPSG code or the projection's numbers. Given other text, PROJ would open a path."""
    from rasterio import CRS, Env

    texts = [str(mapping.get(key, "")) for key in ("crs_wkt", "spatial_ref", "wkt", "epsg_code", "epsg", "crs")]
    with Env():  # keeps GDAL's complaints off the terminal
        for text in texts:
            if "[" in text:
                return CRS.from_wkt(text)
            if code := re.fullmatch(r"(?:(?:\+init=)?EPSG:)?(\d{4,5})", text, re.IGNORECASE):
                return CRS.from_epsg(int(code[1]))
        if projection := _PROJECTIONS.get(mapping.get("grid_mapping_name", "")):
            numbers = {short: float(mapping[name]) for name, short in _PARAMETERS.items() if name in mapping}
            if projection == "stere":
                numbers.setdefault("lat_0", float(np.copysign(90, numbers.get("lat_ts", 90))))
            return CRS.from_dict(
                proj=projection, **numbers, **{} if {"a", "R"} & numbers.keys() else {"datum": "WGS84"}
            )
    return None


def unsigned(attributes: Mapping[str, Any], dtype: np.dtype) -> np.dtype:
    """The type that the values really have. Classic NetCDF has only signed integers, and marks the others."""
    marked = str(plain_attributes(attributes).get("_Unsigned")).lower() == "true" and dtype.kind == "i"
    return np.dtype(dtype.str.replace("i", "u")) if marked else dtype


def missing_values(
    attributes: Mapping[str, Any], stored: np.dtype, default_fill: bool
) -> tuple[float | None, Callable[[np.ndarray], np.ndarray] | None]:
    """The main no-data value, and a test for the others: further marks, and values outside the valid range.

    With `default_fill`, a variable without `_FillValue` has NetCDF's default, which cells that were never written hold.
    """
    dtype, plain = unsigned(attributes, stored), plain_attributes(attributes)

    def numbers(*keys: str) -> list[float]:
        found = [np.ravel(attributes[key]) for key in keys if key in attributes]
        values = [value for array in found if array.dtype.kind in "iuf" for value in array.tolist()]
        return [
            value % 256**dtype.itemsize if dtype != stored and isinstance(value, int) else value for value in values
        ]

    marks = numbers("_FillValue", "missing_value", "nodata", "nodatavals")
    if default_fill and "_FillValue" not in attributes and dtype == stored:
        marks += [mark for mark in [_DEFAULT_FILLS.get(dtype.str[1:]) or _DEFAULT_FILLS.get(dtype.kind)] if mark]
    low, high = numbers("valid_range") if len(numbers("valid_range")) == 2 else (-np.inf, np.inf)
    low, high = max([low, *numbers("valid_min")]), min([high, *numbers("valid_max")])
    bounds = [attributes[key] for key in ("valid_range", "valid_min", "valid_max") if key in attributes]
    if dtype.kind in "iu" and any(np.asarray(bound).dtype.kind == "f" for bound in bounds):
        # The range of packed values has their type; some writers give that of the unpacked ones.
        low, high = sorted((x - plain.get("add_offset", 0)) / plain.get("scale_factor", 1) for x in (low, high))
    bounded = dtype.kind != "c" and (low, high) != (-np.inf, np.inf)

    def others(values: np.ndarray) -> np.ndarray:
        marked = (values < low) | (values > high) if bounded else np.zeros(values.shape, bool)
        for mark in marks[1:]:
            marked |= values == float(mark)
        return marked

    return marks[0] if marks else None, others if bounded or len(marks) > 1 else None
