import numpy as np
import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.likelihoods import Gamma, Rayleigh

LEVELS = np.array([[0.2, 3.0], [1.0, 0.5], [30.0, 8.0]])


@pytest.fixture
def pixels(generator):
    return 5 * torch.rand(2, 2, 3, 4, generator=generator) + 0.01


@pytest.mark.parametrize("looks", [0.6, 1.0, 4.4])
def test_gamma_matches_scipy_for_one_band_and_several(pixels, looks):
    by_band = -stats.gamma.logpdf(pixels[:, None], looks, scale=LEVELS[..., None, None] / looks)
    np.testing.assert_allclose(Gamma(LEVELS[:, 0], looks)(pixels[:, :1]).detach(), by_band[:, :, 0], 1e-5, 1e-5)
    np.testing.assert_allclose(Gamma(LEVELS, looks)(pixels).detach(), by_band.sum(2), 1e-5, 1e-5)


def test_rayleigh_matches_scipy_and_ranks_classes_as_single_look_gamma_does(pixels):
    expected = -stats.rayleigh.logpdf(pixels[:, None], scale=LEVELS[..., None, None]).sum(2)
    np.testing.assert_allclose(Rayleigh(LEVELS)(pixels).detach(), expected, 1e-5, 1e-5)
    rayleigh, gamma = Rayleigh(LEVELS).unary(pixels), Gamma(2 * LEVELS**2).unary(pixels)
    torch.testing.assert_close(rayleigh.diff(dim=1), gamma.diff(dim=1), atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("likelihood", [Gamma(LEVELS, 0.6), Gamma(LEVELS, 4.0), Rayleigh(LEVELS)])
def test_zero_is_a_valid_pixel_and_nan_in_any_band_is_not(likelihood, pixels):
    pixels[0, :, 0, 0], pixels[1, 1, 2, 3] = 0, torch.nan
    energies = likelihood.unary(pixels)
    assert energies[1, :, 2, 3].isnan().all() and (~energies.isfinite()).sum() == 3
    assert energies[0, :, 0, 0].argmin() == 1


def test_the_closed_form_fits_match_scipy():
    sample = stats.gamma.rvs(2.5, scale=3.0, size=(1, 1, 40, 50), random_state=0)
    x, weights = torch.tensor(sample), torch.ones(1, 1, 40, 50)
    gamma, rayleigh = Gamma([1.0]), Rayleigh([1.0])
    for likelihood in (gamma, rayleigh):
        likelihood.update(likelihood.statistics(x, weights))
    shape, _, scale = stats.gamma.fit(sample.ravel(), floc=0)
    assert (gamma.looks.item(), gamma.mean.item()) == pytest.approx((shape, shape * scale), rel=1e-4)
    assert rayleigh.scale.item() == pytest.approx(stats.rayleigh.fit(sample.ravel(), floc=0)[1], rel=1e-4)


@pytest.mark.parametrize("arguments", [([],), ([1.0, 0.0],), (2.0,), ([1.0], 0), ([1.0], [1, 2])])
def test_impossible_settings_are_refused(arguments):
    with pytest.raises(TorchsarError, match=r"^(mean|looks) "):
        Gamma(*arguments)
