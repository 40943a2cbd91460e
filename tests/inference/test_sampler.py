"""What the samplers offer beyond the conformance suite."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from torchsar import TorchsarError
from torchsar.inference import Alternating, Gibbs, Metropolis, SwendsenWang, sheet, tensor_chains
from torchsar.priors import Potts

paths = pytest.mark.parametrize("backend", ["tensor", "compiled"])
kinds = pytest.mark.parametrize("kind", [Gibbs, Metropolis, SwendsenWang, Alternating])


def sample(sampler, shape=(1, 3, 9, 9), neighbours=4, seed=0):
    unary = torch.randn(shape, generator=torch.Generator().manual_seed(1))
    return sampler(unary, Potts(4.4 / neighbours, neighbours), torch.Generator().manual_seed(seed))


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@paths
@kinds
@pytest.mark.parametrize(("shape", "neighbours"), [((5, 3, 90, 70), 4), ((1, 3, 151, 203), 4), ((1, 3, 151, 203), 8)])
def test_the_thread_count_changes_nothing(kind, backend, shape, neighbours, set_threads, monkeypatch):
    monkeypatch.setattr(sheet, "BAND_PIXELS", 2048)  # so that threads share one image
    results = []
    for threads in (1, 3 if backend == "compiled" else 2):
        set_threads(threads)
        results.append(
            sample(kind(6 if backend == "compiled" else 2, backend=backend), shape, neighbours).probabilities
        )
    assert torch.equal(*results)


def test_calls_from_several_threads_do_not_interfere(set_threads):
    set_threads(2)

    def run(seed):
        return sample(Alternating(20), (3, 3, 100, 100), seed=seed).probabilities

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, range(4)))
    assert all(torch.equal(found, run(seed)) for seed, found in enumerate(together))
    assert not torch.equal(together[0], together[1])


@paths
def test_images_chains_and_unseeded_calls_are_independent(backend, generator):
    unary, sampler = torch.zeros(3, 2, 100, 100), Gibbs(1, chains=2, trace=True, backend=backend)
    result = sampler(unary, Potts(0.0), generator)
    assert (result.probabilities == 0.5).float().mean().item() == pytest.approx(0.5, abs=0.02)
    assert torch.corrcoef(result.probabilities[:, 0].flatten(1)).triu(1).abs().max() < 0.04
    assert not torch.equal(sampler(unary, Potts()).labels, sampler(unary, Potts()).labels)


class _LiveTensors(TorchDispatchMode):
    """The most bytes that PyTorch's results hold at once."""

    def __init__(self):
        super().__init__()
        self.live, self.peak = {}, 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            storage = result.untyped_storage()
            self.live = {reference: size for reference, size in self.live.items() if not reference.expired()}
            self.live[torch.multiprocessing.reductions.StorageWeakRef(storage)] = storage.nbytes()
            self.peak = max(self.peak, sum(self.live.values()))
        return result


@pytest.mark.parametrize("kind", [Gibbs, Alternating])
def test_memory_does_not_grow_with_the_sweeps(kind):
    def tensor_peak(sweeps):
        with _LiveTensors() as tensors:
            sample(kind(sweeps, backend="tensor"), (1, 3, 48, 48))
        return tensors.peak

    def compiled_peak(sweeps):
        tracemalloc.start()
        sample(kind(sweeps, backend="compiled"), (1, 3, 48, 48))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    sample(kind(4))
    assert 48 * 48 * 12 < tensor_peak(32) < 1.05 * tensor_peak(8)
    assert 48 * 48 * 12 < compiled_peak(2000) < 1.15 * compiled_peak(400)


@kinds
@pytest.mark.parametrize("settings", [{"trace": True}, {"anneal": True, "start": "random", "chains": 2}])
def test_the_tensor_path_stays_on_a_gpu_with_a_cpu_generator(kind, settings, generator, monkeypatch):
    # The bond probability reads a value, which fake tensors do not have.
    monkeypatch.setattr(tensor_chains._Chains, "plain_beta", 1.0)
    prior = Potts(1.0, 8)
    with FakeTensorMode(allow_non_fake_inputs=True):
        unary = torch.empty(2, 3, 5, 6, device="cuda")
        result = kind(2, **settings)(unary, prior, generator, torch.empty(2, 5, 6, dtype=torch.long, device="cuda"))
        stepped = kind().step(result.labels, unary, prior, generator)
        with pytest.raises(TorchsarError, match="backend=auto"):
            kind(backend="compiled")(unary, prior)
    assert result.probabilities.shape == unary.shape
    assert result.probabilities.device.type == result.labels.device.type == stepped.device.type == "cuda"


