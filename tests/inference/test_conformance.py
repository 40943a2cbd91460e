"""What every solver must do, on both paths."""

import pytest
import torch

from torchsar import TorchsarError
from torchsar.inference import ICM, Alternating, Gibbs, GraphCut, MeanField, Metropolis, SwendsenWang
from torchsar.models.structure import build, describe
from torchsar.priors import Potts, Prior

SOLVERS = {"MeanField": MeanField(), "ICM": ICM(), "GraphCut": GraphCut()}
for path in ("tensor", "compiled"):
    SOLVERS[f"annealing-{path}"] = Gibbs(40, anneal=True, chains=2, backend=path)
    for kind in (Gibbs, Metropolis, SwendsenWang, Alternating):
        SOLVERS[f"{kind.__name__}-{path}"] = kind(40, backend=path)


@pytest.fixture(params=SOLVERS)
def solver(request):
    return SOLVERS[request.param]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(*shape):
    return torch.randn(shape, generator=seeded())


def favouring(labels, classes, gap):
    return gap * (labels[:, None] != torch.arange(classes)[:, None, None]).float()


@pytest.mark.parametrize("shape", [(1, 1, 3, 3), (1, 2, 1, 1), (3, 2, 1, 7), (1, 5, 6, 1), (2, 3, 5, 8)])
def test_any_size_gives_distributions_and_their_likeliest_labels(solver, shape, device):
    if device.type != "cpu" and getattr(solver, "backend", None) == "compiled":
        pytest.skip("the compiled path is for the CPU")
    result = solver(noise(*shape).to(device), Potts(0.8, 8).to(device), seeded())
    probabilities, labels = result.probabilities, result.labels
    assert probabilities.shape == shape and labels.shape == (shape[0], *shape[2:]) and labels.dtype == torch.int64
    assert probabilities.device.type == labels.device.type == device.type
    assert probabilities.min() >= 0 and result.trace is None
    torch.testing.assert_close(probabilities.sum(1), torch.ones_like(labels, dtype=torch.float32))
    assert torch.equal(labels, probabilities.argmax(1))


