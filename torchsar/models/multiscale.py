"""The multiscale terrain classifiers of Kim, Pollak, Krim and Willsky."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import torch
from torch import Tensor

from ..errors import TorchsarError, require, require_kind, warn
from ..image import ImageLike, SarImage, as_list
from ..inference import MeanField, Solver
from ..lattice import one_hot
from ..legend import Legend
from ..likelihoods import Likelihood
from ..multiscale import Decision, MultiscaleLikelihood
from ..priors import Potts, Prior
from ..priors.potts import is_plain_potts
from ..result import Result
from .calibration import Calibration
from .holder import SegmenterHolder
from .segmenter import Segmenter


class _Votes(Likelihood):
    """A decision rule in a likelihood's place. It hands `_Count` the shares of the vote in place of energies."""

    def __init__(self, likelihood: MultiscaleLikelihood, decision: Decision) -> None:
        super().__init__()
        self.likelihood, self.decision = likelihood, decision
        self.classes, self.variable, self.bands = likelihood.classes, likelihood.variable, likelihood.bands
        self.reach, self.stride = decision.reach(likelihood), max(decision.stride, likelihood.stride)

    def forward(self, x: Tensor) -> Tensor:
        return self.decision(self.likelihood, x)


class _Count(Solver):
    """The solver of `_Votes`: the class with the largest share wins."""

    def forward(self, unary: Tensor, prior: Prior, generator: Any = None, known: Tensor | None = None) -> Result:
        require(known is None, "a decision rule cannot hold known labels fixed; give the model a solver")
        return Result.from_marginals(unary, ~unary[:, 0].isnan())

    def reach(self, prior: Prior) -> int:
        return 0


class MultiscaleClassifier(SegmenterHolder):
    """Labels terrain by how it looks across scales: by the paper's decision rule, or with a prior and a solver.

    Args:
        likelihood: `ScaleAutoregressive` or `EvolutionVector`.
        decision: `DeferredDecision` or `MaximumLikelihood`. The former's probabilities are its shares of the vote.
        prior: For the solver; by default `Potts(1.5)`.
        solver: If there is one, it takes the place of the decision rule, and the model acts as a `Segmenter`.
        legend: Class names and file values; by default the classes are numbered.
        gain: What the intensity is divided by first: each image's `median` or `mean`, a number, or nothing.
        calibration: Applied to the probabilities. `torchsar fit` sets it.
    """

    likelihood: MultiscaleLikelihood

    def __init__(
        self,
        likelihood: MultiscaleLikelihood,
        decision: Decision,
        prior: Prior | None = None,
        solver: Solver | None = None,
        legend: Legend | None = None,
        gain: str | float | None = "median",
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__()
        require_kind(decision, Decision)
        require(
            isinstance(likelihood, decision.needs),
            f"the decision rule needs a {decision.needs.__name__}, not {type(likelihood).__name__}; use --method mrf",
        )
        if decision.classes not in (None, likelihood.classes):
            raise TorchsarError(f"give the decision as many classes as the likelihood has: {likelihood.classes}")
        self.likelihood, self.decision, self.solver, self.gain = likelihood, decision, solver, gain
        self.prior, self.calibration = Potts(1.5) if prior is None else prior, calibration
        self.legend = legend or Legend.of_values(range(likelihood.classes))
        if solver is None and not is_plain_potts(self.prior):
            warn(f"{type(prior).__name__} has no effect without a solver; add inference=mean_field")
        self._segmenter()  # which checks the other arguments

    def applied(self) -> Segmenter:
        shared: dict[str, Any] = {"legend": self.legend, "gain": self.gain, "calibration": self.calibration}
        if self.solver is None:
            return Segmenter(_Votes(self.likelihood, self.decision), Potts(beta=0), _Count(), **shared)
        return Segmenter(self.likelihood, self.prior, self.solver, **shared)

    def segmenter(self) -> Segmenter:
        """The same likelihood, prior and solver as a plain `Segmenter`; with mean field if there is no solver."""
        return self.replace(prior=self.prior).applied()

    def replace(self, **changes: Any) -> Self:
        """As for any component. The decision rule has no use for a prior, so a new prior brings mean field."""
        if "prior" in changes and self.solver is None:
            changes.setdefault("solver", MeanField())
        return super().replace(**changes)

    @torch.no_grad()
    def fit(self, image: ImageLike, labels: Tensor) -> Self:
        """Fit the model in place to images in memory, and return it. `torchsar fit` does the same for files.

        `labels` are class indices `(B, H, W)` or `(H, W)`, -1 where the class is unknown.
        """
        self.choose_pyramid(as_list(image))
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
