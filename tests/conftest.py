"""Fixtures for the whole suite."""

import gc
import os
from pathlib import Path
from typing import NamedTuple

import pytest
import torch

from torchsar.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
# Each full collection walks the million objects of PyTorch and Lightning, and configs would set off many.
gc.set_threshold(100_000, 20, 100)

DEVICES = ["cpu"] + ["cuda"] * torch.cuda.is_available() + ["mps"] * torch.backends.mps.is_available()


@pytest.fixture(autouse=True)
def seeded():
    """Modules of torch.nn start from the global generator, and a test must not depend on those that ran before."""
    torch.default_generator.manual_seed(0)


@pytest.fixture(autouse=True)
def no_loss_plot(request, monkeypatch):
    """Drawing it takes longer than most of the fits here, so only the tests marked `loss_plot` do."""
    if not request.node.get_closest_marker("loss_plot"):
        monkeypatch.setattr("torchsar.display.losses.plot_losses", lambda *_: None)


@pytest.fixture(params=DEVICES)
def device(request):
    return torch.device(request.param)


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(0)


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which is not part of the project."""
    folder = os.environ.get("TORCHSAR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set TORCHSAR_DATA")
    return Path(folder).resolve()


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def error(self):
        """The one error line of a failed command."""
        lines = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert self.status != 0 and len(lines) == 1 and "Traceback" not in self.err, self
        return lines[0]


@pytest.fixture
def cli(capfd):
    """Run the real command line in this process: `cli("segment", path, "--out", folder)`."""

    def run(*words):
        capfd.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capfd.readouterr())

    return run
