import itertools
import math

import pytest
import torch
from scipy import special, stats

from torchsar.despeckling import INTERACTIONS, AdaptiveEnergy, EdgeGuide
from torchsar.errors import TorchsarError


@pytest.mark.parametrize("name", INTERACTIONS)
def test_each_potential_is_the_integral_of_its_interaction(name):
    h, g = INTERACTIONS[name]
    eta, gamma = torch.linspace(0, -3, 3001, dtype=torch.float64), torch.tensor(0.7)
    torch.testing.assert_close(
        g(eta, gamma)[1:], torch.cumulative_trapezoid(2 * eta * h(eta, gamma), eta), atol=1e-5, rtol=0
    )


@pytest.mark.parametrize("neighbours", [4, 8])
def test_the_energy_is_the_gamma_likelihood_plus_each_pair_once(neighbours, generator):
    observed, level = torch.rand(2, 3, 4, generator=generator, dtype=torch.float64) + 0.1
    expected = (
        stats.gamma.logpdf(observed, 3, scale=observed / 3) - stats.gamma.logpdf(observed, 3, scale=level / 3)
    ).sum()
    for a, b in itertools.combinations(itertools.product(range(3), range(4)), 2):
        if (distance := round(math.dist(a, b) ** 2)) <= neighbours // 4:
            eta = abs(math.log(level[a] / level[b]))
            expected += 2 / distance * (2 * 0.5 * eta - 2 * 0.5**2 * math.log(1 + eta / 0.5))
    energy = AdaptiveEnergy(2, 0.5, neighbours=neighbours, scaled=False)
    assert energy(level[None, None], observed[None, None], 3).item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("interaction", INTERACTIONS)
@pytest.mark.parametrize("data", ["gamma", "gaussian"])
@pytest.mark.parametrize(("variable", "neighbours"), [("log", 8), ("intensity", 4)])
def test_autograd_gives_the_analytic_gradient(interaction, data, variable, neighbours, noisy):
    energy = AdaptiveEnergy(2, 0.5, interaction, neighbours, data, variable, EdgeGuide())
    posterior = energy.given(noisy.double(), 1.5, 0.3)
    field = (1.1 * posterior.start).requires_grad_()
    torch.testing.assert_close(posterior.gradient(field), *torch.autograd.grad(posterior.energy(field).sum(), field))


@pytest.mark.parametrize("looks", [0.2, 1, 30])
def test_the_gaussian_term_removes_the_mean_of_log_speckle(looks):
    observed = AdaptiveEnergy(data="gaussian").given(torch.ones(1, 1, 1, 1), looks).observed
    assert observed.item() == pytest.approx(math.log(looks) - special.digamma(looks), abs=2e-4)


def test_no_data_adds_no_energy(noisy):
    energy, level = AdaptiveEnergy(), noisy.nan_to_num(1) + 1
    masked = noisy.clone()
    masked[..., 25:, :] = torch.nan
    torch.testing.assert_close(energy(level, masked), energy(level[..., :25, :], noisy[..., :25, :]))


def test_the_guide_in_strips_equals_the_guide_at_once(monkeypatch, generator):
    image, energy = torch.rand(1, 1, 150, 20, generator=generator), AdaptiveEnergy(guide=EdgeGuide())
    whole = energy.given(image).coupling
    monkeypatch.setattr("torchsar.despeckling.guide._STRIP_PIXELS", 1)
    torch.testing.assert_close(energy.given(image).coupling, whole)


@pytest.mark.parametrize(
    "setting",
    [{"lambda_": -1}, {"gamma": 0}, {"gamma": [1, 2]}, {"interaction": "tv"}, {"neighbours": 6}, {"guide": True}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        AdaptiveEnergy(**setting)
