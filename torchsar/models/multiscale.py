"""The multiscale terrain classifiers of Kim, Pollak, Krim and Willsky."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self

import torch
from torch import Tensor

from ..component import safe_log
from ..errors import require
from ..gain import median_gain, without_gain
from ..image import ImageLike, SarImage
from ..inference import MeanField, Solver
from ..lattice import one_hot
from ..legend import Legend
from ..multiscale import Decision, MultiscaleLikelihood
from ..priors import Potts, Prior
from ..result import Result
from .base import SegmentationModel
from .segmenter import Segmenter


class MultiscaleClassifier(SegmentationModel):
    """Labels terrain by how it looks across scales: by the paper's decision rule, or with a prior and a solver.

    Args:
        likelihood: `ScaleAutoregressive` or `EvolutionVector`.
        decision: `DeferredDecision` or `MaximumLikelihood`.
        prior: For the solver; by default `Potts(1.5)`.
        solver: If there is one, it takes the place of the decision rule, and the model acts as a `Segmenter`.
        legend: Class names and file values; by default the classes are numbered.
        gain: What the intensity is divided by first: each image's `median`, a number, or nothing.
    """

    legend: Legend

    def __init__(
        self,
        likelihood: MultiscaleLikelihood,
        decision: Decision,
        prior: Prior | None = None,
        solver: Solver | None = None,
        legend: Legend | None = None,
        gain: str | float | None = "median",
    ) -> None:
        super().__init__()
        require(isinstance(decision, Decision), f"expected a Decision, not {type(decision).__name__}")
        require(
            isinstance(likelihood, decision.needs),
            f"{type(decision).__name__} needs a {decision.needs.__name__}, not {type(likelihood).__name__}",
        )
        require(
            getattr(decision, "classes", likelihood.classes) == likelihood.classes,
            f"give the decision as many classes as the likelihood has: {likelihood.classes}",
        )
        self.likelihood, self.decision, self.solver, self.gain = likelihood, decision, solver, gain
        self.prior = Potts(1.5) if prior is None else prior
        self.legend = legend  # type: ignore[assignment]
        self.legend = self.segmenter().legend  # which also checks the other arguments

    def segmenter(self) -> Segmenter:
        """The same likelihood, prior and solver as a plain `Segmenter`; with mean field if there is no solver."""
        solver = MeanField() if self.solver is None else self.solver
        return Segmenter(self.likelihood, self.prior, solver, self.legend, self.gain)

    def replace(self, **changes: Any) -> Self:
        """As for any component. The decision rule has no use for a prior, so a new prior brings mean field."""
        if "prior" in changes and self.solver is None:
            changes.setdefault("solver", MeanField())
        return super().replace(**changes)

    def forward(self, image: ImageLike, generator: torch.Generator | None = None) -> Tensor:
        """The log of `segment`'s probabilities, `(B, K, H, W)`."""
        if self.solver is not None:
            return self.segmenter()(image, generator)
        shares = self.decision(self.likelihood, self.normalised(self.batch(image)))
        return safe_log(shares)

    @torch.no_grad()
    def segment(self, image: ImageLike, generator: torch.Generator | None = None) -> Result:
        """Label `(B, C, H, W)` complex pixels or intensity, a `SarImage`, or a list of them of one size.

        The probabilities of a `DeferredDecision` are its shares of the vote, and 1 where it did not defer.
        """
        if self.solver is not None:
            return self.segmenter().segment(image, generator)
        shares = self.decision(self.likelihood, self.normalised(self.batch(image)))
        result = Result.from_marginals(shares, ~shares[:, 0].isnan())
        return dataclasses.replace(result, legend=self.legend)

    def normalised(self, pixels: Tensor) -> Tensor:
        """`(B, C, H, W)` pixels without their gain: what the likelihood is given."""
        if self.gain is None:
            return pixels
        return without_gain(pixels, median_gain(pixels) if isinstance(self.gain, str) else self.gain)

    @torch.no_grad()
    def fit(self, image: ImageLike, labels: Tensor) -> Self:
        """Fit the model in place to images in memory, and return it. `torchsar fit` does the same for files.

        Args:
            image: As for `segment`.
            labels: Class indices `(B, H, W)` or `(H, W)`, -1 where the class is unknown.
        """
        self.choose_pyramid(image if isinstance(image, list | tuple) else [image])
        pixels, classes = self.normalised(self.batch(image)), self.likelihood.classes
        labels = torch.as_tensor(labels, device=pixels.device)
        labels = labels[None] if labels.ndim == 2 else labels
        require(
            labels.shape == pixels[:, 0].shape and not labels.is_floating_point() and labels.max() < classes,
            f"labels must be class indices below {classes}, of the shape {tuple(pixels[:, 0].shape)}",
        )
        weights = one_hot(labels, classes)
        self.likelihood.start(pixels)
        self.require_classes((weights * pixels.isfinite().all(1, keepdim=True)).sum((0, 2, 3)))
        batches = list(zip(pixels.split(1), weights.split(1), strict=True))
        self.likelihood.update(torch.stack([self.likelihood.statistics(*batch) for batch in batches]).sum(0))
        self.finish(lambda: batches)
        return self

    def choose_pyramid(self, images: Iterable[Any]) -> None:
        """Before a fit: if the likelihood leaves it open, make its pyramid coherent if all the images are complex."""
        if self.likelihood.coherent is None:
            arrays = (image.pixels if isinstance(image, SarImage) else image for image in images)
            self.likelihood = self.likelihood.replace(coherent=all("complex" in str(a.dtype) for a in arrays))

    def require_classes(self, counts: Tensor) -> None:
        """Refuse to fit unless every class has labelled pixels with data; `counts` is `(K,)`."""
        for name, count in zip(self.legend.names, counts, strict=True):
            require(count > 0, f"{name} has no labelled pixels with data; label some, or leave the class out")

    def finish(self, batches: Callable[[], Iterable[tuple[Tensor, Tensor]]]) -> None:
        """After the likelihood's `update`: its laws, then the thresholds, each from a pass over pixels and weights."""
        self.likelihood.finish(batches())
        self.decision.calibrate(self.likelihood, batches())

    @torch.no_grad()
    def calibrated(self, sample: Tensor) -> Self:
        segmenter = self.segmenter().calibrated(sample)
        return self.replace(gain=segmenter.gain, prior=segmenter.prior, solver=self.solver)

    @property
    def variable(self) -> str:
        return self.likelihood.variable

    @property
    def bands(self) -> int:
        return self.likelihood.bands

    @property
    def reach(self) -> int:
        return self.decision.reach(self.likelihood) if self.solver is None else self.segmenter().reach

    @property
    def stride(self) -> int:
        return max(self.decision.stride, self.likelihood.stride) if self.solver is None else self.segmenter().stride