@pytest.mark.parametrize("neighbours", [4, 8])
def test_the_prior_removes_noise(solver, neighbours):
    truth = (torch.arange(31) // 11).expand(1, 24, 31)
    unary = favouring(truth, 3, 1.5) + noise(1, 3, 24, 31)
    assert (unary.argmin(1) != truth).float().mean() > 0.2
    assert (solver(unary, Potts(4 / neighbours, neighbours), seeded()).labels != truth).float().mean() < 0.04


def test_images_of_a_batch_do_not_touch(solver):
    # Each image leans, weakly, to another class than the images before and after it.
    truth = torch.tensor([0, 1, 0, 2]).view(4, 1, 1).expand(4, 1, 9)
    assert torch.equal(solver(favouring(truth, 3, 3.0), Potts(20.0, 8), seeded()).labels, truth)


def test_no_data_stays_no_data_and_links_nothing(solver):
    truth = torch.tensor([0, 0, 0, -1, 1, -1, 2, 2]).expand(2, 4, 8).clone()
    truth[1] = -1
    unary = favouring(truth, 3, 5.0)
    unary[:, 1][truth < 0] = torch.nan
    result = solver(unary, Potts(20.0, 8), seeded())
    assert torch.equal(result.labels, truth)
    assert torch.equal(result.probabilities.isnan(), (truth < 0)[:, None].expand(2, 3, 4, 8))


def test_known_labels_hold_and_pull_their_neighbours(solver):
    known = torch.full((1, 3, 5), 2)
    known[0, 1, 1], known[0, 1, 4] = -1, 1
    unary = favouring(torch.zeros_like(known), 3, 1.0)
    unary[0, 1, 1, 4] = torch.inf  # what is known overrules even this
    result = solver(unary, Potts(1.5), seeded(), known)
    assert torch.equal(result.labels, torch.where(known < 0, 2, known))
    assert (result.confidence[known >= 0] == 1).all()


def test_an_infinite_energy_forbids_a_class(solver):
    unary = noise(2, 3, 9, 9)
    forbidden = favouring(torch.randint(3, (2, 9, 9), generator=seeded()), 3, 1.0) == 0
    probabilities = solver(unary.masked_fill(forbidden, torch.inf), Potts(3.0), seeded()).probabilities
    assert probabilities.isfinite().all() and (probabilities[forbidden] == 0).all()


@pytest.mark.parametrize(("gap", "beta"), [(1e30, 1.0), (1e4, 500.0), (300.0, 7.4)])
def test_huge_gaps_overrule_a_strong_prior(solver, gap, beta):
    truth = torch.randint(3, (1, 7, 7), generator=seeded())
    result = solver(favouring(truth, 3, gap) - gap, Potts(beta, 8), seeded())
    assert torch.equal(result.labels, truth) and (result.confidence == 1).all()


@pytest.mark.parametrize("beta", [7.4, 200.0, 1e6])
def test_a_huge_beta_gives_one_label(solver, beta):
    unary = favouring(torch.ones(1, 7, 7, dtype=torch.long), 3, 2.0)
    unary[0, :, 3, 3] = torch.tensor([0.0, 1.0, 9.0])
    result = solver(unary, Potts(beta, 8), seeded())
    assert (result.labels == 1).all() and result.probabilities.isfinite().all()


def test_more_classes_than_a_byte_holds(solver):
    truth = torch.tensor([[[299, 256, 0], [255, 128, 127]]])
    unary = favouring(truth, 300, 40.0)
    unary[0, :, 0, 2] = torch.nan
    shorter = solver.replace(sweeps=4) if hasattr(solver, "moves") else solver
    assert shorter(unary, Potts(1.0), seeded()).labels.tolist() == [[[299, 256, -1], [255, 128, 127]]]


def test_alpha_scales_the_energies_and_an_offset_does_nothing(solver):
    unary = (noise(1, 3, 6, 7) * 256).round() / 256  # so that neither change rounds
    expected = solver(unary, Potts(1.0), seeded())
    result = solver(2 * unary + 64, Potts(1.0, alpha=0.5), seeded())
    torch.testing.assert_close(result.probabilities, expected.probabilities, atol=1e-4, rtol=0)


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_other_precisions_and_memory_layouts(solver, dtype):
    truth = torch.randint(3, (2, 5, 6), generator=seeded())
    unary = favouring(truth, 3, 50.0).to(dtype, memory_format=torch.channels_last).requires_grad_()
    result = solver(unary, Potts(), seeded())
    assert result.probabilities.dtype == dtype and torch.equal(result.labels, truth)


def test_a_seed_fixes_the_result_and_nothing_else_is_touched(solver):
    unary = noise(2, 3, 6, 7)
    before, state = unary.clone(), torch.get_rng_state()
    solver(unary, Potts())
    first, second = (each(unary, Potts(), seeded()) for each in (solver, build(describe(solver))))
    assert torch.equal(first.probabilities, second.probabilities)
    assert torch.equal(unary, before) and torch.equal(torch.get_rng_state(), state)


def test_log_probabilities_are_finite_logarithms(solver):
    unary = 30 * noise(1, 3, 4, 5)
    log_p = solver.log_probabilities(unary, Potts(), seeded())
    assert log_p.isfinite().all()
    torch.testing.assert_close(log_p.exp(), solver(unary, Potts(), seeded()).probabilities)


def test_another_prior_is_solved_or_refused_but_never_ignored(solver):
    class AgainstZero(Potts):
        def message(self, q):
            return super().message(q) + 50 * (torch.arange(2) == 0)[:, None, None]

    class Unknown(Prior):
        def message(self, q):
            return AgainstZero().message(q)

    unary = favouring(torch.zeros(1, 4, 4, dtype=torch.long), 2, 1.0)
    for prior in (AgainstZero(), Unknown()):
        if isinstance(solver, MeanField | ICM):
            assert (solver(unary, prior).labels == 1).all()
        else:
            with pytest.raises(TorchsarError, match="use MeanField"):
                solver(unary, prior)


def test_bad_input_is_refused(solver):
    for unary in (noise(3, 4, 4), noise(1, 3, 0, 4), noise(1, 3, 4, 4).long()):
        with pytest.raises(TorchsarError, match="unary energies"):
            solver(unary, Potts())
    for shape, value in (((1, 4, 4), 3), ((4, 4), 0), ((1, 4, 4), 0.5)):
        with pytest.raises(TorchsarError, match="known labels"):
            solver(noise(1, 3, 4, 4), Potts(), known=torch.full(shape, value))
