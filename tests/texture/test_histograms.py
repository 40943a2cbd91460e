import numpy as np
import pytest
import torch

from torchsar.texture import difference_histograms
from torchsar.texture.histograms import independent_differences


def counted(image, levels, rows, columns):
    height, width = image.shape
    padded = np.pad(image, ((0, rows), (abs(columns),) * 2), constant_values=-1)
    other = padded[rows:, abs(columns) + columns :][:height, :width]
    return np.bincount((image - other)[(image >= 0) & (other >= 0)] + levels - 1, minlength=2 * levels - 1)


@pytest.mark.parametrize(
    ("shape", "levels", "window"),
    [
        ((23, 31), 33, (5, 7)),
        ((1, 9), 2, (2, 12)),
        ((6, 5), 4, (0, 0)),
        ((512, 512), 9, (1, 1)),
        ((600, 500), 3, (1, 1)),
    ],
)
def test_counts_equal_a_bincount_per_offset(shape, levels, window, generator):
    image = torch.randint(-1, levels, shape, generator=generator)
    counts = difference_histograms(image, levels, window)
    for rows in range(window[0] + 1):
        for columns in range(-window[1], window[1] + 1):
            assert counts[rows, columns + window[1]].tolist() == counted(image.numpy(), levels, rows, columns).tolist()


def test_uniform_levels_give_the_papers_triangle():
    triangle = (17 - torch.arange(-16, 17).abs()) / 17**2
    torch.testing.assert_close(independent_differences(torch.full((17,), 1 / 17)), triangle)
