"""The tensor path takes over when Numba cannot compile."""

import subprocess
import sys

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
