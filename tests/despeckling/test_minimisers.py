from functools import partial

import numpy as np
import pytest
import torch

from torchsar import Despeckler
from torchsar.config import compose, instantiate
from torchsar.despeckling import INTERACTIONS, AdaptiveEnergy, Autograd, EdgeGuide, FixedStep, Relaxation
from torchsar.errors import TorchsarError, TorchsarWarning
from torchsar.simulate import speckle

ENERGIES = {
    "default": lambda: Despeckler().energy,
    "plain": lambda: AdaptiveEnergy(4, 0.05),
    "four neighbours": lambda: AdaptiveEnergy(2, 0.1, neighbours=4),
    "gaussian": lambda: AdaptiveEnergy(data="gaussian", guide=EdgeGuide()),
    "very strong": lambda: AdaptiveEnergy(300, 1),
}


@pytest.mark.parametrize("name", ENERGIES)
def test_relaxation_reaches_the_autograd_minimum(name, noisy):
    posterior = ENERGIES[name]().given(noisy.double(), 1, 0.2)
    least = posterior.energy(Autograd(tolerance=1e-8).minimise(posterior)).item()
    assert posterior.energy(Relaxation().minimise(posterior)).item() == pytest.approx(least, rel=1e-3)
    assert posterior.energy(posterior.start) > 1.05 * least


@pytest.mark.parametrize("interaction", INTERACTIONS)
@pytest.mark.parametrize(("data", "neighbours"), [("gamma", 8), ("gaussian", 4)])
def test_both_backends_find_the_same_stationary_point(interaction, data, neighbours, noisy):
    posterior = AdaptiveEnergy(1, 2, interaction, neighbours, data).given(noisy)
    compiled, tensor = (Relaxation(tolerance=1e-6, backend=b).minimise(posterior) for b in ("compiled", "tensor"))
    torch.testing.assert_close(compiled, tensor, atol=1e-3, rtol=0)
    assert posterior.gradient(compiled).abs().max() < 1e-2


def test_the_thread_count_changes_nothing(monkeypatch, generator):
    posterior = AdaptiveEnergy().given(speckle((1, 1, 500, 19), generator=generator))
    fields = []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", partial(int, threads))
        fields.append(Relaxation().minimise(posterior))
    assert torch.equal(*fields)


@pytest.mark.parametrize("optimiser", ["Adam", partial(torch.optim.SGD, momentum=0.8)])
def test_autograd_takes_any_optimiser_and_stops_by_itself(optimiser, noisy):
    posterior = AdaptiveEnergy(1, 0.5).given(noisy)
    with torch.inference_mode():
        field = Autograd(optimiser, 0.03, tolerance=1e-5).minimise(posterior)
    torch.testing.assert_close(posterior.energy(field), posterior.energy(Relaxation()(posterior)), rtol=1e-3, atol=0)


@pytest.mark.parametrize("minimiser", [Relaxation(steps=2, max_rounds=2), Autograd(max_steps=3)])
def test_an_unfinished_descent_warns(minimiser, noisy):
    with pytest.warns(TorchsarWarning, match="not settled"):
        minimiser.minimise(AdaptiveEnergy().given(noisy))


def paper(*overrides):
    return instantiate(compose("despeckle", ["energy=paper", "minimiser=fixed_step", *overrides]).model)


def test_the_paper_preset_is_update_10_with_table_1(generator):
    observed = 400 * speckle((12, 13), 4, generator=generator).double().numpy()
    level = observed.copy()
    for _ in range(100):
        padded = np.pad(level, 1, "edge")
        steps = np.array([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]) - level
        level = level - 50 * (4 * (level - observed) / level**2 - 0.001 * (steps / (1 + abs(steps) / 3)).sum(0))
    np.testing.assert_allclose(paper("looks=4").despeckle(observed).intensity[0, 0], level, rtol=1e-5)


@pytest.mark.parametrize("mean", [100, 0.05])
def test_the_paper_preset_says_where_it_diverges(mean, generator):
    with pytest.raises(TorchsarError, match=r"diverged.*mu=50"):
        paper().despeckle(mean * speckle((32, 32), generator=generator))


@pytest.mark.parametrize("minimiser", [FixedStep(0.5), Autograd("SGD", 1e4)])
def test_too_long_a_step_is_an_error(minimiser, noisy):
    with pytest.raises(TorchsarError, match="diverged"):
        minimiser.minimise(AdaptiveEnergy().given(noisy))


def test_relaxation_refuses_the_intensity_variable(noisy):
    with pytest.raises(TorchsarError, match="minimiser=autograd"):
        Relaxation().minimise(AdaptiveEnergy(variable="intensity").given(noisy))


@pytest.mark.parametrize(("variable", "lambda_"), [("log", 2.0), ("intensity", 0.3)])
def test_the_autograd_minimum_has_the_derivatives_of_finite_differences(variable, lambda_, generator):
    noisy, weights = speckle((2, 1, 6, 7), 8, generator=generator).double(), torch.rand(2, 1, 6, 7, generator=generator)

    def loss(energy, image):
        return (Autograd(tolerance=1e-14)(energy.given(image, 8.0)) * weights).sum()

    def energy(scale=1.0):
        return AdaptiveEnergy(lambda_ * scale, 0.5, variable=variable).double()

    own, image, change = energy(), noisy.clone().requires_grad_(), 0.01 * noisy * weights
    loss(own, image).backward()
    with torch.no_grad():
        by_lambda = (loss(energy(np.exp(0.02)), noisy) - loss(energy(np.exp(-0.02)), noisy)) / 0.04
        by_image = (loss(own, noisy + change) - loss(own, noisy - change)) / 2
    assert own.log_lambda.grad.item() == pytest.approx(by_lambda.item(), rel=0.01)
    assert (image.grad * change).sum().item() == pytest.approx(by_image.item(), rel=0.01)
