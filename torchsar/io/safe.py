"""Sentinel-1 GRD products, as SAFE folders or in their ZIP archives."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np

from ..errors import TorchsarError, require, warn
from ..polarimetry import in_order, polarisation
from .bands import stack
from .gdal import open_gdal
from .products import zip_names
from .raster import Raster, Request
from .tables import Table


class _Product:
    """The files of a product, by their paths below the manifest."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == "manifest.safe" else path

    @cached_property
    def files(self) -> dict[str, str]:
        if self.path.is_dir():
            return dict.fromkeys((file.relative_to(self.path).as_posix() for file in self.path.rglob("[!.]*.*")), "")
        names = zip_names(self.path)
        roots = [name.removesuffix("manifest.safe") for name in names if name.endswith("manifest.safe")]
        require(len(roots) == 1, f"it holds {len(roots)} Sentinel-1 products; unpack it, and give the SAFE folders")
        return {name.removeprefix(roots[0]): name for name in names}

    def xml(self, name: str) -> ElementTree.Element | None:
        if name not in self.files:
            return None
        if self.path.is_dir():
            return ElementTree.parse(self.path / name).getroot()
        with zipfile.ZipFile(self.path) as archive:
            return ElementTree.fromstring(archive.read(self.files[name]))

    def raster(self, name: str, request: Request) -> Raster:
        if self.path.is_dir():
            return open_gdal(self.path / name, request)
        return open_gdal(self.path, request, member=self.files[name])


def open_safe(path: Path, request: Request) -> Raster:
    """Each polarisation as sigma nought, `DN^2 / A^2` with `A` from its calibration table. Noise is not subtracted."""
    product = _Product(path)
    tiffs = sorted(name for name in product.files if re.fullmatch(r"measurement/[^/.][^/]*\.tiff?", name))
    require(tiffs, "its folder measurement/ holds no image; download the whole product")
    files = {polarisation(name) or "": name for name in tiffs}
    if len(files) < len(tiffs):
        unpack = "" if product.path.is_dir() else "unpack it and "
        raise TorchsarError(f"it has several swaths, and only GRD products are one image; {unpack}give {tiffs[0]}")
    files = {channel: files[channel] for channel in in_order(list(files))}
    manifest = product.xml("manifest.safe")
    listed = (
        {node.text for node in manifest.iter() if node.tag.endswith("Polarisation")} if manifest is not None else ()
    )
    if absent := sorted(channel for channel in listed if channel and channel not in files):
        warn(f"the product's {' and '.join(absent)} image is missing from measurement/, so it has fewer bands")
    stems = [PurePosixPath(name).stem for name in files.values()]
    counts = stack([product.raster(name, request) for name in files.values()], list(files))
    # A count of zero is no data by the specification. Range grows along the rows' pixels in every pass.
    counts = replace(counts, format="Sentinel-1 SAFE", nodata=0, look_direction="right", units=())
    counts = replace(counts, angle=_incidence(product.xml(f"annotation/{stems[0]}.xml")))
    if counts.dtype.kind == "c":
        return counts
    tables = [_calibration(product.xml(f"annotation/calibration/calibration-{stem}.xml")) for stem in stems]
    if not all(tables):
        warn("the product has no calibration tables in annotation/calibration/, so its counts are not sigma nought")
        return replace(counts, scale="amplitude")
    return _calibrated(counts, [table for table in tables if table])


def _calibrated(counts: Raster, tables: Sequence[Table]) -> Raster:
    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        values = np.asarray(counts.fetch(bands, rows, columns), np.float32)
        for layer, band in zip(values, bands, strict=True):
            layer /= tables[band](rows, columns)
        return np.square(values, out=values)

    floats = replace(counts, fetch=fetch, dtype=np.dtype(np.float32), dtypes=(), scale="intensity", calibrated=True)
    return replace(floats, metadata=counts.metadata | {"calibration": "sigma nought"})


def _calibration(document: ElementTree.Element | None) -> Table | None:
    vectors = [] if document is None else list(document.iter("calibrationVector"))
    lines, pixels, gains = (
        [np.array(vector.findtext(tag, "").split(), np.float64) for vector in vectors]
        for tag in ("line", "pixel", "sigmaNought")
    )
    whole = all(len(gain) == len(at) > 0 and (gain > 0).all() for gain, at in zip(gains, pixels, strict=True))
    require(whole, "a calibration table in it is damaged; get a fresh copy")
    return Table(np.concatenate(lines), pixels, gains) if vectors else None


def _incidence(annotation: ElementTree.Element | None) -> Table | None:
    lines = defaultdict(list)
    for point in () if annotation is None else annotation.iter("geolocationGridPoint"):
        line, pixel, angle = (float(point.findtext(tag, "nan")) for tag in ("line", "pixel", "incidenceAngle"))
        lines[line].append((pixel, angle))
    rows = [np.array(sorted(points)).T for _, points in sorted(lines.items())]
    return Table(np.array(sorted(lines)), [row[0] for row in rows], [row[1] for row in rows]) if rows else None
