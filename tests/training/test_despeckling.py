import numpy as np
import pytest
import torch

import torchsar
from torchsar.simulate import patches, speckled, terrain
from torchsar.training.despeckling import prediction_error

QUICK = "trainer.max_epochs=2", "data.steps=4", "data.crop=32", "minimiser.steps=10", "task.learning_rate=0.4"


def test_the_error_ignores_gain_and_no_data():
    estimate = torch.tensor([1.0, 0.0, 4.0, torch.nan]).reshape(1, 1, 1, 4)
    reference = 1e6 * torch.tensor([4.0, 9.0, 1.0, 5.0]).reshape(1, 1, 1, 4)
    assert prediction_error(estimate, reference).item() == pytest.approx(1 - (4 / 5) ** 2)


@pytest.mark.parametrize("reference", ["clean", "date"])
def test_a_fit_mends_too_weak_a_prior(reference, cli, generator, tmp_path):
    clean = 1 + 4.0 * patches(64, 2, generator=generator)
    noisy = speckled(clean, generator=generator)
    for folder, pixels in {"noisy": noisy, "clean": clean, "date": 3 * speckled(clean, generator=generator)}.items():
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "scene.npy", pixels.numpy())
    inputs = [tmp_path / "noisy", *["--labels"] * (reference == "clean"), tmp_path / reference]
    options = "--method", "despeckle", "--scale", "intensity", "--out", tmp_path / "run"
    run = cli("fit", "--images", *inputs, *options, "energy.lambda_=0.1", *QUICK)
    assert run.status == 0 and "fell by" in run.out, run
    model = torchsar.load(tmp_path / "run/model.safetensors")
    start = model.replace(energy=model.energy.replace(lambda_=0.1, gamma=0.25))
    before, after = ((each.despeckle(noisy).intensity - clean).square().mean() for each in (start, model))
    assert after < before / 2


@pytest.mark.parametrize("labelled", [True, False])
def test_the_classical_preset_keeps_its_beta_and_finds_the_classes(labelled, cli, generator, tmp_path):
    image, labels = terrain(64, generator=generator)
    np.save(tmp_path / "scene.npy", image.pixels[0].numpy())
    np.save(tmp_path / "scene_labels.npy", labels.numpy())
    classes = ("--labels", tmp_path / "scene_labels.npy") if labelled else ("--classes", 3)
    options = "--method", "classical", "--scale", "intensity", "--out", tmp_path / "run"
    run = cli("fit", "--images", tmp_path / "scene.npy", *classes, *options)
    assert run.status == 0, run
    model = torchsar.load(tmp_path / "run/model.safetensors")
    assert model.prior.beta.item() == pytest.approx(1.4)
    assert (model.segment(image).labels[0] == labels).float().mean() > 0.93
