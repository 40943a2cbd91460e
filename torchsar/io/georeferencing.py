"""Georeferencing of a window, compared with another, and in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..image import Georeferencing
from .raster import Raster, Window


def shifted(place: Georeferencing | None, top: int, left: int) -> Georeferencing | None:
    """The georeferencing of a window whose first pixel is at row `top` and column `left`."""
    if place is None or top == left == 0:
        return place
    transform, rpcs = place.transform, place.rpcs
    if transform is not None:
        a, b, c, d, e, f = transform[:6]
        transform = type(transform)(a, b, c + a * left + b * top, d, e, f + d * left + e * top)
    if rpcs is not None:
        rpcs = type(rpcs)(**rpcs.to_dict() | {"line_off": rpcs.line_off - top, "samp_off": rpcs.samp_off - left})
    gcps = tuple(type(p)(p.row - top, p.col - left, p.x, p.y, p.z, p.id, p.info) for p in place.gcps)
    if (coordinates := place.coordinates) is not None:
        (rows, columns), values = coordinates
        window = {rows: slice(top, None), columns: slice(left, None)}
        coordinates = (rows, columns), values.isel(window, missing_dims="ignore")
    return replace(place, transform=transform, gcps=gcps, rpcs=rpcs, coordinates=coordinates)


def located(gridded: Any) -> Georeferencing | None:
    """The georeferencing of an image or a raster, if it says where the pixels lie."""
    return gridded.georeferencing if gridded.georeferencing and gridded.georeferencing.locates else None


def control_points(place: Georeferencing, window: Window) -> list[Any]:
    """The ground control points, or else the corners of a window under the transform."""
    from rasterio.control import GroundControlPoint

    if place.transform is None:
        return list(place.gcps)
    rows, columns = window
    corners = [(row, column) for row in (rows.start, rows.stop) for column in (columns.start, columns.stop)]
    return [GroundControlPoint(*corner, *applied(place.transform, np.array(corner[::-1]))) for corner in corners]


def spread_indices(size: int, count: int) -> np.ndarray:
    """At most `count` indices from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def from_grids(rows: np.ndarray, columns: np.ndarray, east: np.ndarray, north: np.ndarray) -> Georeferencing | None:
    """Control points from the longitudes and latitudes `(R, C)` of the centres of some rows and columns."""
    from rasterio import CRS
    from rasterio.control import GroundControlPoint

    known = np.argwhere((np.abs(east) <= 360) & (np.abs(north) <= 90))
    points = [map(float, (rows[i] + 0.5, columns[j] + 0.5, east[i, j], north[i, j], 0)) for i, j in known]
    gcps = tuple(GroundControlPoint(*point, id=str(number)) for number, point in enumerate(points, 1))
    return Georeferencing(gcps=gcps, gcp_crs=CRS.from_epsg(4326)) if len(gcps) > 3 else None


def known_crs(crs: Any) -> Any:
    """A CRS, unless it is a local one, which says nothing about the Earth."""
    return crs if crs and (crs.is_geographic or crs.is_projected) else None


def applied(transform: Any, points: np.ndarray) -> np.ndarray:
    """An affine transform of points `(..., 2)`."""
    matrix = np.reshape(transform[:6], (2, 3))
    return points @ matrix[:, :2].T + matrix[:, 2]


def same_grid(first: Raster, second: Any) -> bool:
    """Whether two rasters have one size and, if both are georeferenced, lie within half a pixel of each other."""
    ours, theirs = located(first), located(second)
    if tuple(first.shape) != tuple(second.shape) or ours is None or theirs is None:
        return tuple(first.shape) == tuple(second.shape)
    if ours.transform is None or theirs.transform is None:
        points = [[(p.row, p.col, p.x, p.y) for p in place.gcps] for place in (ours, theirs)]
        return ours.transform is theirs.transform and points[0] == points[1] and ours.rpcs == theirs.rpcs
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * first.shape[::-1]
    apart = np.abs(applied(~theirs.transform, applied(ours.transform, corners)) - corners).max()
    return bool(apart < 0.501 and (ours.crs == theirs.crs or not known_crs(ours.crs) or not known_crs(theirs.crs)))


def describe(place: Georeferencing | None) -> dict[str, Any] | None:
    """The CRS, the transform, the number of control points and whether there are RPCs, as JSON values."""
    if place is None or not (place.locates or place.crs):
        return None
    crs = place.crs or place.gcp_crs
    return {
        "crs": crs.to_string() if crs else None,
        "transform": None if place.transform is None else list(place.transform[:6]),
        "gcps": len(place.gcps),
        "rpcs": place.rpcs is not None,
    }