@paths
@pytest.mark.parametrize(("sweeps", "burn_in", "counted"), [(1, None, 1), (10, None, 8), (10, 3, 7), (300, 0, 300)])
def test_only_sweeps_after_the_burn_in_are_counted(backend, sweeps, burn_in, counted):
    counts = sample(Gibbs(sweeps, burn_in, chains=2, backend=backend)).probabilities.double() * 2 * counted
    assert (counts - counts.round()).abs().max() < 1e-3 and (counts.round() % 2 == 1).any()
    assert (counts.round().sum(1) == 2 * counted).all()


@paths
@kinds
def test_keeping_the_trace_changes_nothing_else(kind, backend):
    plain, traced = (sample(kind(9, chains=2, trace=trace, backend=backend), (3, 3, 5, 4)) for trace in (False, True))
    assert traced.trace.shape == (3, 2, 9) and torch.equal(plain.probabilities, traced.probabilities)


@paths
def test_the_smoothed_start_burns_in_faster(backend, generator):
    unary = torch.randn(1, 3, 64, 64, generator=generator) * 0.5
    unary[:, 0, :32] -= 0.3
    unary[:, 1, 32:] -= 0.3
    smoothed, random = (
        Gibbs(5, start=start, trace=True, backend=backend)(unary, Potts(1.5), generator).trace[0, 0, -1]
        for start in ("smoothed", "random")
    )
    assert smoothed < random - 500


def test_both_paths_start_from_the_same_labels(generator, monkeypatch):
    monkeypatch.setattr(sheet, "BAND_PIXELS", 128)
    gaps = torch.randint(0, 12, (2, 4, 21, 37), generator=generator).float()  # whole numbers, whose sums are exact
    valid = torch.rand(2, 1, 21, 37, generator=generator) > 0.1
    gaps = (gaps - gaps.amin(1, keepdim=True)) * valid
    laid_out = sheet.Sheet(valid[:, 0].to(torch.int8).numpy() - 1, gaps.numpy(), 1.0, 8, 0, sheet.Threads(1))
    laid_out.smooth()
    expected = tensor_chains.smoothed_labels(gaps, valid, Potts(1.0, 8))[:, 0]
    assert laid_out.lattices(laid_out.labels).tolist() == expected.tolist()


@paths
@kinds
def test_a_step_mends_missing_and_forbidden_labels(kind, backend, generator):
    unary = torch.tensor([[0, torch.inf, torch.nan, 0], [99, 0, 0, 99]]).view(1, 2, 1, 4)
    labels, known = torch.tensor([[[-1, 0, 1, 0]]]), torch.tensor([[[-1, -1, -1, 1]]])
    assert kind(backend=backend).step(labels, unary, Potts(), generator, known).tolist() == [[[0, 1, -1, 1]]]
    assert labels.tolist() == [[[-1, 0, 1, 0]]]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("sweeps", value) for value in (0, 2.5, "9")],
        *[("burn_in", value) for value in (-1, 60)],
        *[("temperatures", value) for value in (1.0, (1.0, 0.0), (0.1, 1.0), ("hot", "cold"), (3, 2, 1))],
        ("chains", 0),
        ("start", "cold"),
        ("anneal", "yes"),
        ("trace", None),
        ("backend", "cuda"),
    ],
)
def test_impossible_settings_are_refused(name, value):
    with pytest.raises(TorchsarError, match=f"^{name} must"):
        Gibbs(**{name: value})


def test_impossible_steps_are_refused():
    unary, labels = torch.zeros(1, 2, 3, 3), torch.zeros(1, 3, 3, dtype=torch.long)
    for bad in (labels[0], labels.float(), labels + 2):
        with pytest.raises(TorchsarError, match=r"^labels must"):
            Gibbs().step(bad, unary, Potts())
    with pytest.raises(TorchsarError, match=r"^temperature must"):
        Gibbs().step(labels, unary, Potts(), temperature=0)


@pytest.mark.parametrize(("kind", "chains"), [(Gibbs, 1), (Gibbs, 2), (Metropolis, 1)])
@pytest.mark.parametrize(
    ("shape", "neighbours", "start"), [((5, 3, 9, 14), 4, "smoothed"), ((2, 4, 151, 139), 8, "random")]
)
def test_a_short_run_in_one_kernel_gives_what_its_single_steps_give(kind, chains, shape, neighbours, start, generator):
    unary = 3 * torch.rand(shape, generator=generator)
    unary[..., 2:5, 3] = torch.nan
    whole, stepwise = (  # a trace needs the single steps
        kind(9, chains=chains, start=start, trace=trace, backend="compiled")(
            unary, Potts(0.7, neighbours), torch.Generator().manual_seed(0)
        )
        for trace in (False, True)
    )
    torch.testing.assert_close(whole.probabilities, stepwise.probabilities, rtol=0, atol=0, equal_nan=True)
    assert whole.labels.equal(stepwise.labels)
