"""A Potts prior that gives way at the image's edges."""

import copy

import torch
from torch import Tensor
from torch.nn import functional

from ..component import log_number, positive_property
from ..errors import TorchsarError, require_choice, require_count, require_number
from ..image import power
from ..lattice import Offset, offsets, window_sum
from .base import Prior


class ContrastPotts(Prior):
    """`E(x) = alpha * sum_i U_i(x_i) + beta * sum_{i~j} w_ij [x_i != x_j]`, with `w_ij` small across an edge.

    `w_ij = floor + (1 - floor) * exp(-r_ij^2 / (2 scale^2))`. The contrast `r = (a - b) / (a + b)` compares the mean
    intensities of a window on either side of the pair. Being a ratio, it answers to speckle alike in dark and
    bright areas. A solver needs the prior of particular images: `prior.given(intensity)`. A `Segmenter` does that.

    Args:
        beta: The cost of two neighbours that differ where there is no edge.
        neighbours: 4 or 8.
        alpha: The weight of the data.
        window: The side of the windows, odd. 1 compares the two pixels alone.
        floor: The share of `beta` that is left at the strongest edge.
        scale: The contrast at which the cost starts to fall. By default, twice each image's root mean square.
    """

    def __init__(
        self,
        beta: float | Tensor = 1.0,
        neighbours: int = 4,
        alpha: float | Tensor = 1.0,
        window: int = 5,
        floor: float = 0.2,
        scale: float | None = None,
    ) -> None:
        super().__init__(alpha)
        require_choice("neighbours", neighbours, (4, 8))
        require_count("window", window, odd=True)
        require_number("floor", floor, minimum=0, maximum=1)
        require_number("scale", scale, above=0, optional=True)
        self.neighbours, self.window, self.floor, self.scale = int(neighbours), window, floor, scale
        self.log_beta = log_number("beta", beta, allow_zero=True)
        self.reach = window
        self._edges: Tensor | None = None

    beta = positive_property("log_beta")

    @property
    def weights(self) -> Tensor:
        """`(B, neighbours / 2, H, W)`: `beta * w` of the pair `(i, i + offset)` at `i`, for each of `offsets`."""
        if self._edges is None:
            raise TorchsarError("ContrastPotts needs the image; give the solver prior.given(intensity)")
        return self.beta * self._edges

    def given(self, pixels: Tensor) -> "ContrastPotts":
        squares, linked = self._squared_contrast(pixels)
        variance = _variance(squares, linked) if self.scale is None else self.scale**2
        bound = copy.copy(self)  # shares the parameters, so gradients reach them
        bound._edges = self.floor + (1 - self.floor) * (-squares / (2 * variance)).exp()
        return bound

    def calibrated(self, sample: Tensor) -> "ContrastPotts":
        if self.scale is not None:
            return self
        return self.replace(scale=float(_variance(*self._squared_contrast(sample)).sqrt()))

    def message(self, q: Tensor) -> Tensor:
        weights = self.weights.to(q.dtype)
        others = q.sum(1, keepdim=True) - q
        total = torch.zeros_like(q)
        for slot, offset in enumerate(offsets(self.neighbours)):
            weight = weights[:, slot, None]
            total = total + weight * _ahead(others, offset, 1) + _ahead(weight * others, offset, -1)
        return total

    def _squared_contrast(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """`r^2`, and whether both pixels of the pair have data: each `(B, neighbours / 2, H, W)`."""
        valid = pixels.isfinite().all(1, keepdim=True)
        # A matrix has negative bands; their size scales with the gain all the same.
        level = torch.where(valid, power(pixels), 0).abs().mean(1, keepdim=True)
        present = valid.to(level.dtype)
        half = self.window // 2
        sums = window_sum(functional.pad(torch.cat([level, present], 1), (half + 1,) * 4), self.window)
        means = sums[:, :1].clamp_min(0) / sums[:, 1:].clamp_min(1)
        inner = (..., slice(half + 1, -half - 1), slice(half + 1, -half - 1))
        squares, linked = [], []
        for offset in offsets(self.neighbours):
            a, b = _ahead(means, offset, -half)[inner], _ahead(means, offset, half + 1)[inner]
            squares.append(((a - b) / torch.where(a + b > 0, a + b, 1)).square())
            linked.append(present * _ahead(present, offset, 1))
        return torch.cat(squares, 1), torch.cat(linked, 1)


def _variance(squares: Tensor, linked: Tensor) -> Tensor:
    """The default `scale^2` of each image, `(B, 1, 1, 1)`."""
    total, count = (part.sum((1, 2, 3), keepdim=True) for part in (squares * linked, linked))
    return (4 * total / count.clamp_min(1)).clamp_min(1e-8)


def _ahead(field: Tensor, offset: Offset, steps: int) -> Tensor:
    """`field[..., i + steps * offset]` at `i`, zero beyond the border."""
    rows, columns = steps * offset[0], steps * offset[1]
    padded = functional.pad(field, (max(-columns, 0), max(columns, 0), max(-rows, 0), max(rows, 0)))
    return padded.narrow(-2, max(rows, 0), field.shape[-2]).narrow(-1, max(columns, 0), field.shape[-1])
