"""What the two multiscale likelihoods share: their pyramid, and the regression of a node on its ancestors."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..component import inspectable
from ..errors import require, require_count
from ..gain import median_gain
from ..image import as_batch
from ..likelihoods.base import ClosedFormLikelihood
from ..strips import strips
from .quadtree import expand, pyramid

_MOST_LEVELS = 8
_STRIP_PIXELS = 2**19
_FLOOR = 1e-3  # of the median intensity: single-look speckle falls below it once in 1,400 pixels


class MultiscaleLikelihood(ClosedFormLikelihood):
    """A likelihood of how log intensity evolves down a pyramid. Each band has a pyramid of its own.

    Args:
        levels: The levels of the pyramid, the image included.
        order: The number of ancestors that predict a node, where it has as many.
        window: The side, in pixels, of the square around a pixel that its energies come from. Odd.
        coherent: Whether the pyramid is built from complex pixels. Such a model refuses detected images.
            None leaves it to the fit, which chooses by the training images.
    """

    bands: int
    floor: Tensor
    fitted: Tensor
    needs_fit = True
    fit_settings: tuple[str, ...] = ("classes", "levels", "order", "coherent", "bands")

    def __init__(self, classes: int, levels: int, order: int, window: int, coherent: bool | None, bands: int) -> None:
        super().__init__()
        require_count("classes", classes, 2)
        require_count("levels", levels, 2, _MOST_LEVELS)
        require_count("order", order, 1, _MOST_LEVELS - 1)
        require_count("window", window, odd=True)
        require_count("bands", bands)
        require(isinstance(coherent, bool | None), f"coherent must be true, false or null, not {coherent!r}")
        self.classes, self.levels, self.order, self.window = classes, levels, order, window
        self.coherent, self.bands = coherent, bands
        self.variable = "complex" if coherent else "intensity"
        self.stride, self.border_error = 2 ** (levels - 1), window // 2
        self.reach = window // 2 + self.stride - 1
        self.register_buffer("floor", torch.tensor(_FLOOR))
        self.register_buffer("fitted", torch.tensor(False))

    def pyramid(self, x: Tensor) -> list[Tensor]:
        """The levels of an image `(B, C, H, W)`, as this likelihood was fitted on them."""
        self.check_bands(x)
        if x.is_complex() != bool(self.coherent):
            x = as_batch(x, self.variable)
        return pyramid(x, self.levels, self.floor)

    def ancestors(self, levels: list[Tensor], level: int) -> list[Tensor]:
        """The parent, grandparent, ... of each node of a level: `min(order, levels above it)` maps of its size."""
        above = levels[level + 1 : level + 1 + self.order]
        return [expand(field, levels[level], distance) for distance, field in enumerate(above, 1)]

    def _in_strips(self, function: Callable[[Tensor], Tensor], x: Tensor, reach: int) -> Tensor:
        """`function(x)`, for one that looks `reach` rows beyond a node of the top level.

        A CPU works twice as fast, and in far less memory, on strips that stay in its cache.
        """
        self.check_bands(x)
        if not inspectable(x) or x.device.type != "cpu":
            return function(x)
        margin = math.ceil(reach / self.stride) * self.stride
        rows = math.ceil(max(_STRIP_PIXELS // max(x[:, 0, :1].numel(), 1), 8 * margin, 1) / self.stride) * self.stride
        if x.shape[2] < 2 * rows or x.shape[3] < self.stride:
            return function(x)
        parts = strips(x.shape[2], rows, margin, self.stride, least=self.stride)
        return torch.cat([function(x[:, :, strip.padded])[:, :, strip.crop] for strip in parts], 2)

    def mark_fitted(self) -> None:
        super().mark_fitted()
        self.fitted.fill_(True)

    def require_fitted(self) -> None:
        """Refuse to work with the starting values, which are the same for every class."""
        if inspectable(self.fitted):
            require(self.fitted, f"this {type(self).__name__} is not fitted; run torchsar fit, or the model's fit")

    def start(self, sample: Tensor) -> None:
        """Before the fit: put the floor 30 dB below the median of a sample `(B, C, H, W)` of the training images."""
        self.floor.copy_(_FLOOR * median_gain(sample).median())
