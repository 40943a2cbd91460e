"""Reading an image, whole or in windows, with its scale and its no-data pixels worked out."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import require, require_choice, warn
from ..image import LOOK_DIRECTIONS, SCALES, SarImage
from ..strips import strips
from . import bands as band_tools
from .bands import Band
from .fill import ZeroFill, find_fill
from .formats import open_raster
from .georeferencing import shifted
from .raster import PathLike, Raster, Request, Window, blaming, clip
from .sampling import SAMPLE_PIXELS, mosaic, spread_windows, windows_with_data
from .scale import scale_in_words, scale_of_values

_STRIP_PIXELS = 2**23
_PROBE_PIXELS = 2**19
_SENTINELS = (-9999.0, -32768.0, -99999.0)
_ALTERNATIVES = {"amplitude": "intensity or db", "intensity": "amplitude or db", "db": "amplitude or intensity"}


def read(
    path: PathLike,
    *,
    scale: str | None = None,
    looks: float | None = None,
    band: Band | None = None,
    variable: str | None = None,
    nodata: float | None = None,
    look_direction: str | None = None,
) -> SarImage:
    """Read an image file or a PolSARpro folder. The format is recognised by content.

    Args:
        scale: What real values are: `amplitude`, `intensity` or `db`; `complex` joins pairs of bands. By default
            the metadata says, or else the values, and a guess comes with a warning.
        looks: The number of looks, if known.
        band: One band or several, by name or by number from 1: `"VV"`, `2`, `"1,2"`.
        variable: The array to read from a NetCDF, HDF5, MATLAB or .npz file.
        nodata: A value that marks no data, besides the file's own marks. NaN keeps zero borders as data.
        look_direction: Where shadows point in the picture: `up`, `right`, `down` or `left`.
    """
    return ImageFile(
        path, scale=scale, looks=looks, band=band, variable=variable, nodata=nodata, look_direction=look_direction
    ).read()


def open_image(path: PathLike, **options: Any) -> "ImageFile":
    """Open an image of any size, to read it in windows. The options are those of `read`."""
    return ImageFile(path, **options)


class ImageFile:
    """An image on disk. It holds no open file and no pixels, and can be pickled and shared between threads.

    Attributes:
        shape: Height and width.
        bands: How many bands `read` returns.
        band_names: Their names, where the file has any.
        dtype: The type of the stored values.
        scale: As in `SarImage`, like `looks`, `georeferencing`, `metadata` and `look_direction`.
        scale_source: `given`, `file`, `values`, or `assumed` if the values leave doubt.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        scale: str | None = None,
        looks: float | None = None,
        band: Band | None = None,
        variable: str | None = None,
        nodata: float | None = None,
        look_direction: str | None = None,
    ) -> None:
        scale = scale and scale.lower()
        require_choice("scale", scale, (*SCALES, None))
        require_choice("look_direction", look_direction, (*LOOK_DIRECTIONS, None))
        require(looks is None or 0 < looks < math.inf, f"looks must be positive, not {looks}")
        self.path = Path(path)
        self._location = self.path.absolute()  # a worker has another current folder
        self._request = Request(variable, band if isinstance(band, str) else None)
        self._keep_zeros = nodata is not None and math.isnan(nodata)
        self._marks = [] if nodata is None or self._keep_zeros else [nodata]
        self._paired = False
        self._chosen: list[int] | None = None
        with blaming(self.path):
            self._raster = open_raster(self.path, self._request)
            self._arrange_bands(scale, band)
            self.scale, self.scale_source = self._decide_scale(scale)
        raster = self._raster
        self.format, self.shape, self.bands, self.dtype = raster.format, raster.shape, raster.bands, raster.dtype
        self.band_names, self.georeferencing, self.metadata = list(raster.names), raster.georeferencing, raster.metadata
        self.looks = looks or raster.looks or (1.0 if self.scale == "complex" else None)
        self.look_direction = look_direction or raster.look_direction

    def read(self, window: Window | None = None) -> SarImage:
        """The whole image, or a window `(rows, columns)` of slices, which equals the same crop of the whole."""
        with blaming(self.path):
            rows, columns = window = clip(window, self.shape)
            stored = self._raster.read(window)
            values = self._values(stored)
            if not self._keep_zeros and (np.asarray(stored) == 0).all(0).any():
                if stored.shape[1:] == self.shape and "_fill" not in vars(self):
                    self._fill = self._find_fill(self._strips(stored))
                np.copyto(values, np.nan, where=self._fill.mask(window))
        return replace(self._image(values), georeferencing=shifted(self.georeferencing, rows.start, columns.start))

    def sample(self) -> SarImage:
        """The image if it is small; else a mosaic of full-resolution windows with data, of about 2 megapixels."""
        if math.prod(self.shape) <= SAMPLE_PIXELS:
            return self.read()
        with blaming(self.path):
            return self._image(self._mosaic(SAMPLE_PIXELS))

    def nodata_share(self) -> float:
        """The share of pixels with no data; for a large scene, an estimate from windows spread over it."""
        if math.prod(self.shape) <= SAMPLE_PIXELS:
            return 1 - self.read().valid.double().mean().item()
        with blaming(self.path):
            return 1 - float(np.mean([np.isfinite(self._patch(w)).all(0) for w in spread_windows(self.shape)]))

    def _arrange_bands(self, scale: str | None, band: Band | None) -> None:
        raster = self._raster
        real = raster.dtype.kind != "c" and raster.scale != "matrix"
        if real and raster.bands % 2 == 0 and not band_tools.basis_named(raster.names):
            self._paired = "complex" in (scale, raster.scale) or band_tools.named_as_parts(raster.names)
            if raster.bands == 2 and not (self._paired or scale or raster.scale):
                self._paired = band_tools.look_like_parts(self._probe())
        if self._paired:
            raster = band_tools.as_complex(raster)
        if band is not None and raster.metadata.get("band") != band:
            self._chosen = band_tools.indices_of(band, raster)
        elif basis := band_tools.basis_named(raster.names):
            self._chosen = [list(raster.names).index(name) for name in band_tools.matrix_elements(basis)]
        elif real and raster.bands == 3 and band_tools.is_grey(self._probe(), raster.format):
            self._chosen = [1]
        self._raster = self._arranged(raster)

    def _arranged(self, raster: Raster) -> Raster:
        if self._chosen is None:
            return raster
        size, whole = math.isqrt(raster.bands), raster.scale == "matrix"
        raster = band_tools.select(raster, self._chosen)
        if (basis := band_tools.basis_named(raster.names)) and raster.names == band_tools.matrix_elements(basis):
            return replace(raster, scale="matrix", metadata=raster.metadata | {"basis": basis})
        if whole:
            on_diagonal = max(self._chosen) < size
            require(on_diagonal, f"only the first {size} bands of its matrix are intensities; choose those")
            return replace(raster, scale="intensity", metadata={})
        return replace(raster, scale=scale_in_words(*raster.names) or raster.scale)

    def _decide_scale(self, given: str | None) -> tuple[str, str]:
        raster = self._raster
        if raster.dtype.kind == "c":
            return "complex", "file"
        require(given != "complex", "complex pixels need pairs of real and imaginary bands; give another scale")
        if "matrix" in (given, raster.scale):
            require(raster.bands in (4, 9), f"a polarimetric matrix has 4 or 9 bands, not {raster.bands}")
            return "matrix", "file" if raster.scale == "matrix" else "given"
        eight_bits = raster.dtype == np.uint8 and not raster.factors
        values = np.zeros((1, 1, 1)) if eight_bits else self._probe()
        if (lowest := values.min(initial=0, where=np.isfinite(values))) in _SENTINELS or lowest < -1e38:
            warn(f"the untagged value {lowest:g} was taken for no data")
            self._marks.append(float(lowest))
            values[values == lowest] = np.nan
        if given:
            return given, "given"
        scale, certain = scale_of_values(values, values.dtype if raster.factors else raster.dtype)
        if raster.scale and not (certain and scale != raster.scale):
            return raster.scale, "file"
        if raster.scale:
            warn(f"the metadata says {raster.scale}, but the values are mostly negative, so they were taken for dB")
        elif not certain and raster.legend is None and np.isfinite(values).any():
            word = "dB" if scale == "db" else scale
            warn(f"assumed that the pixels are {word}; if not, pass --scale {_ALTERNATIVES[scale]}")
        return scale, "values" if certain else "assumed"

    def _probe(self) -> np.ndarray:
        """Enough values to tell what they are."""
        if math.prod(self._raster.shape) <= SAMPLE_PIXELS:
            return self._patch(clip(None, self._raster.shape))
        return self._mosaic(_PROBE_PIXELS)

    def _mosaic(self, pixels: int) -> np.ndarray:
        shape = self._raster.shape
        lit = (self._lit(strip) for strip in self._strips())
        return mosaic(self._patch, shape, windows_with_data(lit, shape), pixels)

    def _lit(self, stored: np.ndarray) -> np.ndarray:
        """`(h, w)`, true where a pixel has data and is not zero."""
        lit = np.asarray(stored.any(0))
        return lit & np.isfinite(self._values(stored)).all(0) if lit.any() else lit

    def _patch(self, window: Window) -> np.ndarray:
        """A window whose zero fill is judged from the window alone, which spares a pass over the scene."""
        stored = self._raster.read(window)
        values, shape = self._values(stored), (stored.shape[1], stored.shape[2])
        if not self._keep_zeros:
            fill = find_fill([np.asarray(stored)], shape, stored.dtype == np.uint8)
            np.copyto(values, np.nan, where=fill.mask(clip(None, shape)))
        return values

    def _values(self, stored: np.ndarray) -> np.ndarray:
        """Stored values as float32 or complex64, with NaN wherever the file or the user marks no data."""
        raster, plain = self._raster, np.asarray(stored)
        values = plain.astype(np.complex64 if plain.dtype.kind == "c" else np.float32, order="C")
        if raster.factors:
            values *= np.array(raster.factors, np.float32)[:, None, None]
            values += np.array(raster.offsets, np.float32)[:, None, None]
        tag = [] if raster.nodata is None or (self._keep_zeros and raster.nodata == 0) else [raster.nodata]
        for mark in (*tag, *self._marks):
            marked = plain == float(mark)
            # A zero beside the diagonal of a matrix is a value like any other.
            np.copyto(values, np.nan, where=marked.all(0) if raster.scale == "matrix" else marked)
        if plain.dtype.kind in "fc":
            np.copyto(values, np.nan, where=~np.isfinite(values))
        if np.ma.isMaskedArray(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        return values

    def _image(self, values: np.ndarray) -> SarImage:
        name = self._location.resolve().name if self.path.name in ("", "..") else self.path.name
        pixels = torch.from_numpy(values)
        return SarImage(pixels, self.scale, self.looks, None, dict(self.metadata), name, self.look_direction)

    def _strips(self, stored: np.ndarray | None = None) -> Iterator[np.ndarray]:
        height, width = self._raster.shape
        for rows, _ in strips(height, 2 ** max(0, int(math.log2(_STRIP_PIXELS / width)))):  # a power of two, like tiles
            yield np.asarray(self._raster.read((rows, slice(None))) if stored is None else stored[:, rows])

    def _find_fill(self, parts: Iterator[np.ndarray]) -> ZeroFill:
        return find_fill(parts, self.shape, self._raster.dtype == np.uint8)

    @cached_property
    def _fill(self) -> ZeroFill:
        return self._find_fill(self._strips())

    @cached_property
    def _raster(self) -> Raster:
        """The file, opened again after pickling."""
        raster = open_raster(self._location, self._request)
        return self._arranged(band_tools.as_complex(raster) if self._paired else raster)

    def __getstate__(self) -> dict[str, Any]:
        if math.prod(self.shape) > SAMPLE_PIXELS and not self._keep_zeros:
            with blaming(self.path):
                _ = self._fill  # one pass here, rather than one in every worker
        return {name: value for name, value in vars(self).items() if name != "_raster"}

    def __repr__(self) -> str:
        return f"ImageFile({str(self.path)!r}, {(self.bands, *self.shape)}, scale={self.scale!r})"
