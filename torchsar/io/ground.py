"""From pixels to the ground and back, and so from one raster's grid to another's."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from rasterio import CRS
from rasterio.transform import GCPTransformer, RPCTransformer
from rasterio.warp import transform as reproject

from ..image import Georeferencing
from ..strips import strips
from .gdal import environment
from .georeferencing import applied, known_crs
from .raster import Elsewhere, Raster, Window
from .tables import Table

_LATTICE = 16  # a mapping between two grids is straight over this many pixels
_BLOCK = 1024


def longitude_latitude() -> Any:
    """The CRS of GeoJSON and of RPCs."""
    return CRS.from_epsg(4326)


def crs_of(place: Georeferencing) -> Any:
    """The CRS in which `to_ground` answers; None if it is unknown."""
    return known_crs(
        place.crs if place.transform is not None else place.gcp_crs if place.gcps else longitude_latitude()
    )


def _transformer(place: Georeferencing) -> Any:
    if not place.gcps:
        return RPCTransformer(place.rpcs)
    xs = _near(np.array([point.x for point in place.gcps]), place.gcps[0].x, place.gcp_crs)
    points = [type(p)(p.row, p.col, x, p.y, p.z) for p, x in zip(place.gcps, xs, strict=True)]
    return GCPTransformer(points, tps=True)  # a spline follows the terrain better than one polynomial does


def _near(xs: np.ndarray, centre: float, crs: Any) -> np.ndarray:
    """Longitudes within 180 degrees of `centre`, so that the antimeridian is no seam."""
    return xs - 360 * np.round((xs - centre) / 360) if crs and crs.is_geographic else xs


def to_ground(place: Georeferencing, pixels: np.ndarray, crs: Any = None) -> np.ndarray:
    """Columns and rows `(N, 2)`, from the first pixel's corner, as x and y; in `crs` if theirs is known."""
    if place.transform is not None:
        points = applied(place.transform, pixels)
    else:
        with environment(), _transformer(place) as transformer:
            heights = np.full(len(pixels), 0 if place.gcps else place.rpcs.height_off)
            points = np.stack(transformer.xy(pixels[:, 1], pixels[:, 0], heights, offset="ul"), 1)
    return _reprojected(points, crs_of(place), crs)


def to_pixels(place: Georeferencing, shape: tuple[int, int], points: np.ndarray, crs: Any = None) -> np.ndarray:
    """The inverse of `to_ground`, for an image of this shape."""
    xs, ys = _reprojected(points, crs, own := crs_of(place)).T
    if own and own.is_geographic:
        xs = _near(xs, to_ground(place, np.array([shape[::-1]]) / 2)[0, 0], own)
    if place.transform is not None:
        return applied(~place.transform, np.stack([xs, ys], 1))
    with environment(), _transformer(place) as transformer:
        heights = np.full(len(xs), 0 if place.gcps else place.rpcs.height_off)
        rows, columns = transformer.rowcol(xs, ys, heights, op=float)
    return np.stack([columns, rows], 1)


def _reprojected(points: np.ndarray, source: Any, target: Any) -> np.ndarray:
    if not known_crs(source) or not known_crs(target) or source == target:
        return points
    try:
        with environment():
            return np.stack(reproject(source, target, *points.T), 1)
    except Exception as error:  # rasterio's class for it is private
        raise Elsewhere(f"it lies outside the area of {target.to_string()[:30]}; check the CRS") from error


def spread_pixels(shape: tuple[int, int], count: int = 33) -> np.ndarray:
    """Columns and rows `(count^2, 2)` on a lattice from corner to corner."""
    return np.array(list(product(*(np.linspace(0, side, count) for side in shape[::-1]))))


def resampled(raster: Raster, source: Georeferencing, target: Georeferencing, shape: tuple[int, int]) -> Raster:
    """A raster on another grid. Each pixel takes the value under its centre, and is masked where there is none."""

    def locate(pixels: np.ndarray) -> np.ndarray:
        found = to_pixels(source, raster.shape, to_ground(target, pixels), crs_of(target))
        return np.nan_to_num(found, nan=-1e9, posinf=-1e9, neginf=-1e9)

    outline = locate(spread_pixels(shape))
    if (outline.max(0) <= 0).any() or (outline.min(0) >= raster.shape[::-1]).any():
        raise Elsewhere(
            "it lies elsewhere on the ground than the image; check that they belong together, and their CRS"
        )

    # Columns jump by a whole turn where the image crosses the seam of a raster of the whole Earth.
    wraps = source.transform is not None and source.transform.b == 0 and crs_of(source) and source.crs.is_geographic
    turn = 360 / abs(source.transform.a) if wraps else 0

    def block(bands: Sequence[int], window: Window) -> np.ma.MaskedArray:
        # The lattice belongs to the image and not to the window, so that any window gives the same pixels.
        rows, columns = (np.arange(s.start // _LATTICE, s.stop // _LATTICE + 2) * _LATTICE for s in window)
        nodes = locate(np.stack(np.meshgrid(columns, rows), -1).reshape(-1, 2) + 0.5).reshape(len(rows), -1, 2)
        if turn:
            nodes[..., 0] -= turn * np.round((nodes[..., 0] - nodes[0, 0, 0]) / turn)
        x, y = (Table(rows, [columns] * len(rows), list(nodes[..., i]), np.float64)(*window) for i in (0, 1))
        x, y = (np.floor(position).astype(np.int64) for position in ((x + 1e-6) % turn if turn else x + 1e-6, y + 1e-6))
        inside = (x >= 0) & (x < raster.shape[1]) & (y >= 0) & (y < raster.shape[0])
        values = np.ma.masked_array(np.zeros((len(bands), *x.shape), raster.dtype), True)
        if inside.any():
            x, y = x[inside], y[inside]
            held = raster.fetch(bands, slice(y.min(), y.max() + 1), slice(x.min(), x.max() + 1))
            values[:, inside] = held[:, y - y.min(), x - x.min()]
        return values

    extent = np.ptp(outline[:, 1]) if turn else np.ptp(outline, axis=0).max()
    side = int(
        np.clip(4 * _BLOCK * max(shape) / max(extent, 1e-9), _LATTICE, _BLOCK)
    )  # bounds what is read of a finer raster

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        values = np.ma.masked_all((len(bands), rows.stop - rows.start, columns.stop - columns.start), raster.dtype)
        for down, across in product(*([part for part, _ in strips(size, side)] for size in values.shape[1:])):
            window = [slice(a.start + b.start, a.start + b.stop) for a, b in ((rows, down), (columns, across))]
            values[:, down, across] = block(bands, (window[0], window[1]))
        return values

    return replace(raster, shape=shape, fetch=fetch, georeferencing=target)
