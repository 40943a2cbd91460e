import numpy as np
import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.likelihoods import G0, Gamma


def test_it_agrees_with_scipy(generator):
    scale, shape, looks = [[0.5, 2.0], [30.0, 7.0]], [8.0, 0.7], 2.5
    x = (3 * torch.randn(1, 2, 5, 6, generator=generator)).exp()
    for k, energy in enumerate(G0(scale, shape, looks)(x)[0].detach()):
        bands = [stats.f.logpdf(x[0, c], 2 * looks, 2 * shape[k], scale=scale[k][c]) for c in range(2)]
        np.testing.assert_allclose(energy, -sum(bands), rtol=1e-5, atol=1e-4)


def test_without_texture_it_is_gamma():
    x = torch.linspace(0.1, 5, 20, dtype=torch.float64).view(1, 1, 4, 5)
    torch.testing.assert_close(G0([1, 3], 1e7, 4).double()(x), Gamma([1, 3], 4).double()(x), atol=1e-4, rtol=0)


def test_initialise_recovers_the_law_and_keeps_an_absent_class():
    laws = [stats.f(6, 2 * shape, scale=scale) for scale, shape in ((2e-3, 6), (5e-2, 1.5))]
    x = torch.tensor(np.stack([law.rvs((300, 300), random_state=0) for law in laws]))[:, None].float()
    x[0, 0, 0, :2] = torch.tensor([0, torch.nan])
    law = G0([1, 1, 7], looks=3)
    law.log_looks.requires_grad_(False)
    law.initialise(x, torch.eye(3)[:2, :, None, None].expand(-1, -1, 300, 300))
    np.testing.assert_allclose(law.scale.detach(), [2e-3, 5e-2, 7], rtol=0.02)
    np.testing.assert_allclose(law.shape.detach(), [6, 1.5, 5], rtol=0.06)


@pytest.mark.parametrize("setting", [{"scale": 1.0}, {"scale": [1, -1]}, {"shape": [1, 2, 3]}, {"looks": [1, 2]}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        G0(**{"scale": [1, 2]} | setting)
