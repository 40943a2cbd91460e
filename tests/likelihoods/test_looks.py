import numpy as np
import pytest
import torch

from torchsar.errors import TorchsarError
from torchsar.likelihoods.looks import estimate_looks, estimate_speckle
from torchsar.simulate import speckle


@pytest.mark.parametrize("looks", [0.3, 1, 4.4, 200])
def test_looks_of_numpy_gamma_noise(looks):
    noise = np.random.default_rng(0).gamma(looks, size=(1, 2, 200, 200))
    assert estimate_looks(torch.from_numpy(noise)).item() == pytest.approx(looks, rel=0.04)


@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (1, 0.4), (3, 0.6)])
def test_correlation_is_found_and_does_not_inflate_the_looks(looks, correlation, generator):
    found = estimate_speckle(speckle((1, 1, 256, 256), looks, correlation, generator))
    assert found[0].item() == pytest.approx(looks, rel=0.05)
    assert found[1].item() == pytest.approx(correlation, abs=0.03)


def test_edges_targets_texture_fill_and_no_data_are_left_out(generator):
    image = speckle((1, 1, 256, 256), 4, generator=generator)
    image[..., 30:90, 45:] *= 20
    image[..., ::61, ::67] *= 1000
    image[..., 100:150, :] *= speckle((50, 256), 1, generator=generator)
    image[..., 200:, :100], image[..., 200:, 100:160], image[..., :20, :50] = 0, 255, torch.nan
    assert estimate_looks(image).item() == pytest.approx(4, rel=0.08)


def test_each_image_has_its_own_estimate_whatever_its_gain(generator, device):
    images = torch.cat([speckle((1, 1, 64, 64), looks, generator=generator) for looks in (1, 9)]).to(device)
    alone = torch.cat([estimate_looks(gain * image[None]) for gain, image in zip((1e-8, 1e8), images, strict=True)])
    torch.testing.assert_close(estimate_looks(images), alone)


@pytest.mark.parametrize("value", [0.0, 7.0, torch.nan])
@pytest.mark.parametrize("side", [1, 3, 20])
def test_nothing_to_measure_gives_one_uncorrelated_look(value, side):
    assert [x.item() for x in estimate_speckle(torch.full((1, 1, side, side), value))] == [1, 0]


def test_a_bare_matrix_is_refused():
    with pytest.raises(TorchsarError, match="B, C, H, W"):
        estimate_looks(torch.ones(8, 8))


def test_real_single_look_speckle(data):
    looks, correlation = estimate_speckle(
        torch.from_numpy(np.load(data / "despeckle/real/lely_1.npy"))[None, None] ** 2
    )
    assert 0.9 < looks < 1.1
    assert 0.3 < correlation < 0.5
