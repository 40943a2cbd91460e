"""Segmenting into regions by stabilised inverse diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from .. import display
from ..errors import require, require_count, require_kind, require_number
from ..image import ImageLike
from ..lattice import NO_LABEL, painted
from ..legend import Legend
from ..multiscale.diffusion import InverseDiffusion
from ..multiscale.merge_tree import MergeTree, group_regions, region_means
from ..result import Labelling
from .base import SegmentationModel
from .inputs import keeping_places

_BORDER_COLOUR = (255, 214, 0)


@dataclass(repr=False, eq=False)
class Regions(Labelling):
    """Images cut into regions. `labels` numbers the regions, or their classes if they were grouped.

    Attributes:
        regions: `(B, H, W)` region numbers, -1 where there is no data.
        piecewise: `(B, C, H, W)`: the mean intensity of each pixel's region.
        trees: Each image's merge tree, which gives any other cut without a second run.
        cuts: Further region numbers `(B, H, W)`, by the name of their file.
    """

    regions: Tensor
    piecewise: Tensor
    trees: list[MergeTree]
    cuts: dict[str, Tensor]
    intensity_layers = ("piecewise",)

    def layers(self) -> dict[str, Tensor]:
        numbers = {name: torch.where(cut == NO_LABEL, torch.nan, cut)[:, None] for name, cut in self.cuts.items()}
        return {"piecewise": self.piecewise, **numbers}

    def report(self, index: int) -> dict[str, Any]:
        tree, regions = self.trees[index], int(self.regions[index].max()) + 1
        merged = tree.samples - regions
        return {"regions": regions, "scale": float(f"{tree.scales[merged - 1]:.4g}") if merged else 0.0}

    def panels(self, index: int = 0) -> list[display.Panel]:
        piecewise = display.intensity_panel("region means", self.piecewise[index].mean(0))
        regions = display.thinned(self.regions[index])
        piecewise.rgb[1:][regions[1:] != regions[:-1]] = _BORDER_COLOUR
        piecewise.rgb[:, 1:][regions[:, 1:] != regions[:, :-1]] = _BORDER_COLOUR
        return [super().panels(index)[0], piecewise]


class SideSegmenter(SegmentationModel):
    """Evolves the image in dB by a SIDE, and stops at a number of regions or at a scale. It needs no fit.

    Args:
        regions: Stop when this many regions are left,
        scale: or at this scale, if it comes first.
        groups: Group the regions into this many classes by their means, numbered from dark to bright.
        cuts: Further numbers of regions to cut the same merge tree at.
        smoothing: The standard deviation, in pixels, of a Gaussian that is applied first.
        decorrelation: Bands are multiplied by their covariance to the power of minus this: 0 leaves them as they are,
            and 0.5 whitens them. It lets differences in colour count against those in brightness.
        diffusion: The equation. The default one suits speckle in dB.
    """

    exportable = False

    def __init__(
        self,
        regions: int = 2,
        scale: float | None = None,
        groups: int | None = None,
        cuts: Sequence[int] = (),
        smoothing: float = 0.7,
        decorrelation: float = 0.3,
        diffusion: InverseDiffusion | None = None,
    ) -> None:
        super().__init__()
        require_count("regions", regions)
        require_number("scale", scale, minimum=0, optional=True)
        require_count("groups", groups, optional=True)
        enough = (groups or 0) <= regions or scale is not None
        require(enough, f"{regions} regions cannot make {groups} groups; ask for more regions with --classes")
        require(isinstance(cuts, list | tuple), f"cuts must be a list of numbers of regions, as [10,100], not {cuts!r}")
        for cut in cuts:
            require_count("a cut", cut)
        require_number("smoothing", smoothing, minimum=0, maximum=20)
        require_number("decorrelation", decorrelation, minimum=0, maximum=0.5)
        require_kind(diffusion, InverseDiffusion, optional=True)
        self.regions, self.scale, self.groups, self.cuts = regions, scale, groups, tuple(cuts)
        self.smoothing, self.decorrelation = smoothing, decorrelation
        self.diffusion = diffusion or InverseDiffusion(contrast=0.5, border_power=0.7)

    @property
    def max_pixels(self) -> int:
        """Any region can reach across the image, so there are no tiles. This many pixels take 3 GB or more."""
        return 4096 * 4096

    @torch.no_grad()
    @keeping_places
    def segment(self, image: ImageLike, generator: torch.Generator | None = None) -> Regions:
        """Cut `(B, C, H, W)` intensity, a `SarImage`, or a list of them of one size, into regions, on the CPU."""
        pixels = self.batch(image)
        trees, regions, labels, piecewise = [], [], [], []
        for intensity in pixels.cpu():
            decibels = _decibels(intensity.numpy())
            trees.append(self.diffusion(torch.from_numpy(self._features(decibels))))
            cut = trees[-1].cut(self.regions, self.scale)
            regions.append(cut)
            piecewise.append(painted(region_means(intensity, cut)[0].to(intensity.dtype), cut).movedim(-1, 0))
            if self.groups:
                cut = painted(group_regions(*region_means(torch.from_numpy(decibels), cut), self.groups), cut, NO_LABEL)
            labels.append(cut)

        def stacked(fields: list[Tensor]) -> Tensor:
            return torch.stack(fields).to(pixels.device)

        cuts = {"regions": stacked(regions)} if self.groups else {}
        cuts |= {f"regions_{count}": stacked([tree.cut(count) for tree in trees]) for count in self.cuts}
        count = self.groups or max(max(int(cut.max()) for cut in regions) + 1, 1)
        legend = Legend.of_values(range(count), "class" if self.groups else "region")
        return Regions(stacked(labels), stacked(regions), stacked(piecewise), trees, cuts, legend=legend)

    def _features(self, decibels: np.ndarray) -> np.ndarray:
        """What is evolved, `(C, H, W)`."""
        valid = ~np.isnan(decibels[0])
        features = _decorrelated(decibels, valid, self.decorrelation)
        if self.smoothing:
            weight = ndimage.gaussian_filter(valid.astype(float), self.smoothing)
            features = ndimage.gaussian_filter(np.where(valid, features, 0), self.smoothing, axes=(1, 2))
            features /= np.where(valid, weight, np.nan)
        return features


def _decibels(intensity: np.ndarray) -> np.ndarray:
    """Each band in dB about its median, NaN where any band has no data. A zero is 3 dB below the darkest percent."""
    valid = np.isfinite(intensity).all(0)
    bands = np.where(valid, intensity, np.nan).astype(float)
    for band in bands:
        lit = band[band > 0]
        dark, median = np.quantile(lit, [0.01, 0.5]) if len(lit) else (1, 1)
        band[band <= 0] = dark / 2
        band[:] = 10 * np.log10(band / median)
    return bands


def _decorrelated(bands: np.ndarray, valid: np.ndarray, power: float) -> np.ndarray:
    """Bands times their covariance to the power `-power`, scaled so that neighbours differ as much as before."""
    if len(bands) == 1 or power == 0:
        return bands
    samples = bands.reshape(len(bands), -1).compress(valid.ravel(), 1)
    steps = np.diff(samples)
    if not steps.any():
        return bands
    variances, axes = np.linalg.eigh(np.cov(samples))
    mixing = axes * variances.clip(1e-3 * variances[-1]) ** -power @ axes.T
    noise = steps @ steps.T
    return np.tensordot(mixing * np.sqrt(noise.trace() / (mixing @ noise @ mixing).trace()), bands, 1)
