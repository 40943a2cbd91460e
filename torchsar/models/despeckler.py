"""A despeckling energy and its minimiser, put together."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..despeckling import AdaptiveEnergy, Despeckled, EdgeGuide, Minimiser, Relaxation
from ..despeckling.posterior import RESTORING_REACH
from ..errors import require, require_choice, require_kind, require_number
from ..gain import median_gain, without_gain
from ..image import ImageLike, SarImage, as_list
from ..likelihoods.looks import estimate_speckle
from .base import Model
from .inputs import as_images, keeping_places


class Despeckler(Model):
    """Estimates the reflectivity under the speckle, as the minimum of a discontinuity-adaptive energy.

    The defaults suit any number of looks, any gain, and correlated speckle.

    Args:
        energy: By default `AdaptiveEnergy(guide=EdgeGuide())`.
        minimiser: By default `Relaxation()`.
        looks: The equivalent number of looks. None: a `SarImage`'s own, or else estimated from each image.
        correlation: Between the speckle of adjacent pixels, from 0 to below 1. None: estimated from each image.
        keep_mean: Undo the slight darkening of a Gamma minimum; see `Posterior.reflectivity`.
        level: Each band is scaled to this median, and the result is scaled back. An energy of the intensity itself,
            as the paper's is, then does the same at any gain.
        medians: One for each band, in place of each image's own. The tiles of a scene get the scene's.
    """

    def __init__(
        self,
        energy: AdaptiveEnergy | None = None,
        minimiser: Minimiser | None = None,
        looks: float | None = None,
        correlation: float | None = None,
        keep_mean: bool = True,
        level: float | None = None,
        medians: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.energy = AdaptiveEnergy(guide=EdgeGuide()) if energy is None else energy
        self.minimiser = Relaxation() if minimiser is None else minimiser
        require_kind(self.energy, AdaptiveEnergy)
        require_kind(self.minimiser, Minimiser)
        require_number("looks", looks, above=0, optional=True)
        require_number("correlation", correlation, minimum=0, below=1, optional=True)
        require_choice("keep_mean", keep_mean, (True, False))
        require_number("level", level, above=0, optional=True)
        for median in medians or ():
            require_number("a median", median, above=0)
        self.looks, self.correlation, self.keep_mean = looks, correlation, keep_mean
        self.level, self.medians = level, medians and tuple(medians)

    def forward(self, image: ImageLike) -> Tensor:
        """The despeckled intensity `(B, C, H, W)`, NaN where there is no data, by the differentiable path.

        Gradients reach the image, `lambda_` and `gamma`; estimated looks and correlation count as constants.
        """
        return self._despeckled(as_images(image), fast=False).intensity

    @torch.no_grad()
    @keeping_places
    def despeckle(self, image: ImageLike) -> Despeckled:
        """Despeckle `(B, C, H, W)` intensity or complex pixels, a `SarImage`, or a list of them of one size."""
        return self._despeckled(image, fast=True)

    def _despeckled(self, image: ImageLike, fast: bool) -> Despeckled:
        noisy = self.batch(image)
        looks, correlation = self._speckle(noisy, as_list(image))
        unit = self._medians(noisy) / self.level if self.level else None
        posterior = self.energy.given(noisy if unit is None else without_gain(noisy, unit), looks, correlation)
        field = self.minimiser.minimise(posterior) if fast else self.minimiser(posterior)
        level = posterior.reflectivity(field, self.keep_mean * self.energy.most_restored).reshape(noisy.shape)
        level = level if unit is None else level * unit
        names = first.intensity_names if isinstance(first := as_list(image)[0], SarImage) else ()
        return Despeckled(torch.where(noisy.isfinite(), level, torch.nan), noisy, looks, correlation, names)

    def _medians(self, noisy: Tensor) -> Tensor:
        """`([B,] C, 1, 1)`."""
        if not self.medians:
            return median_gain(noisy.detach().flatten(0, 1)[:, None]).view(*noisy.shape[:2], 1, 1)
        require(len(self.medians) == noisy.shape[1], f"the model has medians for {len(self.medians)} bands")
        return noisy.new_tensor(self.medians)[:, None, None]

    def _speckle(self, noisy: Tensor, images: Sequence[ImageLike]) -> tuple[Tensor, Tensor]:
        """The looks and correlation `(B,)`: the model's, then the images' own, then estimates."""
        if self.looks is None or self.correlation is None:
            looks, correlation = estimate_speckle(noisy)
        if self.correlation is not None:
            correlation = noisy.new_full(noisy.shape[:1], self.correlation)
        if self.looks is not None:
            return noisy.new_full(noisy.shape[:1], self.looks), correlation
        for index, image in enumerate(images):
            if isinstance(image, SarImage) and image.looks is not None:
                looks[index] = image.looks
        return looks, correlation

    def calibrated(self, sample: Tensor) -> "Despeckler":
        looks, correlation = self._speckle(self.batch(sample), [])
        medians = self._medians(self.batch(sample)).flatten().tolist() if self.level else None
        return self.replace(
            looks=self.looks or float(looks), correlation=self.correlation or float(correlation), medians=medians
        )

    @property
    def reach(self) -> int:
        # Until they are known, allow for strong and coarse speckle.
        speckle = torch.tensor([self.looks or 1.0, 0.6 if self.correlation is None else self.correlation]).float()
        length = float(self.energy.smoothing_length(*speckle))
        return self.energy.reach + self.minimiser.reach(length) + RESTORING_REACH
