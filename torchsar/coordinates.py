"""Where an image's pixels lie, and that as xarray's coordinates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from .errors import import_extra


@dataclass(frozen=True)
class Georeferencing:
    """Where the pixels lie on the ground, in rasterio's types. Any part may be missing.

    Attributes:
        turned: How the file's array was brought north up: whether it was transposed, and then its rows reversed.
        coordinates: Those of the xarray object that the image came from: its row and column dimensions, and a
            `Dataset` of coordinates.
    """

    crs: Any = None
    transform: Any = None
    gcps: Sequence[Any] = ()
    gcp_crs: Any = None
    rpcs: Any = None
    turned: tuple[bool, bool] = (False, False)
    coordinates: Any = field(default=None, compare=False, repr=False)

    @property
    def locates(self) -> bool:
        """Whether it says where a pixel lies."""
        return self.transform is not None or bool(self.gcps) or self.rpcs is not None


def labelled_array(values: Tensor, place: Georeferencing | None, axis: str = "band", names: Sequence[str] = ()) -> Any:
    """`(H, W)`, or `(C, H, W)` whose first `axis` has these `names`, as an `xarray.DataArray` with coordinates."""
    xarray, array = import_extra("xarray", "xarray"), values.detach().cpu().resolve_conj().numpy()
    (height, width), place = array.shape[-2:], place or Georeferencing()
    dimensions: tuple[str, ...]
    if place.coordinates is None:
        dimensions, coordinates = ("y", "x"), _coordinates(place, height, width)
    else:
        dimensions, original = place.coordinates
        window = dict(zip(dimensions, (slice(height), slice(width)), strict=True))
        coordinates = dict(original.isel(window, missing_dims="ignore").coords)
    if array.ndim == 3:
        coordinates.pop(axis, None)
        dimensions, coordinates = (axis, *dimensions), coordinates | ({axis: list(names)} if names else {})
    return xarray.DataArray(array, coordinates, dimensions)


def _coordinates(place: Georeferencing, height: int, width: int) -> dict[str, Any]:
    """The pixels' centres, and the CRS as the CF conventions and rioxarray state it."""
    crs, coordinates = place.crs or place.gcp_crs, dict[str, Any]()
    mapping: dict[str, Any] = {"crs_wkt": crs.to_wkt(), "spatial_ref": crs.to_wkt()} if crs else {}
    if (grid := place.transform) is not None:
        mapping["GeoTransform"] = " ".join(map(str, grid.to_gdal()))
        if grid.b == grid.d == 0:
            coordinates["y"] = ("y", grid.f + grid.e * (np.arange(height) + 0.5), {"axis": "Y"})
            coordinates["x"] = ("x", grid.c + grid.a * (np.arange(width) + 0.5), {"axis": "X"})
    elif place.gcps:
        features = [
            {
                "type": "Feature",
                "properties": {"id": point.id, "info": point.info, "row": point.row, "col": point.col},
                "geometry": {"type": "Point", "coordinates": [point.x, point.y, point.z]},
            }
            for point in place.gcps
        ]
        mapping["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
        coordinates |= {"y": np.arange(height) + 0.5, "x": np.arange(width) + 0.5}
    return coordinates | ({"spatial_ref": ((), 0, mapping)} if mapping else {})
