import numpy as np
import pytest
import torch

from torchsar import TorchsarError
from torchsar.multiscale import pyramid


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("holes", [True, False])
def test_each_node_is_the_average_of_its_pixels_with_data(generator, coherent, holes):
    pixels = torch.randn(2, 2, 11, 9, dtype=torch.complex128, generator=generator)
    pixels = pixels if coherent else pixels.abs().square()
    if holes:
        pixels[0, 1, :3, :2], pixels[1, 0, 5, 5] = torch.nan, torch.inf
    for level, nodes in enumerate(pyramid(pixels, 4)):
        side = 2**level
        assert nodes.shape == (2, 2, -(-11 // side), -(-9 // side))
        for image, band, row, column in np.ndindex(nodes.shape):
            block = pixels[image, :, row * side : (row + 1) * side, column * side : (column + 1) * side]
            values = block[band][block.isfinite().all(0)]
            expected = values.mean().abs().square() * len(values) if coherent else values.mean()
            torch.testing.assert_close(nodes[image, band, row, column], expected.log(), equal_nan=True)


def test_zeros_are_raised_to_the_floor():
    assert all(level.exp().allclose(torch.tensor(0.01)) for level in pyramid(torch.zeros(1, 1, 4, 4), 3, 0.01))


def test_a_small_image_is_refused():
    with pytest.raises(TorchsarError, match=r"7 x 40 pixels is too small .* at least 8 x 8"):
        pyramid(torch.ones(1, 1, 7, 40), 4)
