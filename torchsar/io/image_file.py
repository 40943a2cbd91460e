"""Reading an image, whole or in windows, with its bands, its scale and its no-data pixels worked out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import TorchsarError, require, require_choice, require_number, warn
from ..image import LOOK_DIRECTIONS, SCALES, SarImage
from ..polarimetry import polarisation
from .arrangement import arrange
from .bands import Band
from .decoding import Decoder
from .fill import ZeroFill
from .formats import Source, is_path, name_of, open_raster
from .georeferencing import shifted
from .masks import mask_for, within
from .products import files_of
from .raster import Raster, Request, Window, blaming, clip
from .sampling import SAMPLE_PIXELS, mosaic, spread_windows
from .scale import Guess, decibel_factor, guess_scale

_SENTINELS = (-9999.0, -32768.0, -99999.0)
_ALTERNATIVES = {"amplitude": "intensity or db", "intensity": "amplitude or db", "db": "amplitude or intensity"}


def read(
    path: Source,
    *,
    scale: str | None = None,
    looks: float | None = None,
    band: Band | None = None,
    variable: str | None = None,
    nodata: float | None = None,
    look_direction: str | None = None,
    date: str | int | None = None,
    factor: float | None = None,
    mask: Source | None = None,
) -> SarImage:
    """Read an image file, a product, an array, or an xarray object. The format is recognised by content.

    Args:
        scale: What real values are: `amplitude`, `intensity` or `db`; `complex` joins pairs of bands. By default
            the metadata says, or else the name or the values, and a guess comes with a warning.
        looks: The number of looks, if known.
        band: One band or several, by name or by number from 1: `"VV"`, `2`, `"1,2"`.
        variable: The array to read from a NetCDF, HDF5, Zarr, MATLAB or .npz file, or an xarray `Dataset`.
        nodata: A value that marks no data, besides the file's own marks. NaN keeps zero borders as data.
        look_direction: Where shadows point in the picture: `up`, `right`, `down` or `left`.
        date: The step of a time axis: `"2024-01-13"`, or its number from 1.
        factor: What the values are multiplied by: 0.01 for decibels that were stored times 100.
        mask: A raster or polygons, or a folder of them. Pixels where it is zero or empty become no data.
    """
    options = {"band": band, "variable": variable, "nodata": nodata, "date": date, "factor": factor, "mask": mask}
    return ImageFile(path, scale=scale, looks=looks, look_direction=look_direction, **options).read()  # type: ignore[arg-type]


def open_image(path: Source, **options: Any) -> "ImageFile":
    """Open an image of any size, to read it in windows. The options are those of `read`."""
    return ImageFile(path, **options)


def open_images(paths: Iterable[Path], **options: Any) -> dict[Path, "ImageFile | TorchsarError"]:
    """Each file, or the reason why it does not open. Files of one kind get one scale: that which most seem to have."""
    opened: dict[Path, ImageFile | TorchsarError] = {}
    kinds: dict[object, list[ImageFile]] = defaultdict(list)
    for path in paths:
        try:
            file: ImageFile = _UndecidedFile(path, **options)
        except TorchsarError as error:
            opened[path] = error
            continue
        opened[path] = file
        if file.scale_source == "assumed":
            kinds[file.format, file.dtype, file.bands].append(file)
    for files in kinds.values():
        (scale, most), *others = Counter(file.scale for file in files).most_common()
        outvoted = [file for file in files if file.scale != scale and not file._guess.firm]
        if outvoted and most > others[0][1]:
            warn(
                f"{len(outvoted)} of {len(files)} files of one kind, such as {outvoted[0].path.name}, look like "
                f"{outvoted[0].scale} and were read as {scale} like the others; if they differ, run them apart"
            )
            for file in outvoted:
                file.scale = scale
    examples = {file.scale: file.path.name for files in kinds.values() for file in files}
    if len(examples) > 1:
        guesses = " and ".join(f"{name} for {scale}" for scale, name in examples.items())
        warn(f"the files were not all read alike: took {guesses}; if they are of one kind, pass --scale")
    for file in {(f.scale, f.scale_source, f._blank): f for f in opened.values() if isinstance(f, ImageFile)}.values():
        ImageFile._announce_scale(file)
    return opened


class ImageFile:
    """An image on disk. It holds no open file and no pixels, and can be pickled and shared between threads.

    Attributes:
        shape: Height and width.
        bands: How many bands `read` returns, of the file's `stored_bands`.
        band_names: Their names, where the file has any.
        legend: The classes, if it is a label file that torchsar wrote.
        dtype: The type of the stored values.
        scale: As in `SarImage`, like `looks`, `georeferencing`, `metadata` and `look_direction`.
        scale_source: `given`, `file`, `name`, `values`, or `assumed` if the values leave doubt.
    """

    def __init__(
        self,
        path: Source,
        *,
        scale: str | None = None,
        looks: float | None = None,
        band: Band | None = None,
        variable: str | None = None,
        nodata: float | None = None,
        look_direction: str | None = None,
        date: str | int | None = None,
        factor: float | None = None,
        mask: Source | None = None,
    ) -> None:
        scale = scale and scale.lower()
        require_choice("scale", scale, (*SCALES, None))
        require_choice("look_direction", look_direction, (*LOOK_DIRECTIONS, None))
        require(looks is None or 0 < looks < math.inf, f"looks must be positive, not {looks}")
        require_number("factor", factor, above=0, optional=True)
        self.path = name_of(path)
        self._source = self.path.absolute() if is_path(path) else path  # a worker has another current folder
        self._request = Request(variable, band if isinstance(band, str) else None, date=(date and str(date)) or None)
        keep_zeros = nodata is not None and math.isnan(nodata)
        self._decoder = Decoder(() if nodata is None or keep_zeros else (nodata,), keep_zeros, factor or 1.0)
        with blaming(self.path):
            stored = open_raster(self.path if is_path(path) else path, self._request)
            require(date is None or "date" in stored.metadata, "it has no time axis; leave out --date")
            self._steps = arrange(stored, self._decoder, scale, band)
            raster = self._raster = reduce(lambda raster, step: step(raster), self._steps, stored)
            self.band_names = list(raster.names)
            if stored.bands == 1 and not any(raster.names) and (channel := polarisation(self.path.stem)):
                self.band_names = [channel]
            self.legend = raster.legend
            self._blank = raster.legend is not None  # nothing to guess the scale of
            self._guess = self._decide_scale(scale, factor)
            self.scale, self.scale_source, _ = self._guess
            self.format, self.shape, self.bands, self.dtype = raster.format, raster.shape, raster.bands, raster.dtype
            self.stored_bands, self.georeferencing, self.metadata = stored.bands, raster.georeferencing, raster.metadata
            self.looks = looks or raster.looks or (1.0 if self.scale == "complex" else None)
            self.look_direction = look_direction or raster.look_direction
            self._mask = None if mask is None else mask_for(self.path, mask)
            _ = self._inside  # a mask that does not fit is refused now
        self._announce_scale()

    @property
    def name(self) -> str:
        """The file's name."""
        return self._source.resolve().name if self.path.name in ("", "..") else self.path.name  # type: ignore[union-attr]

    @property
    def files(self) -> list[Path]:
        """The files that the pixels depend on."""
        return [file for source in (self._source, self._mask) if isinstance(source, Path) for file in files_of(source)]

    def read(self, window: Window | None = None) -> SarImage:
        """The whole image, or a window `(rows, columns)` of slices, which equals the same crop of the whole."""
        with blaming(self.path):
            rows, columns = window = clip(window, self.shape)
            raster = self._inside
            stored = raster.read(window)
            values = self._decoder.values(raster, stored)
            if self._decoder.seeks_fill(raster) and (np.asarray(stored) == 0).all(0).any():
                if stored.shape[1:] == self.shape and "_fill" not in vars(self):
                    self._fill = self._decoder.fill(raster, stored)
                np.copyto(values, np.nan, where=self._fill.mask(window))
            image = self._image(values, raster.angle and raster.angle(rows, columns))
        return replace(image, georeferencing=shifted(self.georeferencing, rows.start, columns.start))

    def sample(self) -> SarImage:
        """The image if it is small; else a mosaic of full-resolution windows with data, of about 2 megapixels."""
        if math.prod(self.shape) <= SAMPLE_PIXELS:
            return self.read()
        raster = self._inside

        def patch(window: Window) -> np.ndarray:
            values = self._decoder.patch(raster, window)
            # The angle rides along as one more band. Where it is unknown, the pixels are still data.
            return np.concatenate([values, np.nan_to_num(raster.angle(*window))[None]]) if raster.angle else values

        with blaming(self.path):
            values = mosaic(patch, self.shape, self._decoder.search(raster))
        angle = np.where(values[-1] == 0, np.nan, values[-1].real) if raster.angle else None
        return self._image(values[: self.bands], angle)

    def nodata_share(self) -> float:
        """The share of pixels with no data; for a large scene, an estimate from windows spread over it."""
        if math.prod(self.shape) <= SAMPLE_PIXELS:
            return 1 - self.read().valid.double().mean().item()
        with blaming(self.path):
            patches = (self._decoder.patch(self._inside, window) for window in spread_windows(self.shape))
            return 1 - float(np.mean([np.isfinite(patch).all(0) for patch in patches]))

    def _decide_scale(self, given: str | None, factor: float | None) -> Guess:
        raster = self._raster
        if raster.dtype.kind == "c":
            return Guess("complex", "file")
        require(given != "complex", "complex pixels need pairs of real and imaginary bands; give another scale")
        if "matrix" in (given, raster.scale):
            require(raster.bands in (4, 9), f"a polarimetric matrix has 4 or 9 bands, not {raster.bands}")
            return Guess("matrix", "file" if raster.scale == "matrix" else "given")
        packed = bool(raster.factors or factor)
        values = np.ones((1, 1, 1)) if raster.dtype == np.uint8 and not packed else self._decoder.probe(raster)
        if (lowest := values.min(initial=0, where=np.isfinite(values))) < 0:
            mark = float(lowest) if factor is None else round(float(lowest) / factor)
            if mark in _SENTINELS or mark < -1e38:
                warn(f"the untagged value {mark:g} was taken for no data")
                self._decoder = replace(self._decoder, marks=(*self._decoder.marks, mark))
                values[values == lowest] = np.nan
        self._blank |= not np.isfinite(values).any()
        names, placed = [self.path.name, *self.band_names], raster.georeferencing is not None
        dtype = values.dtype if packed else raster.dtype
        guess = Guess(given, "given") if given else guess_scale(values, dtype, raster.scale, names, placed)
        if raster.scale and guess.source == "values":
            warn(f"the metadata says {raster.scale}, but the values are mostly negative, so they were taken for dB")
        if guess.scale == "db" and not packed and (found := decibel_factor(values)) != 1:
            warn(f"the values were taken for scaled dB, stored times {1 / found:g}; if not, pass --factor")
            self._decoder = replace(self._decoder, factor=found)
        return guess

    def _announce_scale(self) -> None:
        if self.scale_source in ("assumed", "name") and not self._blank:
            word, why = "dB" if self.scale == "db" else self.scale, ", as the name says" * (self.scale_source == "name")
            warn(f"assumed that the pixels are {word}{why}; if not, pass --scale {_ALTERNATIVES[self.scale]}")

    def _image(self, values: np.ndarray, angle: np.ndarray | None) -> SarImage:
        pixels, degrees = torch.from_numpy(values), None if angle is None else torch.from_numpy(angle)
        known = dict(self.metadata), self.name, self.look_direction, self.band_names
        return SarImage(pixels, self.scale, self.looks, None, *known, degrees)

    @cached_property
    def _fill(self) -> ZeroFill:
        return self._decoder.fill(self._raster)

    @cached_property
    def _raster(self) -> Raster:
        """The file, opened again after pickling."""
        return reduce(lambda raster, step: step(raster), self._steps, open_raster(self._source, self._request))

    @cached_property
    def _inside(self) -> Raster:
        """The same, with no data outside the mask."""
        return self._raster if self._mask is None else within(self._raster, self._mask, self)

    def __getstate__(self) -> dict[str, Any]:
        if math.prod(self.shape) > SAMPLE_PIXELS and self._decoder.seeks_fill(self._raster):
            with blaming(self.path):
                _ = self._fill  # one pass here, rather than one in every worker
        return {name: value for name, value in vars(self).items() if name not in ("_raster", "_inside")}

    def __repr__(self) -> str:
        return f"ImageFile({str(self.path)!r}, {(self.bands, *self.shape)}, scale={self.scale!r})"


class _UndecidedFile(ImageFile):
    """A file whose scale is announced once the others of its kind are known."""

    def _announce_scale(self) -> None:
        pass
