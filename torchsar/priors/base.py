"""What every prior offers."""

from torch import Tensor

from ..component import Component, log_number, positive_property
from ..lattice import one_hot


class Prior(Component):
    """A pairwise energy on labellings, and the weight `alpha` of the data against it.

    A new prior writes `message`. Distributions `q` are `(B, K, H, W)` and all zero where there is no data,
    so that such a pixel links no neighbours.

    Attributes:
        reach: The longest distance, in pixels, between two pixels that interact.
        stride: Tiles start at multiples of this, so that pooled blocks line up.
        classes: The number of classes that it is made for, or None for any.
    """

    reach: int = 1
    stride: int = 1
    classes: int | None = None

    def __init__(self, alpha: float | Tensor = 1.0) -> None:
        super().__init__()
        self.log_alpha = log_number("alpha", alpha, allow_zero=True)

    alpha = positive_property("log_alpha")

    def message(self, q: Tensor) -> Tensor:
        """The expected cost of each label at each pixel, `(B, K, H, W)`: the gradient of `expected_energy`."""
        raise NotImplementedError

    def expected_energy(self, q: Tensor) -> Tensor:
        """The mean energy `(B,)` when pixels are drawn independently from `q`. Each pair counts once."""
        return (q * self.message(q)).sum((1, 2, 3)) / 2

    def forward(self, labels: Tensor, classes: int | None = None) -> Tensor:
        """The energy `(B,)` of labellings `(B, H, W)`, in which -1 is no data."""
        classes = classes or self.classes or int(labels.max()) + 1
        return self.expected_energy(one_hot(labels, classes, self.log_alpha.dtype))

    def given(self, pixels: Tensor) -> "Prior":
        """This prior for one batch of images `(B, C, H, W)`. Only a prior that looks at edges needs them."""
        return self

    def calibrated(self, sample: Tensor) -> "Prior":
        """This prior with whatever it estimates per image fixed from a sample `(1, C, H, W)` of a scene."""
        return self
