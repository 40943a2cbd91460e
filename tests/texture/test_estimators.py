import numpy as np
import pytest

from torchsar.texture import Approximation, PseudoLikelihood, analytic_estimate, interactions


@pytest.fixture
def found(known):
    return interactions(known[1], 8, 12)


def slopes(texture):
    """The rise of each family's potential per level of difference, over the common differences."""
    return np.polyfit(np.abs(np.arange(-4, 5)), texture.pairs.detach()[:, 3:12].T, 1)[0]


def test_the_analytic_estimate_is_equations_8_and_11(known, found):
    texture, sample = known
    image, grey = sample.numpy(), np.bincount(sample.flatten()) / sample.numel()
    reference = np.convolve(grey, grey[::-1])
    differences = [image[:, :-3] - image[:, 3:], image[:-5, 2:] - image[5:, :-2], image[:-11, :-7] - image[11:, 7:]]
    rho = np.array([[part.size / image.size] for part in differences])
    excess = np.array([np.bincount(part.ravel() + 7, minlength=15) / part.size for part in differences]) - reference
    factor = (rho**2 * excess**2).sum() / (rho**3 * reference * (1 - reference) * excess**2).sum()
    estimate = analytic_estimate(found, texture.offsets, step=1)
    np.testing.assert_allclose(estimate.pairs.detach(), -factor * rho * excess, atol=0.01)
    assert np.abs(factor * rho * excess).max() > 0.5


def test_stochastic_approximation_recovers_known_potentials(known, found, generator):
    texture = analytic_estimate(found, known[0].offsets, step=0.01)
    fitting = Approximation(texture, texture.noise((128, 128), generator))
    fitting.run(1, generator)
    assert not fitting.converged
    fitting.run(150, generator)
    assert fitting.converged
    np.testing.assert_allclose(slopes(texture), slopes(known[0]), atol=0.02)


def test_pseudo_likelihood_recovers_known_potentials(known, found):
    texture = analytic_estimate(found, known[0].offsets, step=0.01)
    fitting = PseudoLikelihood(texture, [known[1]])
    fitting.run(30)
    assert not fitting.converged
    fitting.run(10)
    assert fitting.converged
    np.testing.assert_allclose(slopes(texture), slopes(known[0]), atol=0.02)


def test_steering_holds_the_histograms_when_the_potentials_are_off(known, found, generator):
    texture = analytic_estimate(found, known[0].offsets, step=0.1)
    steered, free = (interactions(texture.sample(160, generator, 40, steer), 8, 12) for steer in (True, False))
    assert found.distances(steered)[0, 15] < 0.02 < 0.04 < found.distances(free)[0, 15]
