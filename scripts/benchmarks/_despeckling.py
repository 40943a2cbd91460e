"""Classical speckle filters, and the scores by which despecklers are compared. Images are `(H, W)` intensity."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage, optimize
from skimage import restoration, util

from torchsar import Despeckler
from torchsar.despeckling import AdaptiveEnergy
from torchsar.simulate.phantom import PHANTOM_PARTS, phantom

Filter = Callable[[np.ndarray], np.ndarray]

WINDOWS = range(3, 62, 2)
DETAILS = list(PHANTOM_PARTS)[2:]


def boxcar(window: int) -> Filter:
    return lambda intensity: ndimage.uniform_filter(intensity, window)


def lee(window: int, looks: float = 1) -> Filter:
    """Lee's linear minimum-mean-square-error filter for multiplicative noise."""

    def run(intensity: np.ndarray) -> np.ndarray:
        mean = ndimage.uniform_filter(intensity, window)
        variance = ndimage.uniform_filter(intensity**2, window) - mean**2
        scene = ((variance - mean**2 / looks) / (1 + 1 / looks)).clip(0)
        return mean + scene / (scene + mean**2 / looks) * (intensity - mean)

    return run


def total_variation(weight: float) -> Filter:
    """scikit-image's Chambolle solver on the log intensity, rescaled so that the ratio image averages 1."""

    def run(intensity: np.ndarray) -> np.ndarray:
        smooth = np.exp(restoration.denoise_tv_chambolle(np.log(intensity.clip(1e-12)), weight, eps=1e-5))
        return smooth * (intensity / smooth).mean()

    return run


def filter_of(model: Despeckler) -> Filter:
    return lambda intensity: model.despeckle(intensity).intensity[0, 0].numpy()


def quadratic(lambda_: float) -> Filter:
    """The Gamma data term with a quadratic prior."""
    return filter_of(Despeckler(AdaptiveEnergy(lambda_, interaction="quadratic")))


def intensities(folder: Path) -> list[np.ndarray]:
    """A folder of amplitudes."""
    return [np.load(path).astype(np.float64) ** 2 for path in sorted(folder.glob("*.npy"))]


def psnr(estimate: np.ndarray, clean: np.ndarray) -> float:
    """On amplitude, with the clean image's 99th percentile as the peak."""
    return float(10 * np.log10(np.percentile(clean**0.5, 99) ** 2 / np.mean((estimate**0.5 - clean**0.5) ** 2)))


def flat_mean_shift(estimate: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """The change of mean intensity over the quarter of the 16 x 16 blocks in which the clean image varies least."""
    estimate, noisy, clean = (util.view_as_blocks(image, (16, 16)) for image in (estimate, noisy, clean))
    variation = clean.std((2, 3)) / clean.mean((2, 3))
    flat = variation <= np.quantile(variation, 0.25)
    return float(estimate[flat].mean() / noisy[flat].mean() - 1)


def prediction_errors(estimate: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Against the mean intensity of other dates: the RMS error of amplitude and of dB, and the Gamma deviance."""
    ratio = others / estimate
    squares = (estimate**0.5 - others**0.5) ** 2, (10 * np.log10(ratio)) ** 2
    return np.array([*(np.sqrt(square.mean()) for square in squares), np.mean(ratio - np.log(ratio) - 1)])


def date_errors(dates: list[np.ndarray], run: Filter) -> np.ndarray:
    """`(dates, 3)`: the `prediction_errors` of each date's result."""
    return np.array([prediction_errors(run(date), (sum(dates) - date) / (len(dates) - 1)) for date in dates])


class Chart:
    """The simulated phantom, and what a filter leaves of it."""

    def __init__(self, looks: float, size: int = 384) -> None:
        image, labels = phantom(size, looks, generator=torch.Generator().manual_seed(0))
        self.looks, self.noisy, self.labels = looks, image.pixels[0].double().numpy(), labels.numpy()
        self.flat = np.s_[size // 2 + 24 :, : size // 2 - 8]

    def smoothing(self, run: Filter) -> float:
        """The equivalent number of looks of the flat ground after filtering."""
        ground = run(self.noisy[self.flat])
        return float(ground.mean() ** 2 / ground.var())

    def contrasts(self, run: Filter) -> np.ndarray:
        """The share of each of the `DETAILS`' contrast with the ground, in dB, that survives."""
        result = run(self.noisy)
        kept = [result[self.labels == 2 + index].mean() / result[self.flat].mean() for index in range(len(DETAILS))]
        return np.log(kept) / np.log([PHANTOM_PARTS[name] for name in DETAILS])

    def matched(self, make: Callable[[float], Filter], smoothing: float) -> Filter:
        """The filter whose one setting gives this smoothing."""
        excess = lambda setting: np.log(self.smoothing(make(np.exp(setting))) / smoothing)  # noqa: E731
        return make(np.exp(optimize.brentq(excess, -3, 3, xtol=0.02)))

    def windowed(self, make: Callable[[int], Filter], smoothing: float) -> Filter:
        """The filter with the largest window that smooths no more than this."""
        return make(max(window for window in WINDOWS if self.smoothing(make(window)) <= smoothing))
