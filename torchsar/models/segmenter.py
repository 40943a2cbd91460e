"""A likelihood, a prior and a solver, put together."""

import dataclasses
import math
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from ..component import known_finite, safe_log
from ..errors import Doubt, TorchsarError, require, require_choice, require_count, require_kind
from ..gain import GAINS
from ..image import LOOK_DIRECTIONS, ImageLike, SarImage, turned
from ..inference import Solver
from ..lattice import block_labels, interpolated, one_hot
from ..legend import Legend
from ..likelihoods import Likelihood
from ..priors import Prior
from ..randomness import common_numbers
from ..result import Result
from ..viewing import Viewing
from .base import SegmentationModel
from .calibration import Calibration
from .cleanup import Cleanup
from .inputs import keeping_places

# A clean-up that looks at the whole image is meant for chips, and cannot be tiled.
_WHOLE_IMAGE_LIMIT = 4096 * 4096


class MarkovModel(SegmentationModel):
    """A model with a likelihood, a prior and a solver among its arguments: a `Segmenter`, or one that holds it."""

    likelihood: Likelihood
    prior: Prior
    solver: Solver | None
    legend: Legend
    calibration: Calibration | None
    applied: Callable[[], "Segmenter"]

    @property
    def one_target(self) -> bool:
        return self.likelihood.one_target

    def given(self, image: SarImage) -> Self:
        return self.replace(likelihood=self.likelihood.given(Viewing(image)), solver=self.solver)

    @torch.no_grad()
    def doubts(self, image: SarImage) -> list[Doubt]:
        return self.likelihood.given(Viewing(image)).doubts(self.normalised(self.batch(image)))

    @torch.no_grad()
    def counted(self, image: SarImage) -> SegmentationModel:
        likelihood = self.likelihood.given(Viewing(image)).counted(self.normalised(self.batch(image)))
        return self.applied().replace(likelihood=likelihood, legend=None)

    @torch.no_grad()
    def calibrated(self, sample: Tensor) -> Self:
        pixels = self.multilooked(self.normalised(sample))
        likelihood, prior = self.likelihood.calibrated(pixels).given(None), self.prior.calibrated(pixels)
        gain = self.gain and float(self._gain(sample))
        return self.replace(likelihood=likelihood, prior=prior, solver=self.solver, gain=gain)

    def multilooked(self, pixels: Tensor) -> Tensor:
        return self.likelihood.multilooked(pixels, self.multilook)

    @property
    def variable(self) -> str:
        return "intensity" if self.likelihood.variable == "amplitude" else self.likelihood.variable

    @property
    def bands(self) -> int | None:
        return self.likelihood.bands

    @property
    def reach(self) -> int:
        mrf = self.applied()
        blocks = mrf.likelihood.reach + mrf.solver.reach(mrf.prior) + (self.multilook > 1)
        return blocks * self.multilook + ((mrf.cleanup and mrf.cleanup.reach) or 0)

    @property
    def stride(self) -> int:
        return math.lcm(self.applied().likelihood.stride, self.applied().prior.stride) * self.multilook

    @property
    def max_pixels(self) -> int | None:
        cleanup = self.applied().cleanup
        return _WHOLE_IMAGE_LIMIT if cleanup is not None and cleanup.reach is None else None


