"""Models that have parts of their own, and leave the labelling to a `Segmenter`."""

from typing import Any

import torch
from torch import Tensor

from ..image import ImageLike
from ..result import Result
from .segmenter import MarkovModel, Segmenter


class SegmenterHolder(MarkovModel):
    """Holds one `Segmenter`, which `applied` makes of its parts. The two share them, so a file has each once."""

    def applied(self) -> Segmenter:
        """A new `Segmenter` of the parts that it labels with."""
        raise NotImplementedError

    def _segmenter(self) -> Segmenter:
        if "_held" not in vars(self):
            vars(self)["_held"] = self.applied()  # past `Module`, which would register its parameters again
            vars(self)["_held"].fitted_on = self.fitted_on
        return vars(self)["_held"]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name != "training":
            vars(self).pop("_held", None)  # it must follow a part or a setting that is swapped in place

    def forward(self, image: ImageLike, generator: torch.Generator | None = None) -> Tensor:
        """The log of `segment`'s probabilities, `(B, K, H, W)`."""
        return self._segmenter()(image, generator)

    def segment(
        self, image: ImageLike, generator: torch.Generator | None = None, known: Tensor | None = None
    ) -> Result:
        """As `Segmenter.segment`."""
        return self._segmenter().segment(image, generator, known)
