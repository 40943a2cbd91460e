"""The discontinuity-adaptive energy of Smits, Dellepiane and Vernazza."""

import torch
from torch import Tensor

from ..component import Component, log_number, positive_property
from ..errors import TorchsarError, require, require_choice
from ..lattice import offsets
from . import pilots as piloting
from .guide import EdgeGuide
from .interactions import INTERACTIONS
from .posterior import Posterior
from .stencils import linked


class AdaptiveEnergy(Component):
    """`E(u) = L sum_i D(d_i, u_i) + lambda sum_{i~j} w_ij g(u_i - u_j)`, with each pair counted once.

    `d` is the intensity, `L` its looks, and `u` the reflectivity `f` or its log. `w` is the guide's weight, or 1,
    over the squared distance between the two pixels. Bands are independent.

    Args:
        lambda_: The strength of the smoothing.
        gamma: The scale of the interaction function: smaller values let smaller steps through.
        interaction: `h`, with `g' = 2 eta h`: `linear`, `1 / (1 + |eta| / gamma)`, which is the paper's and convex;
            `lorentzian`, `1 / (1 + eta^2 / gamma)`; `geman_mcclure`, its square; `welsch`, `exp(-eta^2 / gamma)`;
            or `quadratic`, 1.
        neighbours: 4 or 8.
        data: `D`: `gamma`, `d / f - log(d / f) - 1`; or `gaussian`, half the squared difference in the variable.
        variable: `log`, which makes the result independent of gain; or `intensity`, as in the paper.
        guide: Gives the weights `w`. With None, about 4 and 0.05 suit `lambda_` and `gamma`.
        scaled: Multiply `lambda` by `sqrt(L) (1 + 2 rho)`, so that one value suits any looks and correlation `rho`.
    """

    def __init__(
        self,
        lambda_: float | Tensor = 10.0,
        gamma: float | Tensor = 0.25,
        interaction: str = "linear",
        neighbours: int = 8,
        data: str = "gamma",
        variable: str = "log",
        guide: EdgeGuide | None = None,
        scaled: bool = True,
    ) -> None:
        super().__init__()
        require_choice("interaction", interaction, tuple(INTERACTIONS))
        require_choice("neighbours", neighbours, (4, 8))
        require_choice("data", data, ("gamma", "gaussian"))
        require_choice("variable", variable, ("log", "intensity"))
        require_choice("scaled", scaled, (True, False))
        require(guide is None or isinstance(guide, EdgeGuide), f"guide must be an EdgeGuide or null, not {guide!r}")
        self.log_lambda = log_number("lambda_", lambda_, allow_zero=True)
        self.log_gamma = log_number("gamma", gamma)
        self.interaction, self.neighbours, self.data, self.variable = interaction, int(neighbours), data, variable
        self.guide, self.scaled = guide, scaled

    lambda_ = positive_property("log_lambda")
    gamma = positive_property("log_gamma")

    def forward(
        self, reflectivity: Tensor, intensity: Tensor, looks: float | Tensor = 1.0, correlation: float | Tensor = 0.0
    ) -> Tensor:
        """The energy `(B,)` of a reflectivity `(B, C, H, W)` as an explanation of the intensity; see `given`."""
        posterior = self.given(intensity, looks, correlation)
        level = torch.where(posterior.valid, reflectivity.reshape(posterior.valid.shape), 1)
        field = torch.where(posterior.valid, level.log() if self.variable == "log" else level, posterior.observed)
        return posterior.energy(field).reshape(intensity.shape[:2]).sum(1)

    def given(self, intensity: Tensor, looks: float | Tensor = 1.0, correlation: float | Tensor = 0.0) -> Posterior:
        """The energy of `(B, C, H, W)` intensity, band by band. `looks` and `correlation` are numbers or `(B,)`."""
        if intensity.ndim != 4:
            raise TorchsarError(f"the energy takes intensity (B, C, H, W), not {tuple(intensity.shape)}")
        looks, correlation = _per_band(looks, intensity), _per_band(correlation, intensity)
        pilots = piloting.pilots_of(intensity.flatten(0, 1)[:, None])
        nearness = [[[1 / (rows**2 + columns**2)]] for rows, columns in offsets(self.neighbours)]
        coupling = self._coupling(looks, correlation) * torch.tensor(nearness).to(looks)
        coupling = coupling * linked(pilots.valid, self.neighbours)
        if self.guide is not None:
            coupling = coupling * self.guide(pilots, looks, correlation)[:, : self.neighbours // 2]
        observed = start = pilots.raw
        if self.variable == "log":
            observed, start = pilots.raw.log(), pilots.medium.log()
            if self.data == "gaussian":
                observed = observed - _mean_log_speckle(looks) * pilots.valid
        length, form = self.smoothing_length(looks, correlation), (self.interaction, self.data, self.variable)
        return Posterior(observed, start, pilots.valid, coupling, looks, length, self.gamma.to(looks), *form)

    def _coupling(self, looks: Tensor, correlation: Tensor) -> Tensor:
        """`2 lambda / L`: how hard a neighbour pulls, against the pull of the data."""
        return 2 * self.lambda_.to(looks) * ((1 + 2 * correlation) * looks.rsqrt() if self.scaled else 1 / looks)

    @property
    def reach(self) -> int:
        """How many pixels away the image can affect a term of the energy."""
        return piloting.REACH if self.guide is None else self.guide.reach

    @property
    def most_restored(self) -> float:
        """The bound for `Posterior.reflectivity`. Flat ground needs less than 20%; more gives targets halos.

        A guide cuts targets loose instead. Without one, they would lose much of their power for good.
        """
        return 1e6 if self.guide is None else 0.2

    def smoothing_length(self, looks: Tensor, correlation: Tensor) -> Tensor:
        """The distance, in pixels, over which a pixel's effect on the minimum falls by `e`, at most."""
        return (self._coupling(looks, correlation).detach() * (self.neighbours / 4)).sqrt()


def _per_band(value: float | Tensor, intensity: Tensor) -> Tensor:
    """A number, or one for each image, as `(B * C, 1, 1, 1)`."""
    value = value.to(intensity).reshape(-1, 1) if isinstance(value, Tensor) else value
    return (intensity.new_zeros(intensity.shape[:2]) + value).reshape(-1, 1, 1, 1)


def _mean_log_speckle(looks: Tensor) -> Tensor:
    """`digamma(L) - log L`, to within 0.0002. ONNX has no digamma, so this is its series at `L + 3`."""
    shifted = looks + 2.5
    return (shifted / looks).log() + 1 / (24 * shifted.square()) - 1 / looks - 1 / (looks + 1) - 1 / (looks + 2)
