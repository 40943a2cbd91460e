"""The samplers against answers that are known exactly."""

import functools
import itertools
import math

import numpy as np
import pytest
import torch
from scipy.special import ellipk, softmax

from torchsar.inference import Alternating, Gibbs, Metropolis, SwendsenWang, schedule, sheet, tensor_chains
from torchsar.priors import Potts

paths = pytest.mark.parametrize("backend", ["tensor", "compiled"])
kinds = pytest.mark.parametrize("kind", [Gibbs, Metropolis, SwendsenWang, Alternating])
ALPHA, COPIES, LIMIT = 0.7, 50, 5.0

# Classes, height, width, neighbours, beta, and the pixels without data.
LATTICES = {
    "3x3": (3, 3, 3, 4, 0.9, ()),
    "3x5-eight-holes": (2, 3, 5, 8, 0.45, ((1, 1), (0, 4))),
    "2x4-four-classes": (4, 2, 4, 4, 0.8, ((0, 2),)),
}


@functools.cache
def enumerated(name):
    """The lattice's unary energies, all its labellings `(N, H, W)` and their energies, in plain NumPy."""
    classes, height, width, neighbours, beta, holes = LATTICES[name]
    unary = np.random.default_rng(1).normal(size=(classes, height, width))
    unary[0, -1, -1], unary[1, -1, 0] = np.inf, 5000
    pixels = [pixel for pixel in np.ndindex(height, width) if pixel not in holes]
    states = np.array(list(itertools.product(range(classes), repeat=len(pixels))))
    labellings = np.full((len(states), height, width), -1)
    energies = np.zeros(len(states))
    for n, (y, x) in enumerate(pixels):
        labellings[:, y, x] = states[:, n]
        energies += ALPHA * unary[states[:, n], y, x]
    for (m, a), (n, b) in itertools.combinations(enumerate(pixels), 2):
        if math.dist(a, b) < (1.1 if neighbours == 4 else 1.5):
            energies += beta * (states[:, m] != states[:, n])
    for y, x in holes:
        unary[:, y, x] = np.nan
    return torch.tensor(unary, dtype=torch.float32), Potts(beta, neighbours, ALPHA), labellings, energies


def exact(name, temperature=1.0):
    """The marginals `(K, H, W)` and the mean energy."""
    unary, _, labellings, energies = enumerated(name)
    weights = softmax(-energies / temperature)
    marginals = np.stack([np.tensordot(weights, labellings == k, 1) for k in range(len(unary))])
    return marginals, weights[weights > 0] @ energies[weights > 0]


def deviation(estimates, truth):
    """The largest error of the mean of independent estimates, in its own standard errors."""
    estimates = estimates.nan_to_num().double().numpy()
    return np.max(abs(estimates.mean(0) - truth) / (estimates.std(0, ddof=1) / math.sqrt(len(estimates)) + 1e-9))


def deviations(kind, backend, name):
    unary, prior, *_ = enumerated(name)
    sampler = kind(100, burn_in=40, chains=16, start="random", trace=True, backend=backend)
    result = sampler(unary.expand(COPIES, -1, -1, -1), prior, torch.Generator().manual_seed(0))
    marginals, energy = exact(name)
    assert result.probabilities.nan_to_num().std(0).max() / math.sqrt(COPIES) < 0.01  # or the test would be blunt
    return deviation(result.probabilities, marginals), deviation(result.trace[..., 40:].mean((1, 2)), energy)


@paths
@kinds
@pytest.mark.parametrize("name", LATTICES)
def test_marginals_and_mean_energy_match_enumeration(kind, backend, name):
    assert max(deviations(kind, backend, name)) < LIMIT


@paths
def test_doubling_beta_in_the_bond_rule_is_caught(backend, monkeypatch):
    module = tensor_chains if backend == "tensor" else sheet
    monkeypatch.setattr(module, "bond_probability", lambda beta: schedule.bond_probability(2 * beta))
    assert min(deviations(SwendsenWang, backend, "3x3")) > 4 * LIMIT


@pytest.mark.parametrize("name", ["3x3", "3x5-eight-holes"])
def test_clusters_are_stitched_across_bands(name, monkeypatch):
    monkeypatch.setattr(sheet, "BAND_PIXELS", 128)  # a cut through every fifth lattice or so
    assert max(deviations(Alternating, "compiled", name)) < LIMIT


@paths
@kinds
def test_steps_keep_the_exact_distribution_at_another_temperature(kind, backend, generator):
    name, temperature = "3x5-eight-holes", 1.6
    unary, prior, labellings, energies = enumerated(name)
    drawn = np.random.default_rng(0).choice(len(energies), 4000, p=softmax(-energies / temperature))
    labels = start = torch.tensor(labellings[drawn])
    for _ in range(4):
        labels = kind(backend=backend).step(labels, unary.expand(4000, -1, -1, -1), prior, generator, None, temperature)
    assert (labels != start).float().mean() > 0.2
    indicators = labels[:, None] == torch.arange(2)[:, None, None]
    assert deviation(indicators.float(), exact(name, temperature)[0]) < LIMIT


@paths
@pytest.mark.parametrize("name", LATTICES)
def test_annealing_finds_the_map_labelling(backend, name, generator):
    unary, prior, labellings, energies = enumerated(name)
    result = Gibbs(60, chains=30, start="random", anneal=True, trace=True, backend=backend)(
        unary[None], prior, generator
    )
    assert np.array_equal(result.labels[0], labellings[energies.argmin()])
    assert result.trace[0, :, -1].min().item() == pytest.approx(energies.min(), abs=1e-4)


def onsager(beta):
    """The share of neighbours that differ in the infinite Ising model, whose coupling is `beta / 2`."""
    modulus = 2 * math.sinh(beta) / math.cosh(beta) ** 2
    energy = -(1 + 2 / math.pi * (2 * math.tanh(beta) ** 2 - 1) * ellipk(modulus**2)) / math.tanh(beta)
    return (1 + energy / 2) / 2


@paths
@pytest.mark.parametrize("beta", [0.6, 0.78, 1.0, 1.2])  # the critical value is 0.881
def test_swendsen_wang_matches_onsager(backend, beta, generator):
    # Free borders reach only a few pixels inwards, this far from the critical point.
    sampler, unary = SwendsenWang(backend=backend), torch.zeros(1, 2, 160, 160)
    labels, shares = torch.zeros(1, 160, 160, dtype=torch.long), []
    for _ in range(80 if backend == "tensor" else 250):
        labels = sampler.step(labels, unary, Potts(beta), generator)
        inside = labels[0, 16:-16, 16:-16]
        shares.append((inside.diff(dim=0).abs().float().mean() + inside.diff(dim=1).abs().float().mean()) / 2)
    assert np.mean(shares[30:]) == pytest.approx(onsager(beta), abs=0.003 if backend == "tensor" else 0.0012)
