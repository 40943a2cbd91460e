"""NITF files, and SICD, which is one complex image cut by rows into segments."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import require
from ..image import Georeferencing
from .gdal import as_bands, open_pages
from .georeferencing import control_points, shifted
from .raster import Raster, Request, joined


def open_nitf(path: Path, request: Request) -> Raster:
    """A SICD as one image, whose rows run away from the radar. Other files' segments are bands, as TIFF pages are."""
    images = open_pages(path, request, "NITF")
    segments = [image for image in images if image.metadata.get("NITF_IID1", "").startswith("SICD")]
    if not segments:
        return as_bands(images)
    first = segments[0]
    require(
        list(first.names[:2]) != ["M", "P"], "SICD pixels as 8-bit amplitude and phase are not read; convert to float"
    )
    alike = all(
        (part.shape[1], part.bands, part.dtype) == (first.shape[1], first.bands, first.dtype) for part in segments
    )
    require(alike, "its SICD segments differ in width or type; get a fresh copy")
    tops = np.cumsum([0, *(segment.shape[0] for segment in segments)]).tolist()

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        spans = [slice(max(rows.start, a) - a, min(rows.stop, b) - a) for a, b in pairwise(tops)]
        pairs = zip(segments, spans, strict=True)
        return joined([segment.fetch(bands, span, columns) for segment, span in pairs if span.start < span.stop], 1)

    place = first.georeferencing if len(segments) == 1 else _corners(segments, tops)
    shape = tops[-1], first.shape[1]
    return replace(first, format="SICD", shape=shape, fetch=fetch, georeferencing=place, look_direction="down")


def _corners(segments: Sequence[Raster], tops: Sequence[int]) -> Georeferencing | None:
    """Each segment states its own corners. Those of the last are its neighbour's again, but for its bottom ones."""
    places = [shifted(segment.georeferencing, -top, 0) for segment, top in zip(segments, tops, strict=False)]
    if not all(places):
        return None
    points = [
        point
        for place, top, bottom in zip(places, tops, tops[1:], strict=False)
        for point in control_points(place, (slice(top, bottom), slice(0, segments[0].shape[1])))  # type: ignore[arg-type]
        if top == 0 or point.row > (top + bottom) / 2
    ]
    gcps = tuple(type(p)(p.row, p.col, p.x, p.y, p.z, str(number)) for number, p in enumerate(points, 1))
    return Georeferencing(gcps=gcps, gcp_crs=places[0].gcp_crs or places[0].crs)  # type: ignore[union-attr]
