import itertools

import pytest
import torch
from torch._subclasses import FakeTensorMode

from torchsar import TorchsarError
from torchsar.inference import MeanField
from torchsar.priors import LearnedPairwise, Potts


def random_tables(generator, **settings):
    prior = LearnedPairwise(3, **settings)
    for tables in (prior.near, prior.far):
        if tables is not None:
            tables.data.normal_(generator=generator)
    return prior


PRIORS = {
    "potts": lambda generator: Potts(1.5, alpha=0.7),
    "potts 8": lambda generator: Potts(0.8, neighbours=8),
    "learned": random_tables,
    "odd blocks": lambda generator: random_tables(generator, radius=2, block=3, block_radius=(1, 2)),
    "no blocks": lambda generator: random_tables(generator, block_radius=(0, 0)),
}


@torch.no_grad()
def test_weak_coupling_gives_the_exact_marginals(generator):
    unary, prior = torch.randn(1, 2, 3, 3, generator=generator), Potts(0.15)
    labellings = torch.tensor(list(itertools.product((0, 1), repeat=9))).view(-1, 3, 3)
    energy = unary.expand(512, -1, -1, -1).gather(1, labellings[:, None]).sum((1, 2, 3)) + prior(labellings, 2)
    exact = ((-energy).softmax(0)[:, None, None] * labellings).sum(0)
    assert (MeanField(30)(unary, prior).probabilities[0, 1] - exact).abs().max() < 0.005  # of the order of beta^2
    assert ((-unary).softmax(1)[0, 1] - exact).abs().max() > 0.02


@torch.no_grad()
def test_damping_stops_the_oscillation(generator):
    unary = torch.randn(1, 3, 48, 48, generator=generator)

    def flipping(**settings):
        before, after = (MeanField(steps, **settings)(unary, Potts(4.0)).labels for steps in (80, 81))
        return (before != after).float().mean()

    assert flipping() < 0.002
    assert flipping(damping=0) > 0.1


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("size", [(1, 1), (37, 45), (700, 5)])
@torch.no_grad()
def test_the_compiled_path_matches_the_tensor_path(name, size, generator):
    prior, unary = PRIORS[name](generator), torch.randn(2, 3, *size, generator=generator)
    unary[0, :, 5:9] = torch.nan
    unary[1, 0, 3:] = torch.inf
    compiled, tensor = (MeanField(3, backend=backend)(unary, prior) for backend in ("compiled", "tensor"))
    torch.testing.assert_close(compiled.probabilities, tensor.probabilities, atol=1e-5, rtol=0, equal_nan=True)


@pytest.mark.parametrize("name", ["potts 8", "odd blocks"])
def test_nothing_beyond_the_reach_matters(name, generator):
    prior, solver = PRIORS[name](generator), MeanField(2)
    unary = torch.randn(1, 3, 51, 51, generator=generator, dtype=torch.float64, requires_grad=True)
    solver.log_probabilities(unary, prior)[0, 0, 24, 24].backward()
    distance = (unary.grad[0].abs().sum(0).nonzero() - 24).abs().max()
    assert solver.reach(prior) - prior.stride < distance <= solver.reach(prior)


@pytest.mark.parametrize("backend", ["tensor", "compiled"])
@torch.no_grad()
def test_log_probabilities_keep_what_probabilities_round_away(backend):
    unary = torch.tensor([0.0, 500.0, torch.inf]).view(1, 3, 1, 1)
    log_q = MeanField(backend=backend).log_probabilities(unary, Potts()).flatten()
    assert log_q[:2].tolist() == [0, -500]
    assert -torch.inf < log_q[2] < -1e30


@torch.no_grad()
def test_a_subclass_keeps_its_own_message(generator):
    class Repelling(Potts):
        def message(self, q):
            return -super().message(q)

    unary = torch.randn(1, 2, 8, 8, generator=generator)
    expected = MeanField(backend="tensor")(unary, Repelling()).probabilities
    assert torch.equal(MeanField()(unary, Repelling()).probabilities, expected)
    with pytest.raises(TorchsarError, match="backend=auto"):
        MeanField(backend="compiled")(unary, Repelling())


def test_the_tensor_path_stays_on_its_device():
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        log_q = MeanField(2).log_probabilities(torch.empty(1, 3, 9, 7, device="cuda"), Potts())
    assert log_q.device.type == "cuda"


@pytest.mark.parametrize("setting", [{"steps": 0}, {"steps": 1.5}, {"damping": 1}, {"damping": "x"}, {"backend": "c"}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        MeanField(**setting)
