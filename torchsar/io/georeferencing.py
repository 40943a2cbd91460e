"""Georeferencing of a window, and in words."""

from dataclasses import replace
from typing import Any

from ..image import Georeferencing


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
    return replace(place, transform=transform, gcps=gcps, rpcs=rpcs)


def describe(place: Georeferencing | None) -> dict[str, Any] | None:
    """The CRS, the transform, the number of control points and whether there are RPCs, as JSON values."""
    if place is None:
        return None
    crs = place.crs or place.gcp_crs
    return {
        "crs": crs.to_string() if crs else None,
        "transform": None if place.transform is None else list(place.transform[:6]),
        "gcps": len(place.gcps),
        "rpcs": place.rpcs is not None,
    }
