"""Tests on the stand-in accelerator. `test_accelerator.py` runs them in a process of their own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import torchsar
from scripts.record_release import results
from tests.accelerator.standin import DEVICE, Refusal, counts
from torchsar import simulate
from torchsar.despeckling import Relaxation
from torchsar.export import export
from torchsar.inference import Gibbs, MeanField, Metropolis, SwendsenWang
from torchsar.likelihoods import ContextNet, Gamma, Network
from torchsar.priors import Potts

RELEASE = Path(__file__).parents[1] / "released" / "43d9872"
RUNS = json.loads((RELEASE / "release.json").read_text())["runs"]
LABELLING = [words for name, words in RUNS.items() if name.startswith("applied") and name.endswith("_0")]
LABELLING += [RUNS[name] for name in ("applied/classical_1", "applied/mrf_g0_1", "applied/texture_1", "unfitted/mrf")]
LABELLING += [RUNS[f"unfitted/{name}"] for name in ("classical", "wishart")]
LABELLING += [
    "segment scene.tif --method water",
    "segment scene.tif --method targets --objects --probabilities",
    "segment scene.tif --classes auto --tile 48 inference=mean_field",
    "segment chips/images/0.tif --model mstar",
    "segment chips/images/0.tif --method side",
]
FITS = {name[5:]: words for name, words in RUNS.items() if name.startswith("fits")}
BY_GRADIENTS = ("despeckle", "learned", "mrf_g0", "texture")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "files", ignore=shutil.ignore_patterns("interrupted")))
    counts.clear()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: x + torch.ones(3), "mixes"),
        (lambda x: x.double(), "float64"),
        (lambda x: x.to("cpu", torch.float64), "straight to float64"),
        (lambda x: x.take(x.long()), "no kernel for MPS"),
    ],
)
def test_the_stand_in_refuses_what_a_gpu_would(mistake, message):
    with pytest.raises(Refusal, match=message):
        mistake(torch.ones(3, device=DEVICE))


def test_the_stand_in_counts_and_rounds():
    x = torch.full((1, 1, 1, 1), 1 + 2**-12, device=DEVICE)
    assert (float(x), float(torch.conv2d(x, x)), len(x[x > 0])) == (1 + 2**-12, 1, 1)
    assert counts == {"waits": 3, "launches": 6}


@pytest.mark.parametrize("words", LABELLING)
def test_a_command_gives_what_the_cpu_gives(cli, words):
    for device in ("cpu", "standin"):
        assert cli(*words.split(), "--no-preview", "--out", device, "--device", device).status == 0
    found, expected = results("standin"), results("cpu")
    kind = "labels" if "labels" in expected else "despeckled"
    assert np.isclose(found[kind], expected[kind], rtol=0.01, equal_nan=True).mean() > 0.96
    assert counts["launches"] > 50 or "side" in words  # regions merge on the CPU


@pytest.mark.parametrize("method", FITS)
def test_a_fit_runs_on_the_device_or_says_why_not(cli, method):
    run = cli(*FITS[method].split(), "trainer.max_epochs=1", "data.steps=2", "--out", "run", "--device", "auto")
    assert run.status == 0 and torchsar.load("run/model.safetensors").device.type == "cpu"
    assert (counts["launches"] > 50, "runs on the CPU" in run.err) == (
        method in BY_GRADIENTS,
        method not in BY_GRADIENTS,
    )


@pytest.mark.parametrize(
    "words",
    [
        "demo --out out",
        "synthesize fits/texture/model.safetensors --size 32 --sweeps 2 --out out",
        "diagnose scene.tif inference=alternating inference.sweeps=24 --out out",
    ],
)
def test_the_other_commands(cli, words):
    assert cli(*words.split(), "--device", "standin").status == 0
    assert counts["launches"] > 50 and list(Path("out").glob("*.png"))


@pytest.mark.parametrize("neighbours", [4, 8])
@pytest.mark.parametrize(
    ("kind", "waits", "launches"), [(Gibbs, 0, 150), (Metropolis, 0, 280), (SwendsenWang, 1, 400), (MeanField, 0, 16)]
)
def test_the_waits_and_launches_of_a_sweep(kind, waits, launches, neighbours, generator):
    pixels = simulate.terrain(128, (0.25, 1, 4), 1, generator=generator)[0].intensity()[None]
    unary, totals = Gamma((0.25, 1, 4))(pixels).detach().to(DEVICE), []
    for sweeps in (4, 8):
        counts.clear()
        kind(sweeps)(unary, Potts(4.4 / neighbours, neighbours).to(DEVICE), generator)
        totals.append(counts.copy())
    assert totals[1]["waits"] - totals[0]["waits"] == 4 * waits
    assert 0 < totals[1]["launches"] - totals[0]["launches"] <= 4 * launches


@pytest.mark.filterwarnings("error::torchsar.TorchsarWarning")
def test_the_despeckler_settles_in_one_round_under_tf32(generator):
    chip = 1e4 * simulate.vehicle_chip(generator=generator)[0].intensity()[None]
    model = torchsar.Despeckler(looks=1, correlation=0, minimiser=Relaxation(max_rounds=1))
    expected, found = model.despeckle(chip).intensity, model.to(DEVICE).despeckle(chip.to(DEVICE)).intensity
    assert (found.cpu() / expected).log().abs().mean() < 1e-4


class WithConstant(ContextNet):
    def forward(self, features):
        return super().forward(features) + torch.tensor([[[0.5]], [[0.0]]]).to(features.device)


def test_an_exported_file_follows_its_input_to_the_device_and_takes_tiny_images(generator):
    network = WithConstant(2, dilations=[1], levels=1)
    torch.nn.init.normal_(network.head, generator=generator)
    model = torchsar.Segmenter(Network(network, 2), Potts(), MeanField(1))
    export(model, "model.pt2")
    module = torch.export.load("model.pt2").module().to(DEVICE)
    for size in ((1, 1), (4, 4), (3, 40), (33, 18)):
        x = torch.empty(1, 1, *size).exponential_(generator=generator)
        found = module(x.to(DEVICE))
        assert found.device == DEVICE
        torch.testing.assert_close(found.cpu(), model(x), rtol=0.02, atol=0.02)
