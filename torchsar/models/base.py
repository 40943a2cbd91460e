"""What the command line, the tiler and the model file expect of a model."""

import os

import torch
from torch import Tensor

from ..component import Component
from ..errors import TorchsarError, require
from ..image import ImageLike, as_batch
from ..legend import Legend
from ..result import Labelling
from .file import save


class Model(Component):
    """A whole model, which takes images and can be saved."""

    @property
    def variable(self) -> str:
        """What it takes: `intensity`, `complex` or `matrix`."""
        return "intensity"

    @property
    def bands(self) -> int | None:
        """The number of bands it needs, or None for any."""
        return None

    @property
    def reach(self) -> int:
        """The padding, in pixels, that a tile needs for its centre to match the whole image's result."""
        return 0

    @property
    def stride(self) -> int:
        """Tiles start at multiples of this."""
        return 1

    @property
    def max_pixels(self) -> int | None:
        """The size limit of a method that needs the whole image at once; None if it can work in tiles."""
        return None

    def calibrated(self, sample: Tensor) -> "Model":
        """A model for the tiles of one scene, with levels, looks and gain fixed so that tiles agree.

        Args:
            sample: `(1, C, H, W)` in `variable`: the scene, or a mosaic of windows from all over it.
        """
        return self

    def check_size(self, height: int, width: int) -> None:
        """Refuse an image above `max_pixels`."""
        limit = self.max_pixels
        require(
            limit is None or height * width <= limit,
            f"this method needs the whole image at once and takes at most {limit or 0:,} pixels, "
            f"not {height} x {width}; crop the image or choose another method",
        )

    def check_classes(self, wanted: int | None) -> None:
        """Refuse a number of classes, asked for with `--classes`, that the model does not have."""
        legend = getattr(self, "legend", None)
        if wanted and legend and len(legend) != wanted:
            raise TorchsarError(f"this model has {len(legend)} classes, not {wanted}; leave out --classes")

    def batch(self, image: ImageLike) -> Tensor:
        """The image as `(B, C, H, W)` in `variable`. A `SarImage` is moved to the model's device."""
        pixels = as_batch(image, self.variable)
        if self.max_pixels is not None:
            self.check_size(*pixels.shape[-2:])
        return pixels if isinstance(image, Tensor) else pixels.to(self.device)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one `.safetensors` file, which `torchsar.load` reads."""
        save(self, path)


class SegmentationModel(Model):
    """A model that `torchsar segment` can run.

    Attributes:
        legend: The classes' names and file values, or None if the result brings its own.
    """

    legend: Legend | None = None

    def segment(self, image: ImageLike, generator: torch.Generator | None = None) -> Labelling:
        """Label `(B, C, H, W)` pixels, a `SarImage`, or a list of `SarImage`s of one size."""
        raise NotImplementedError
