import numpy as np
import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.likelihoods import GammaMixture


def test_it_agrees_with_scipy(generator):
    mean, weight = np.array([[[1, 2], [5, 3]], [[0.2, 9], [40, 6]]]), np.array([[1, 3], [2, 2]])
    x = torch.randn(1, 2, 5, 6, generator=generator).exp()
    densities = stats.gamma.pdf(x[0].numpy(), 1.7, scale=mean[..., None, None] / 1.7).prod(2)
    expected = -np.log((densities * weight[..., None, None] / 4).sum(1))
    np.testing.assert_allclose(GammaMixture(mean, weight, 1.7)(x)[0].detach(), expected, rtol=1e-5, atol=1e-5)


def test_descent_from_initialise_recovers_the_components():
    random = np.random.default_rng(0)
    x = random.choice([2e-4, 3e-3], (1, 1, 100, 100), p=[0.7, 0.3]) * random.gamma(4, 1 / 4, (1, 1, 100, 100))
    x = torch.tensor(x).float()
    mixture = GammaMixture.unfitted(classes=1, components=2)
    mixture.initialise(x, torch.ones_like(x))
    optimiser = torch.optim.Adam(mixture.parameters(), 0.05)
    for _ in range(150):
        optimiser.zero_grad()
        mixture(x).mean().backward()
        optimiser.step()
    found = torch.cat([mixture.mean.flatten(), mixture.weight[0], mixture.looks[None]]).detach()
    np.testing.assert_allclose(found, [2e-4, 3e-3, 0.7, 0.3, 4], rtol=0.04)


@pytest.mark.parametrize("setting", [{"mean": [1, 2]}, {"weight": [[1, 1, 1]]}, {"weight": [[1, -1]]}, {"looks": 0}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        GammaMixture(**{"mean": [[1, 2]]} | setting)
