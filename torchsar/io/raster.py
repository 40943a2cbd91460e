"""What every format's reader returns: a description of the pixels, and a way to fetch some of them."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import TorchsarError, require
from ..image import Georeferencing
from ..legend import Legend
from ..strips import Window as Window

PathLike = str | os.PathLike[str]
Slicer = Callable[[tuple[Any, ...]], np.ndarray]
"""Indexes a stored array with integers and slices."""

UNLABELLED = -(2**31)
"""What `read_labels` returns where a file has no data."""

BLANK = UNLABELLED + 1
"""Stands in for that where labels leave a pixel blank, as opposed to ignoring it or not reaching it."""

LONGEST_SIDE = 2**24
MOST_PIXELS = 2**36
MOST_BANDS = 1024


class Elsewhere(TorchsarError):
    """Labels or a mask do not touch the image."""


@dataclass(frozen=True)
class Request:
    """What a reader needs to know about the caller's wishes."""

    variable: str | None = None
    band: str | None = None
    labels: bool = False
    date: str | None = None


@dataclass(frozen=True)
class Raster:
    """A file's pixels as they are stored. It holds no open file.

    Attributes:
        fetch: Takes band indices, rows and columns, and returns `(C, h, w)`, which the caller must not change.
            Pixels under a mask or an alpha band come as a masked array.
        names: One per band, or none. A band without a name has the empty one.
        nodata: The file's no-data tag, as a stored value.
        factors, offsets: Per band, if stored values are packed: the value is `stored * factor + offset`.
        scale: Set only if the format or the metadata settles it.
        units, dtypes: Per band, if known; bands without `dtypes` all have `dtype`.
        angle: Takes rows and columns, and returns the incidence angle `(h, w)` in degrees.
        metadata: The file's own tags, which may have any name.
        calibrated: Whether the reader computes the values, so that no other scale can be right.
        pages: The number of images in the file that it is the first of.
        palette: The colour of each value, for labels that are a palette's indices.
        classes: The colours that blurred labels were brought back to.
    """

    format: str
    shape: tuple[int, int]
    bands: int
    dtype: np.dtype
    fetch: Callable[[Sequence[int], slice, slice], np.ndarray]
    names: Sequence[str] = ()
    nodata: float | None = None
    factors: Sequence[float] = ()
    offsets: Sequence[float] = ()
    scale: str | None = None
    looks: float | None = None
    look_direction: str | None = None
    georeferencing: Georeferencing | None = None
    legend: Legend | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    units: Sequence[str] = ()
    dtypes: Sequence[np.dtype] = ()
    angle: Callable[[slice, slice], np.ndarray] | None = None
    calibrated: bool = False
    pages: int = 1
    palette: Sequence[Sequence[int]] = ()
    classes: Sequence[Sequence[int]] = ()

    def __post_init__(self) -> None:
        height, width = self.shape
        size = f"{self.bands} x {height} x {width}"
        require(self.dtype.kind in "biufc", f"it holds {self.dtype} values; an image needs numbers")
        require(min(self.bands, height, width) > 0, f"it has no pixels: its size is {size}")
        if max(self.shape) > LONGEST_SIDE or height * width > MOST_PIXELS or self.bands > MOST_BANDS:
            raise TorchsarError(f"it claims an absurd size, {size}; its header is probably damaged")

    def read(self, window: Window | None = None) -> np.ndarray:
        """Every band of a window."""
        rows, columns = clip(window, self.shape)
        require_memory((self.bands, rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        return self.fetch(range(self.bands), rows, columns)

    def dtype_of(self, band: int) -> np.dtype:
        """The type of one band."""
        return self.dtypes[band] if self.dtypes else self.dtype


Step = Callable[[Raster], Raster]


def image_axes(shape: Sequence[int]) -> tuple[int, int]:
    """The rows' and columns' axes of `(H, W)`, `(C, H, W)` or `(H, W, C)`. The bands are on the shorter outer axis."""
    axes = list(range(len(shape)))
    while len(axes) > 3 and (spare := [axis for axis in axes if shape[axis] == 1]):
        axes.remove(spare[0])
    require(len(axes) in (2, 3), f"an image has 2 or 3 dimensions, and this array's shape is {tuple(shape)}")
    if len(axes) == 3:
        axes.pop(0 if shape[axes[0]] <= shape[axes[2]] else 2)
    return axes[0], axes[1]


def from_array(
    format: str, shape: Sequence[int], dtype: Any, take: Slicer, axes: tuple[int, int] | None = None, **details: Any
) -> Raster:
    """A raster whose rows and columns lie on `axes`, by default `image_axes`. All other axes make up its bands."""
    down, across = axes or image_axes(shape)
    others = [1 if axis in (down, across) else size for axis, size in enumerate(shape)]

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        def layer(band: int) -> np.ndarray:
            index: list[Any] = list(map(int, np.unravel_index(band, others)))
            index[down], index[across] = rows, columns
            return take(tuple(index)) if down < across else take(tuple(index)).T

        return np.stack([layer(band) for band in bands])

    return Raster(format, (shape[down], shape[across]), math.prod(others), np.dtype(dtype), fetch, **details)


def masking(raster: Raster, missing: Callable[[np.ndarray, slice, slice], np.ndarray]) -> Raster:
    """The raster without the pixels where `missing(stored, rows, columns)` is true."""

    def fetch(bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        stored = raster.fetch(bands, rows, columns)
        marked = missing(np.asarray(stored), rows, columns)
        return np.ma.masked_array(np.asarray(stored), np.ma.getmaskarray(stored) | marked) if marked.any() else stored

    return replace(raster, fetch=fetch)


def joined(parts: Sequence[np.ndarray], axis: int = 0) -> np.ndarray:
    """`np.concatenate` that keeps masks."""
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts, axis)


def clip(window: Window | None, shape: tuple[int, int]) -> Window:
    """A window with explicit bounds inside the image, by NumPy's rules for slices."""
    rows, columns = (range(size)[part] for part, size in zip(window or (slice(None),) * 2, shape, strict=True))
    require(
        rows and columns and rows.step == columns.step == 1,
        f"the window {window} must have no step, and overlap the {shape[0]} x {shape[1]} image",
    )
    return slice(rows.start, rows.stop), slice(columns.start, columns.stop)


def head_of(path: Path) -> bytes:
    """A file's first 1024 bytes."""
    require(path.is_file() or not path.exists(), "it is not a regular file; save it to disk first")
    with path.open("rb") as stream:
        return stream.read(1024)


def envi_header(path: Path) -> Path | None:
    """The ENVI header beside a raw file: `NAME.img.hdr` or `NAME.hdr`."""
    names = (f"{stem}{suffix}" for stem in (path.name, path.stem) for suffix in (".hdr", ".HDR"))
    header = next((header for name in names if (header := path.with_name(name)).is_file()), None)
    if header is not None and not head_of(header).startswith(b"ENVI"):
        raise TorchsarError(
            f"its header {header.name} does not begin with ENVI; save it as plain text with no byte-order mark"
        )
    return header


@lru_cache(maxsize=4)
def recent(load: Callable[..., Any], *arguments: Any) -> Any:
    """`load(*arguments)`, remembered briefly: windows of one file decode it once, and many open files cost nothing."""
    return load(*arguments)


def require_memory(shape: Sequence[int], dtype: Any, remedy: str = "read it in windows, with io.open_image") -> None:
    """Refuse an array that would not fit, with the copies that converting it takes, in this machine's memory."""
    size = math.prod(map(int, shape)) * max(np.dtype(dtype).itemsize, 4)
    if size > 2**27 and size > _memory() / 3:
        raise TorchsarError(
            f"its {' x '.join(map(str, shape))} values need {size / 1e9:,.1f} GB, too much to hold at once; {remedy}"
        )


def _memory() -> float:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16e9]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdecimal():
        limits.append(int(limit))
    return min(limits)


def silence(category: type[Warning], message: str) -> None:
    """Ignore one warning of a library for good. `warnings.catch_warnings` is not safe among threads."""
    if not any(getattr(text, "pattern", None) == message for _, text, *_ in warnings.filters):
        warnings.filterwarnings("ignore", message, category)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a one-line error that begins with its name."""
    try:
        with np.errstate(all="ignore"):  # stored values may be any bit pattern
            yield
    except TorchsarError as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise type(error)(" ".join(f"{path}: {error}".splitlines())) from error
    except FileNotFoundError as error:
        raise TorchsarError(f"{error.filename or path}: no such file or folder; check the path") from error
    except PermissionError as error:
        raise TorchsarError(f"{error.filename or path}: permission denied; make it readable") from error
    except Warning:
        raise  # the caller asked for warnings as errors
    except Exception as error:  # GDAL, HDF5, Pillow, SciPy and zlib each fail in their own ways on damaged files
        cause = " ".join(str(error.__cause__ or error).split())[:200] or type(error).__name__
        cause = f"{cause} is missing" if isinstance(error, KeyError) else cause
        raise TorchsarError(f"{path}: it is damaged or truncated ({cause}); get a fresh copy") from error
