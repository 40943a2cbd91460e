"""The grey-level difference histograms of every offset in a window, by Fourier transforms."""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor

_EXACT_IN_FLOAT32 = 2**18  # pixels


def difference_histograms(image: Tensor, levels: int, window: tuple[int, int]) -> Tensor:
    """Count the pairs `(i, i + offset)` by `image[i] - image[i + offset]`, for all offsets at once.

    The `k`-th Fourier coefficient of an offset's histogram is the autocorrelation of `exp(j k w image)` at that
    offset, with `w = 2 pi / (2G - 1)`. So G autocorrelations take the place of one pass per offset. The counts
    are exact.

    Args:
        image: `(H, W)` grey levels, -1 where there is no data.
        levels: The number of grey levels, G.
        window: The longest offsets `(R, C)`, in rows and columns.

    Returns:
        `(R + 1, 2C + 1, 2G - 1)` integers, at `[rows, columns + C, difference + G - 1]`. An offset with
        negative rows is the mirror image of its opposite.
    """
    (height, width), (rows, columns), bins = image.shape, window, 2 * levels - 1
    shape = next_fast_len(max(height, rows) + rows + 1, True), next_fast_len(max(width, columns) + columns + 1, True)
    exact = torch.complex64 if height * width <= _EXACT_IN_FLOAT32 else torch.complex128
    grey = torch.arange(levels, dtype=torch.float64)
    waves = torch.zeros(levels, levels + 1, dtype=exact)  # no data takes the first column, and adds nothing
    waves[:, 1:] = (-2j * math.pi / bins * torch.outer(grey, grey)).exp()
    padded = torch.nn.functional.pad(image.long() + 1, (0, shape[1] - width, 0, shape[0] - height)).flatten()
    coefficients = []
    for wave in waves.to(image.device):
        spectrum = torch.fft.fft2(wave.index_select(0, padded).view(shape))
        power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
        lags = torch.fft.fft(torch.fft.rfft(power, dim=0, norm="forward")[: rows + 1], norm="forward")
        coefficients.append(torch.cat([lags[:, shape[1] - columns :], lags[:, : columns + 1]], 1))
    return torch.fft.irfft(torch.stack(coefficients, -1), bins).roll(levels - 1, -1).round().long()


def independent_differences(histogram: Tensor) -> Tensor:
    """The law `(2G - 1,)` of the difference of two independent draws from a histogram `(G,)`."""
    weights = histogram[None, None]
    return torch.nn.functional.conv1d(weights, weights, padding=len(histogram) - 1)[0, 0]
