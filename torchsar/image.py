"""An image with what is known about it, and its conversion to what models take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from . import display, polarimetry
from .component import inspectable
from .coordinates import Georeferencing as Georeferencing
from .coordinates import labelled_array
from .errors import TorchsarError, require, require_choice, warn

SCALES = ("amplitude", "intensity", "db", "complex", "matrix")
LOOK_DIRECTIONS = ("up", "right", "down", "left")
"""Where the radar looks in the picture, which is where shadows point. `rot90` by the index gives `up`."""


@dataclass(repr=False, eq=False)
class SarImage(display.Displayable):
    """One radar or sonar image.

    Attributes:
        pixels: `(C, H, W)` in `scale`, NaN where there is no data. An array or `(H, W)` is accepted too.
        scale: `amplitude`, `intensity`, `db`, `complex`, or `matrix`. A `d` x `d` polarimetric matrix takes
            `d * d` real bands: its diagonal, then the real and imaginary part of each element above it.
        looks: The number of looks, if the file or the user gave it.
        georeferencing: Copied to every output.
        metadata: The file's own tags. For a matrix, `basis` is `T3`, `C3` or `C2`.
        name: The file's name.
        look_direction: One of `LOOK_DIRECTIONS`, if known.
        band_names: One for each band, or none. Models find their bands by them.
        incidence_angle: `(H, W)` in degrees, if the product has it.
        position: For part of a scene: each pixel's row and column there, as shares of the scene's sides. Both
            broadcast to `(H, W)`.
    """

    pixels: Tensor
    scale: str = "intensity"
    looks: float | None = None
    georeferencing: Georeferencing | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    name: str = "image"
    look_direction: str | None = None
    band_names: Sequence[str] = ()
    incidence_angle: Tensor | None = None
    position: tuple[Tensor, Tensor] | None = None

    def __post_init__(self) -> None:
        pixels = _as_float(self.pixels)
        require(pixels.ndim in (2, 3), f"an image is (C, H, W) or (H, W), not {tuple(pixels.shape)}")
        self.pixels = pixels if pixels.ndim == 3 else pixels[None]
        self.scale = "complex" if pixels.is_complex() else self.scale
        require_choice("scale", self.scale, SCALES)
        require(self.scale != "complex" or pixels.is_complex(), "the scale is complex but the pixels are real")
        require_choice("look_direction", self.look_direction, (*LOOK_DIRECTIONS, None))
        require(self.looks is None or 0 < self.looks < math.inf, f"looks must be positive, not {self.looks}")
        # `dataclasses.replace` may change the bands and leave the names, which then say nothing.
        named = len(self.band_names) == len(self.pixels) and any(self.band_names)
        self.band_names = tuple(self.band_names) if named else ()

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return self.pixels.shape[1], self.pixels.shape[2]

    @property
    def valid(self) -> Tensor:
        """`(H, W)`, true where every band has data."""
        if self.pixels.is_cpu and self.pixels.dtype in (torch.float32, torch.complex64) and inspectable(self.pixels):
            return torch.from_numpy(np.isfinite(self.pixels.numpy(force=True)).all(0))  # ten times as fast
        return self.pixels.isfinite().all(0)

    @property
    def intensity_names(self) -> tuple[str, ...]:
        """The names of the bands of `intensity`, or none."""
        return tuple(self.band_names[: math.isqrt(len(self.pixels)) if self.scale == "matrix" else None])

    def intensity(self) -> Tensor:
        """Linear intensity `(C, H, W)`: the power of complex pixels, or the diagonal of a matrix."""
        pixels = self.pixels
        if self.scale == "db":
            return torch.where(pixels.isfinite(), 10 ** (pixels / 10), torch.nan)
        if self.scale == "matrix":
            return diagonal(pixels).clamp_min(0)
        if self.scale == "complex":
            return power(pixels)
        pixels = without_negatives(pixels, self.scale)
        return pixels.square() if self.scale == "amplitude" else pixels

    def convert(self, variable: str) -> Tensor:
        """The pixels `(C, H, W)` as a model takes them: `intensity`, `complex` or `matrix`."""
        if variable == "intensity":
            return self.intensity()
        if variable == "matrix" and self.scale == "complex":
            return outer_product(polarimetry.scattering_vector(self.pixels, self.band_names))
        require(self.scale == variable, _NEEDS[variable])
        # A model sees bare matrices, so they are always in one basis.
        return polarimetry.coherency_of(self.in_own_basis()) if self.metadata.get("basis") == "C3" else self.pixels

    def in_own_basis(self) -> Tensor:
        """A matrix as `metadata["basis"]` defines it. Terms such as `HHHV` lack the factors of `sqrt(2)` in C3."""
        bare = len(self.band_names) == 9 and polarimetry.term(self.band_names[0])
        return polarimetry.weighted(self.pixels) if bare else self.pixels

    def to_xarray(self) -> Any:
        """The pixels as an `xarray.DataArray` of `(band, y, x)`, with their coordinates."""
        array = labelled_array(self.pixels, self.georeferencing, "band", self.band_names)
        if self.incidence_angle is not None:
            array = array.assign_coords(incidence_angle=(array.dims[1:], self.incidence_angle.cpu().numpy()))
        known = {"scale": self.scale, "looks": self.looks, "look_direction": self.look_direction}
        return array.assign_attrs({key: value for key, value in known.items() if value})

    def panels(self, index: int = 0) -> list[display.Panel]:
        if self.scale == "matrix" and len(self.pixels) == 9:
            return [display.composite_panel("Pauli", self.convert("matrix")[[1, 2, 0]], ("HH - VV", "HV", "HH + VV"))]
        return [display.intensity_panel("image", self.intensity().mean(0))]

    def __repr__(self) -> str:
        return f"SarImage({self.name!r}, {tuple(self.pixels.shape)}, scale={self.scale!r}, looks={self.looks})"


ImageLike = SarImage | Sequence[SarImage] | Tensor | np.ndarray
"""What models take. They take xarray objects too."""

_NEEDS = {
    "complex": "the model was fitted on complex data and this image is detected; "
    "give it complex pixels, or fit a model on detected images",
    "matrix": "the model needs polarimetric matrices; give it a PolSARpro T3, C3 or C2 folder, or complex bands",
}


def unmasked(array: np.ndarray) -> np.ndarray:
    """A masked array as floating point, with NaN for what is masked."""
    return np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)


def _as_float(pixels: Tensor | np.ndarray) -> Tensor:
    if isinstance(pixels, np.ma.MaskedArray):
        pixels = unmasked(pixels)
    if isinstance(pixels, np.ndarray):
        pixels = torch.from_numpy(np.require(pixels, pixels.dtype.newbyteorder("="), ["C", "W"]))
    return pixels if pixels.is_complex() or pixels.dtype == torch.float64 else pixels.float()


def power(pixels: Tensor) -> Tensor:
    """`|z|^2` of complex pixels, with finite gradients beside no data. Real pixels are intensity already."""
    if not pixels.is_complex():
        return pixels
    if not pixels.requires_grad:
        return pixels.real.square() + pixels.imag.square()
    valid = pixels.isfinite()
    pixels = torch.where(valid, pixels, 0)
    return torch.where(valid, pixels.real.square() + pixels.imag.square(), torch.nan)


def diagonal(matrices: Tensor) -> Tensor:
    """The powers `(..., d, H, W)` of polarimetric matrices `(..., d * d, H, W)`."""
    return matrices[..., : math.isqrt(matrices.shape[-3]), :, :]


def turned(field: Tensor, turns: int) -> Tensor:
    """`(..., H, W)` after so many quarter turns anticlockwise."""
    return field.rot90(turns, (-2, -1)) if turns else field


def outer_product(pixels: Tensor) -> Tensor:
    """Complex bands `(..., d, H, W)` as single-look matrices `(..., d * d, H, W)`; see `SarImage.scale`."""
    bands = pixels.unbind(-3)
    above = [a * b.conj() for i, a in enumerate(bands) for b in bands[i + 1 :]]
    return torch.stack([*map(power, bands), *(part for z in above for part in (z.real, z.imag))], -3)


def without_negatives(pixels: Tensor, scale: str = "intensity") -> Tensor:
    """Set to zero the few negative values that noise removal leaves, and refuse values that are in dB."""
    if not inspectable(pixels) or not (count := int((pixels < 0).sum())):
        return pixels
    finite = pixels.detach()[pixels.isfinite()]
    if not (finite < 0).any():
        return pixels  # only minus infinity, which is no data
    # Noise removal undershoots zero a little. Decibels go well below it, and never far above 100.
    deep = finite.min() < -3 and finite.max() < 100 and -finite[finite < 0].sum() > finite[finite > 0].sum() / 4
    if deep or count > 0.9 * len(finite):
        raise TorchsarError(
            f"{count / len(finite):.0%} of the values are negative, so they look like dB and not {scale}; "
            "pass --scale db (in Python, scale='db')"
        )
    warn(f"{count} negative {scale} values, as noise removal leaves them, were set to zero")
    return torch.where(pixels.isfinite(), pixels.clamp_min(0), torch.nan)


def as_list(image: ImageLike) -> Sequence[ImageLike]:
    """A list of images as it is, and anything else that a model accepts as a list of one."""
    return image if isinstance(image, list | tuple) else [image]


def as_batch(image: ImageLike, variable: str = "intensity") -> Tensor:
    """Whatever a model accepts, as `(B, C, H, W)` of `intensity`, `complex` or `matrix`.

    A bare tensor or array is linear intensity or complex, as `(B, C, H, W)`, `(C, H, W)` or `(H, W)`.
    """
    if isinstance(image, SarImage):
        return image.convert(variable)[None]
    if not isinstance(image, Tensor | np.ndarray):
        require(
            all(isinstance(item, SarImage) for item in image) and len({i.pixels.shape for i in image}) == 1,
            "a model takes a tensor, a SarImage from torchsar.read, or a list of SarImages of one size",
        )
        return torch.stack([item.convert(variable) for item in image])
    pixels = _as_float(image)
    if not 2 <= pixels.ndim <= 4:
        raise TorchsarError(f"images are (B, C, H, W), not {tuple(pixels.shape)}")
    pixels = pixels[(None,) * (4 - pixels.ndim)] if pixels.ndim < 4 else pixels
    if variable == "intensity":
        return power(pixels) if pixels.is_complex() else without_negatives(pixels)
    if variable == "matrix":
        return outer_product(pixels) if pixels.is_complex() else pixels
    require(pixels.is_complex(), _NEEDS[variable])
    return pixels