class Segmenter(MarkovModel):
    """Segments images by the energy `alpha * sum_i U_i(x_i) + prior(x)`.

    Args:
        likelihood: Gives the energies `U`.
        prior: Scores a labelling.
        solver: Finds or samples labellings.
        legend: Class names and file values; by default the classes are numbered.
        gain: What the intensity is divided by first: each image's `median` or `mean`, a number, or nothing.
        cleanup: Applied to the labels of `segment`. The probabilities stay the solver's.
        look_direction: That of images that do not state their own, if the model knows where shadows fall.
        multilook: The energy is that of blocks of this side, whose probabilities are interpolated. It suits wide areas.
        calibration: Applied to the solver's probabilities. A fit from labels sets it.
        estimate: `mode` labels each pixel with its most probable class, and `mmse` as `Result.mmse` does.
    """

    solver: Solver

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        solver: Solver,
        legend: Legend | None = None,
        gain: str | float | None = None,
        cleanup: Cleanup | None = None,
        look_direction: str | None = None,
        multilook: int = 1,
        calibration: Calibration | None = None,
        estimate: str = "mode",
    ) -> None:
        super().__init__()
        for part, kind in ((likelihood, Likelihood), (prior, Prior), (solver, Solver)):
            require_kind(part, kind)
        require_kind(legend, Legend, optional=True)
        require_kind(cleanup, Cleanup, optional=True)
        require_kind(calibration, Calibration, optional=True)
        require_count("multilook", multilook, 1, 64)
        averages = likelihood.variable != "complex" and not likelihood.uses_viewing
        require(multilook == 1 or averages, f"{type(likelihood).__name__} needs single pixels; leave multilook at 1")
        is_number = isinstance(gain, int | float) and 0 < gain < math.inf
        choices = "median, mean, a positive number or null"
        require(is_number or gain in (None, *GAINS), f"gain must be {choices}, not {gain!r}")
        require_choice("look_direction", look_direction, (*LOOK_DIRECTIONS, None))
        require_choice("estimate", estimate, ("mode", "mmse"))
        self.likelihood, self.prior, self.solver = likelihood, prior, solver
        self.legend = legend or Legend.of_values(range(likelihood.classes))
        if len(self.legend) != likelihood.classes:
            cause = f"the likelihood has {likelihood.classes} classes and the legend {len(self.legend)}"
            raise TorchsarError(f"{cause}; leave out --classes, or choose another likelihood")
        if likelihood.dark_to_bright and self.legend.dark_to_bright:
            self.likelihood = likelihood.ordered(self.legend.dark_to_bright)
        self.gain, self.cleanup, self.look_direction = gain, cleanup, look_direction
        self.multilook, self.calibration, self.estimate = multilook, calibration, estimate

    def forward(self, image: ImageLike, generator: torch.Generator | None = None) -> Tensor:
        """Log marginals `(B, K, H, W)`, NaN where there is no data. Differentiable with `MeanField`."""
        turns = self.turns(image)
        pixels = self.normalised(turned(self.batch(image), turns))
        with common_numbers(generator) as common:
            log_p = self.solver.log_probabilities(*self._energy(pixels, Viewing(image, turns)), common)
        if self.calibration is not None:
            log_p = self.calibration(log_p)
        if self.multilook > 1:
            log_p = safe_log(self._at_pixels(log_p.exp(), pixels))
        return turned(log_p, -turns)

    @torch.no_grad()
    @keeping_places
    def segment(
        self, image: ImageLike, generator: torch.Generator | None = None, known: Tensor | None = None
    ) -> Result:
        """Label `(B, C, H, W)` intensity or complex pixels, a `SarImage`, or a list of them of one size.

        `known` `(B, H, W)` holds class indices to keep fixed, and -1 where the label is free. An image's result
        depends on the generator's state, and not on the rest of its batch.
        """
        turns = self.turns(image)
        pixels = self.normalised(turned(self.batch(image), turns))
        known = None if known is None else turned(known, turns)
        held = None if known is None else block_labels(known, self.multilook, len(self.legend))
        with common_numbers(generator) as common:
            result = self.solver(*self._energy(pixels, Viewing(image, turns)), common, held)
        require(result.classes == len(self.legend), "the likelihood must give one energy for each of its `classes`")
        labels, probabilities = result.labels, result.probabilities
        if self.calibration is not None:
            probabilities = self.calibration.probabilities(probabilities)
        if self.multilook > 1:
            probabilities = self._at_pixels(probabilities, pixels)
            labels = Result.from_marginals(probabilities, ~probabilities[:, 0].isnan()).labels
        if self.estimate == "mmse":  # of the solver's own marginals: a calibration would pull it to the middle class
            own = result.probabilities if self.multilook == 1 else self._at_pixels(result.probabilities, pixels)
            labels = Result(labels, own, legend=self.legend).mmse()
        if self.cleanup is not None:
            labels = self.cleanup(labels)
        if known is not None:
            fixed = (known.to(labels.device) >= 0) & (labels >= 0)
            labels = torch.where(fixed, known.to(labels), labels)
            probabilities = torch.where(fixed[:, None], one_hot(labels, result.classes), probabilities)
        labels, probabilities = turned(labels, -turns), turned(probabilities, -turns)
        return dataclasses.replace(result, labels=labels, probabilities=probabilities, legend=self.legend)

    def _energy(self, pixels: Tensor, viewing: Viewing) -> tuple[Tensor, Prior]:
        blocks = self.multilooked(pixels)
        return self.likelihood.given(viewing).unary(blocks), self.prior.given(blocks)

    def _at_pixels(self, probabilities: Tensor, pixels: Tensor) -> Tensor:
        """The probabilities of blocks, interpolated between those that have data."""
        if known_finite(probabilities) and known_finite(pixels):
            return interpolated(probabilities, self.multilook, pixels.shape[-2:])
        spread = interpolated(probabilities.masked_fill(probabilities.isnan(), 0), self.multilook, pixels.shape[-2:])
        total = spread.sum(1, keepdim=True)
        return torch.where(
            pixels.isfinite().all(1, keepdim=True) & (total > 0), spread / total.clamp_min(1e-6), torch.nan
        )
