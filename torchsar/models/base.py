"""What the command line, the tiler and the model file expect of a model."""

import os
from typing import Any, Self

import torch
from torch import Tensor

from ..component import Component
from ..errors import Doubt, TorchsarError, require
from ..gain import GAINS, without_gain
from ..image import LOOK_DIRECTIONS, ImageLike, SarImage, as_batch, as_list, diagonal
from ..lattice import block_mean
from ..legend import Legend
from ..result import Labelling
from .file import save
from .inputs import FittedOn, as_images, matched


class Model(Component):
    """A whole model, which takes images and can be saved.

    Attributes:
        legend: The classes' names and file values. None if it has no classes, or each result brings its own.
        gain: What the intensity is divided by first: each image's `median` or `mean`, a number, or nothing.
        look_direction: For a model that knows where shadows fall: the look direction of images that do not
            state their own. They are turned to look `up`, and the result is turned back.
        multilook: Its parts work on the means of blocks of this side, and the result is interpolated.
        fitted_on: What `fit` recorded of its images. Their bands are found by name in the images that it is given.
    """

    legend: Legend | None = None
    gain: str | float | None = None
    look_direction: str | None = None
    multilook: int = 1
    fitted_on: FittedOn | None = None

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed.fitted_on = self.fitted_on
        return changed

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

    @property
    def one_target(self) -> bool:
        """Whether a class `target` is a chip's one object, and not any number of them."""
        return True

    def given(self, image: SarImage) -> "Model":
        """A model that knows this image's band names, angles and positions, for `calibrated` to use."""
        return self

    def doubts(self, image: SarImage) -> list[Doubt]:
        """What is unsure about the classes that it finds in an image."""
        return []

    def calibrated(self, sample: Tensor) -> "Model":
        """A model for the tiles of one scene, with levels, looks and gain fixed so that tiles agree.

        `sample` is `(1, C, H, W)` in `variable`: the scene, or a mosaic of windows from all over it.
        """
        return self

    def check_size(self, height: int, width: int) -> None:
        """Refuse an image above `max_pixels`."""
        if (limit := self.max_pixels) is not None and height * width > limit:
            cause = f"this method needs the whole image at once and takes at most {limit:,} pixels"
            raise TorchsarError(f"{cause}, not {height} x {width}; crop the image or choose another method")

    def check_classes(self, wanted: int | None) -> None:
        """Refuse a number of classes, asked for with `--classes`, that the model does not have."""
        if wanted and self.legend and len(self.legend) != wanted:
            raise TorchsarError(f"this model has {len(self.legend)} classes, not {wanted}; leave out --classes")

    def matched(self, image: SarImage) -> SarImage:
        """The image with the bands that the model was fitted on, in their order."""
        return image if self.fitted_on is None else matched(image, self.fitted_on, self.variable, self.bands)

    def batch(self, image: ImageLike) -> Tensor:
        """The image as `(B, C, H, W)` in `variable`. A `SarImage` is moved to the model's device."""
        if not isinstance(image, Tensor):
            items = [self.matched(item) if isinstance(item, SarImage) else item for item in as_list(as_images(image))]
            image = items if isinstance(image, list | tuple) else items[0]  # type: ignore[assignment]
        pixels = as_batch(image, self.variable)
        self.check_size(*pixels.shape[-2:])
        return pixels if isinstance(image, Tensor) else pixels.to(self.device)

    def normalised(self, pixels: Tensor) -> Tensor:
        """`(B, C, H, W)` pixels without their gain: what the model's parts are given."""
        return pixels if self.gain is None else without_gain(pixels, self._gain(pixels))

    def multilooked(self, pixels: Tensor) -> Tensor:
        """`normalised` pixels as the blocks that the model's parts work on."""
        return block_mean(pixels, self.multilook)

    def _gain(self, pixels: Tensor) -> Tensor | float:
        if not isinstance(self.gain, str):
            return self.gain or 1.0
        return GAINS[self.gain](diagonal(pixels) if self.variable == "matrix" else pixels)

    def turns(self, image: ImageLike) -> int:
        """The quarter turns that make an image look up, for `turned`; none if the model has no look direction."""
        if self.look_direction is None:
            return 0
        stated = [item.look_direction if isinstance(item, SarImage) else None for item in as_list(image)]
        directions = {direction or self.look_direction for direction in stated}
        require(len(directions) == 1, "the images of one batch must share their look direction")
        return LOOK_DIRECTIONS.index(directions.pop())

    def applied(self) -> "Model":
        """The model that does the work of `forward`, without the parts that it does not use."""
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one `.safetensors` file, which `torchsar.load` reads."""
        save(self, path)


class SegmentationModel(Model):
    """A model that `torchsar segment` can run."""

    def segment(self, image: ImageLike, generator: torch.Generator | None = None) -> Labelling:
        """Label `(B, C, H, W)` pixels, a `SarImage`, or a list of `SarImage`s of one size."""
        raise NotImplementedError

    def counted(self, image: SarImage) -> "SegmentationModel":
        """A model with as many classes as this image holds, as `--classes auto` makes."""
        raise TorchsarError("this method cannot count its classes; give --classes a number, or use --method mrf")
