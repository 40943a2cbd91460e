"""`torch.compile` gives what the tensor path gives, and that takes over when it or Numba cannot compile."""

import shutil
import subprocess
import sys
from functools import partial

import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend

from torchsar import Despeckler, TorchsarWarning, backend
from torchsar.despeckling import Relaxation
from torchsar.inference import Gibbs, MeanField, Metropolis, SwendsenWang
from torchsar.priors import Potts

SCRIPT = """
import warnings
import numba.core.dispatcher, pytest, torch
from torchsar import Despeckler, TorchsarError, TorchsarWarning
from torchsar.despeckling import Relaxation
from torchsar.inference import Gibbs, MeanField
from torchsar.multiscale import DeferredDecision
from torchsar.priors import Potts
from torchsar.texture import GibbsTexture

def broken(*arguments):
    raise AttributeError("'IRBuilder' object has no attribute 'fadd'")

numba.core.dispatcher.Dispatcher.compile = broken
seeded = lambda: torch.Generator().manual_seed(0)
unary = torch.rand(1, 2, 40, 40, generator=seeded())
uses = [
    lambda backend: Gibbs(5, backend=backend)(unary, Potts(), seeded()).probabilities,
    lambda backend: MeanField(backend=backend)(unary, Potts().requires_grad_(False)).probabilities,
    lambda backend: Despeckler(minimiser=Relaxation(backend=backend)).despeckle(unary).intensity,
    lambda backend: DeferredDecision(backend=backend).decide(unary),
    lambda backend: GibbsTexture([(0, 1)], 4).sample(16, seeded(), 2, backend=backend),
]
for use in uses:
    with pytest.warns(TorchsarWarning, match="fadd.*tensor path takes over"):
        found = use("auto")
    assert found.shape == use("tensor").shape and (use is uses[0] or torch.equal(found, use("tensor")))
    with warnings.catch_warnings(action="error"):  # it is neither tried nor said again
        assert torch.equal(use("auto"), use("tensor"))
    with pytest.raises(TorchsarError, match="use backend=auto"):
        use("compiled")
"""


def test_kernels_that_fail_to_compile():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr


def fusing(backend):
    """Each use of `torch.compile`, as a function."""
    unary = torch.rand(2, 3, 12, 9, generator=torch.Generator().manual_seed(0))
    unary[0, :, 3, 3] = torch.nan

    def solved(solver):
        return solver(unary, Potts(0.8).requires_grad_(False), torch.Generator().manual_seed(0)).probabilities

    return {
        "gibbs": lambda: solved(Gibbs(6, 0, backend=backend)),
        "annealed metropolis": lambda: solved(Metropolis(1, anneal=True, backend=backend)),
        "swendsen-wang": lambda: solved(SwendsenWang(6, backend=backend)),
        "mean field": lambda: solved(MeanField(backend=backend)),
        "despeckler": lambda: Despeckler(minimiser=Relaxation(backend=backend)).despeckle(unary).intensity,
    }


@pytest.fixture
def compile_with(monkeypatch):
    """Put another compiler behind `torch.compile`, which still has to capture each step as one graph."""
    monkeypatch.setattr(backend, "_failed", set())
    backend._graph.cache_clear()
    yield lambda compiler: monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=compiler))
    backend._graph.cache_clear()
    torch.compiler.reset()


@pytest.mark.filterwarnings("error::torchsar.TorchsarWarning")
@pytest.mark.parametrize("name", fusing("tensor"))
def test_a_step_is_one_graph_and_gives_the_same(name, compile_with):
    compile_with(counter := CompileCounterWithBackend("aot_eager"))
    torch.testing.assert_close(fusing("fused")[name](), fusing("tensor")[name](), equal_nan=True)
    assert counter.frame_count == 1


@pytest.mark.skipif(not shutil.which("g++"), reason="needs a C++ compiler")
@pytest.mark.filterwarnings("error::torchsar.TorchsarWarning")
def test_machine_code_draws_the_same_labels(compile_with, monkeypatch):
    # Probing the compiler and precompiling its headers pay off only over many graphs.
    monkeypatch.setattr("torch._inductor.config.cpp.vec_isa_ok", True)
    monkeypatch.setattr("torch._inductor.config.cpp_cache_precompile_headers", False)
    torch.testing.assert_close(fusing("fused")["gibbs"](), fusing("tensor")["gibbs"](), equal_nan=True)


def test_without_a_compiler_the_plain_path_runs(compile_with):
    def missing(graph, inputs):
        raise RuntimeError("No working C++ compiler found")

    compile_with(missing)
    with pytest.warns(TorchsarWarning, match="No working C.. compiler.*plain tensor path takes over"):
        found = fusing("fused")["mean field"]()
    torch.testing.assert_close(found, fusing("tensor")["mean field"](), equal_nan=True, atol=0, rtol=0)
