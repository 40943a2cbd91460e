"""A user's own likelihood, prior and solver, from their module and their YAML files."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from torchsar import io, simulate

MODULE = """
import torch
from torchsar import Result, inference, likelihoods, priors

open("imported", "w").close()


class LogDistance(likelihoods.Likelihood):
    def __init__(self, levels):
        super().__init__()
        self.levels, self.classes = levels, len(levels)

    def energy(self, x):
        return 2 * (x.log() - torch.tensor(self.levels).log().view(-1, 1, 1)).square()


class LogNormal(likelihoods.Likelihood):
    needs_fit = True

    def __init__(self, classes):
        super().__init__()
        self.classes, self.mu = classes, torch.nn.Parameter(torch.zeros(classes, 1, 1))

    def energy(self, x):
        return 2 * (x.log() - self.mu).square()


class Box(priors.Prior):
    def __init__(self, weight=1.0, alpha=1.0):
        super().__init__(alpha)
        self.weight = weight

    def message(self, q):
        return self.weight * (q - torch.nn.functional.avg_pool2d(q, 3, 1, 1, divisor_override=1))


class Darkest(inference.Solver):
    def solve(self, energies, valid, prior, generator):
        first = torch.arange(energies.shape[1]).view(-1, 1, 1) == 0
        return Result.from_marginals(first.expand_as(energies).float(), valid)
"""


@pytest.fixture
def mine(tmp_path, monkeypatch, generator):
    """The name of a module in the current folder. Each test has its own, because Python imports a name once."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    name = f"my_{tmp_path.name}"
    image, truth = simulate.terrain(96, means=[0.3, 1, 4], looks=4, generator=generator)
    io.write_raster("scene.tif", image.pixels, scale="intensity")
    io.write_raster("truth.tif", truth.byte())
    Path(f"{name}.py").write_text(MODULE)
    Path("distance.yaml").write_text(f"_target_: {name}.LogDistance\nlevels: [0.3, 1, 4]\n")
    Path("normal.yaml").write_text(f"_target_: {name}.LogNormal\nclasses: ${{classes}}\n")
    Path("box.yaml").write_text(f"_target_: {name}.Box\nweight: 1.0\n")
    Path("darkest.yaml").write_text(f"_target_: {name}.Darkest\n")
    return name


def labels(cli, *words, out="out"):
    run = cli("segment", "scene.tif", "--out", out, "--no-preview", *words)
    assert run.status == 0, run.err
    return io.read_labels(f"{out}/scene.tif.labels.tif")


def accuracy(found):
    return (found == io.read_labels("truth.tif")).float().mean()


def test_each_part_takes_effect_and_the_run_repeats(cli, mine):
    words = "--import", f"{mine}.py", "likelihood=distance.yaml", "prior=box.yaml", "inference=mean_field"
    alone = labels(cli, *words, "prior.weight=0", out="alone")
    nearest = (io.read("scene.tif").pixels.log() - torch.tensor([0.3, 1, 4]).log().view(-1, 1, 1)).abs().argmin(0)
    assert alone.equal(nearest)
    assert not labels(cli, *words, "inference=darkest.yaml", out="darkest").any()
    found = labels(cli, *words)
    assert accuracy(found) > 0.95 > accuracy(alone)
    assert labels(cli, "--config", "out/config.yaml", out="again").equal(found)
    for name in ("distance.yaml", "box.yaml"):
        Path(name).unlink()
    assert labels(cli, "--config", "alone/config.yaml", out="again").equal(alone)


def test_a_config_file_or_a_part_s_file_names_the_module(cli, mine):
    Path("all.yaml").write_text(
        f"imports: [{mine}]\nlikelihood:\n  _target_: {mine}.LogDistance\n  levels: [0.3, 1, 4]\n"
    )
    assert accuracy(labels(cli, "--config", "all.yaml")) > 0.95
    Path("parts").mkdir()
    Path(f"{mine}.py").rename(f"parts/{mine}_too.py")
    Path("part.yaml").write_text(f"imports: [parts/{mine}_too.py]\n_target_: {mine}_too.Darkest\n")
    assert not labels(cli, "inference=part.yaml", out="darkest").any()
    assert f"- parts/{mine}_too.py" in Path("darkest/config.yaml").read_text()


def test_a_fitted_model_opens_only_when_the_user_names_its_module(cli, mine):
    own = "--import", mine
    assert "need a fitted model" in cli("segment", "scene.tif", "--out", "o", *own, "likelihood=normal.yaml").error
    fit = "--images", "scene.tif", "--labels", "truth.tif", "--out", "run", "likelihood=normal.yaml", "data.crop=48"
    assert cli("fit", *own, *fit, "trainer.max_epochs=3").status == 0
    model = "--model", "run/model.safetensors"
    assert accuracy(labels(cli, *own, *model)) > 0.95
    assert not labels(cli, *own, *model, "inference=darkest.yaml", out="darkest").any()
    assert "LogNormal" in json.dumps(json.loads(cli("info", model[1], "--json", *own).out))
    assert cli("export", model[1], "--out", "model.pt2", *own).status == 0

    # Python would find the module here, and the run's config.yaml beside the model names it.
    Path("imported").unlink()
    command = [sys.executable, "-m", "torchsar", "segment", "scene.tif", "--out", "stranger", *model]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode != 0 and "--import MODULE" in run.stderr and not Path("imported").exists()


def test_workers_import_it_too(cli, mine):
    pytest.importorskip("distributed")
    words = "--import", f"{mine}.py", "likelihood=distance.yaml", "--tile", 64, "--workers", 2
    assert accuracy(labels(cli, *words)) > 0.95


def test_mistakes_are_named(cli, mine):
    def error(*words):
        return cli("segment", "scene.tif", "--out", "out", *words).error

    Path("broken.py").write_text("1 / 0")
    Path("json.py").write_text("")
    Path("bare.yaml").write_text("weight: 1\n")
    Path("absent.yaml").write_text("_target_: nobody.Part\n")
    assert "ZeroDivisionError" in error("--import", "broken.py")
    assert "same name" in error("--import", "json.py")
    assert "_target_" in error("prior=bare.yaml")
    assert "--import" in error("prior=absent.yaml")
    assert "Likelihood" in error("--import", mine, "likelihood=box.yaml")
    assert not Path("out").exists()
    Path("short.py").write_text(MODULE.replace("len(levels)", "4"))
    assert "one energy" in error("--import", "short.py", "likelihood={_target_:short.LogDistance,levels:[1,2]}")
