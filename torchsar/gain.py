"""Receiver gain is arbitrary. Dividing by a typical intensity removes it."""

import numpy as np
import torch
from torch import Tensor

from .component import inspectable, known_finite
from .image import power

_BRIGHTEST = 10**1.5


def median_gain(pixels: Tensor) -> Tensor:
    """The median of each image's positive intensities, over all bands: `(B, C, H, W)` to `(B, 1, 1, 1)`.

    Zeros and no data are left out, and an image with nothing else gets 1.
    """
    values = power(pixels).flatten(1)
    if inspectable(values) and values.device.type == "cpu" and not values.requires_grad:
        return values.new_tensor([_selected_median(row) for row in values.numpy()]).view(-1, 1, 1, 1)
    usable = (values > 0) & (values < torch.inf)
    if torch.compiler.is_compiling():
        # ONNX has no median. Sorting gives the same value, more slowly.
        middle = ((usable.sum(1, keepdim=True) - 1) // 2).clamp_min(0)
        median = torch.where(usable, values, torch.inf).sort(1).values.gather(1, middle)[:, 0]
    else:
        median = torch.where(usable, values, torch.nan).nanmedian(1).values
    return torch.where(usable.any(1), median, 1.0)[:, None, None, None]


def mean_gain(pixels: Tensor) -> Tensor:
    """Their mean instead. It follows an image's content smoothly, where the median leaps from one class to another.

    So that a ship or a town does not rule it, no pixel counts for more than 15 dB above the median.
    """
    values = power(pixels).flatten(1)
    usable = (values > 0) & (values < torch.inf)
    values = values.minimum(_BRIGHTEST * median_gain(pixels)[:, 0, 0])
    mean = (torch.where(usable, values, 0) / usable.sum(1, keepdim=True).clamp_min(1)).sum(1)
    return torch.where(usable.any(1), mean, 1.0)[:, None, None, None]


GAINS = {"median": median_gain, "mean": mean_gain}


def _selected_median(values: np.ndarray) -> float:
    """The same value, four times as fast: NumPy's selection is vectorised and torch's is not."""
    values = values[(values > 0) & (values < np.inf)]
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else 1.0


def without_gain(pixels: Tensor, gain: Tensor | float) -> Tensor:
    """Divide the intensity by `gain`. No-data pixels pass no gradient to the gain."""
    divisor = gain**0.5 if pixels.is_complex() else gain
    if known_finite(pixels):
        return pixels / divisor
    valid = pixels.isfinite()
    return torch.where(valid, torch.where(valid, pixels, 0) / divisor, torch.nan)
