import csv

import numpy as np
import pytest
from omegaconf import OmegaConf
from PIL import Image

from torchsar import Segmenter
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.simulate import terrain


@pytest.fixture
def scene(tmp_path, generator):
    np.save(tmp_path / "scene.npy", terrain((40, 70), generator=generator)[0].pixels[0])
    return tmp_path / "scene.npy", "--scale", "intensity", "--out", tmp_path / "out"


def rows(out):
    return {row["sampler"]: row for row in csv.DictReader((out / "scene.npy.diagnostics.csv").read_text().splitlines())}


def test_every_sampler_is_measured_on_the_same_posterior(cli, scene):
    run = cli("diagnose", *scene, "--classes", 3, "--crop", 48, "prior.beta=0.5", "inference.sweeps=400")
    assert run.status == 0 and "central 40 x 48 pixels" in run.err and "R-hat above" not in run.err
    found = rows(scene[-1])
    assert list(found) == ["gibbs", "metropolis", "swendsen_wang", "alternating"]
    assert np.ptp([float(row["mean energy"]) for row in found.values()]) < 10
    assert float(found["metropolis"]["autocorrelation time"]) > 1.5 * float(found["gibbs"]["autocorrelation time"])
    assert f"{float(found['gibbs']['effective samples']):.0f}" in run.out.splitlines()[1].split()
    record = OmegaConf.load(scene[-1] / "scene.npy.diagnostics.yaml")
    assert record.run.prior.beta == 0.5 and record.samplers[0].arguments.sweeps == 400
    with Image.open(scene[-1] / "scene.npy.diagnostics.png") as picture:
        assert np.asarray(picture).std() > 10


@pytest.mark.parametrize(
    ("setting", "warning"), [("prior.alpha=0.001", "still disagree"), ("prior.alpha=1e9", "never changed")]
)
def test_one_sampler_on_a_saved_model_warns_of_chains_that_do_not_mix(cli, scene, tmp_path, setting, warning):
    Segmenter(Gamma([1.0, 3.0, 9.0]), Potts(3.0), MeanField()).save(model := tmp_path / "model.safetensors")
    run = cli("diagnose", *scene, "--model", model, setting, "inference=gibbs", "inference.sweeps=40")
    assert run.status == 0 and warning in run.err and list(rows(scene[-1])) == ["gibbs"]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("inference=mean_field", "must be one of gibbs"),
        ("inference.sweeps=3", "at least 4 sweeps"),
        ("inference.anneal=true", "no mixing time"),
        ("inference.steps=3", "no setting 'steps'"),
        ("prior=contrast_potts", "add prior=potts"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(cli, scene, setting, cause):
    assert cause in cli("diagnose", *scene, setting).error and not scene[-1].exists()
