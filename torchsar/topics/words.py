"""Images as words: a grey level for each pixel, and a texture for each region."""

import math
import warnings

import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor
from torch.nn import functional

from ..component import Component
from ..display import decibels
from ..errors import require, require_counts
from ..gain import median_gain
from ..lattice import NO_LABEL

SPAN = 24.0
"""Words cover this many decibels on either side of an image's median."""

_MOST_SAMPLES = 50_000  # enough to place a few dozen codes


def relative_decibels(intensity: Tensor) -> Tensor:
    """`(B, C, H, W)` to `(B, H, W)`: the bands' mean in dB above its median, within `SPAN`. NaN is no data."""
    level = intensity.mean(1, keepdim=True)
    return torch.where(level.isfinite(), decibels(level / median_gain(level)).clamp(-SPAN, SPAN), torch.nan)[:, 0]


def grey_words(image: Tensor, words: int) -> Tensor:
    """`relative_decibels` in `words` equal steps, from 0; -1 where there is no data."""
    steps = ((image.nan_to_num() + SPAN) * (words / (2 * SPAN))).long().clamp(0, words - 1)
    return torch.where(image.isnan(), NO_LABEL, steps)


def word_levels(words: int) -> Tensor:
    """The middle of each grey word, in dB above the median."""
    return (torch.arange(words) + 0.5) * (2 * SPAN / words) - SPAN


class GaborCodebook(Component):
    """Gives each region the nearest of a few typical responses to a bank of Gabor filters.

    Args:
        words: The number of codes.
        scales: Wavelengths of 4, 8, ... pixels, each an octave wide.
        orientations: The number of directions at each scale.
    """

    needs_fit = True
    codes: Tensor

    def __init__(self, words: int = 32, scales: int = 2, orientations: int = 4) -> None:
        super().__init__()
        require_counts(words=words, scales=scales, orientations=orientations)
        self.words, self.scales, self.orientations = words, scales, orientations
        self.register_buffer("codes", torch.zeros(words, scales * orientations))

    def responses(self, image: Tensor) -> Tensor:
        """`relative_decibels` `(B, H, W)` to the log magnitudes `(B, F, H, W)` of its filtered amplitude."""
        margin = 2 ** (self.scales + 1)  # keeps opposite borders apart in the circular convolution
        amplitude = functional.pad(10 ** (image.nan_to_num()[:, None] / 20), (margin,) * 4, mode="replicate")
        rows, columns = (torch.fft.fftfreq(size).to(image) for size in amplitude.shape[-2:])
        bank = []
        for scale in range(self.scales):
            frequency = 0.25 / 2**scale
            for turn in range(self.orientations):
                angle = math.pi * turn / self.orientations
                down, right = frequency * math.sin(angle), frequency * math.cos(angle)
                distance = torch.hypot(rows[:, None] - down, columns - right)
                bank.append((-(distance / (0.3 * frequency)).square() / 2).exp())
        filtered = torch.fft.ifft2(torch.fft.fft2(amplitude) * torch.stack(bank))[..., margin:-margin, margin:-margin]
        return (filtered.real.square() + filtered.imag.square() + 1e-8).log() / 2

    def forward(self, features: Tensor) -> Tensor:
        """The word `(R,)` of each region, from its mean responses `(R, F)`."""
        return torch.cdist(features, self.codes.to(features)).argmin(1)

    def fit(self, features: Tensor, seed: int = 0) -> None:
        """Place the codes by k-means on the mean responses `(R, F)` of training regions."""
        require(
            len(features) >= self.words,
            f"{len(features)} regions are too few for {self.words} texture words; give more or larger images",
        )
        sample = features[:: math.ceil(len(features) / _MOST_SAMPLES)].double().cpu().numpy()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")  # an unused word does no harm
            codes, _ = kmeans2(sample, self.words, iter=20, minit="points", seed=seed)
        self.codes.copy_(torch.from_numpy(codes))
        self.is_fitted = True
