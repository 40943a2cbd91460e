"""A despeckled image, with the measures by which it can be judged without a clean one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from .. import display
from ..coordinates import Georeferencing, labelled_array


@dataclass(eq=False, repr=False)
class Despeckled(display.Displayable):
    """What `Despeckler.despeckle` returns.

    Attributes:
        intensity: `(B, C, H, W)` the estimated reflectivity, NaN where there is no data.
        noisy: `(B, C, H, W)` the intensity that it was estimated from.
        looks: `(B,)` as given or estimated.
        correlation: `(B,)` of the speckle of adjacent pixels, as given or estimated.
        band_names: Those of the first image, if it has any.
        places: Each image's georeferencing, if it came as a `SarImage` or from xarray.
    """

    intensity: Tensor
    noisy: Tensor
    looks: Tensor
    correlation: Tensor | None = None
    band_names: Sequence[str] = ()
    places: Sequence[Georeferencing | None] = ()

    @property
    def ratio(self) -> Tensor:
        """`(B, C, H, W)` noisy over despeckled: pure speckle if nothing else was removed. NaN where both are zero."""
        return self.noisy / self.intensity

    @property
    def ratio_mean(self) -> Tensor:
        """`(B,)`, ideally 1."""
        return self.ratio.nanmean((1, 2, 3))

    @property
    def ratio_enl(self) -> Tensor:
        """`(B,)` squared mean over variance, ideally `looks`. More: speckle was left. Less: detail was removed."""
        ratio = self.ratio
        return 1 / (ratio / ratio.nanmean((1, 2, 3), keepdim=True) - 1).square().nanmean((1, 2, 3))

    def to_xarray(self, index: int = 0) -> Any:
        """One image's intensity as an `xarray.DataArray` of `(band, y, x)`, with the image's coordinates."""
        array = labelled_array(
            self.intensity[index], self.places[index] if self.places else None, "band", self.band_names
        )
        return array.assign_attrs(scale="intensity")

    def panels(self, index: int = 0) -> list[display.Panel]:
        before, after = self.noisy[index].nanmean(0), self.intensity[index].nanmean(0)
        low, high = display.decibel_range(after)
        limits = low - 4, high + 1  # speckle reaches far below the level under it
        # Three standard deviations of the speckle, so that any structure left in the ratio shows.
        spread = 3 / float(self.looks[index] * self.noisy.shape[1]) ** 0.5
        return [
            display.intensity_panel("before", before, limits),
            display.intensity_panel("after", after, limits),
            display.scalar_panel("ratio", before / after, max(1 - spread, 0), 1 + spread),
        ]

    def __repr__(self) -> str:
        return f"Despeckled({tuple(self.intensity.shape)}, looks={[round(x, 2) for x in self.looks.tolist()]})"
