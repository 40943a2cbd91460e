import numpy as np
import pytest

import torchsar


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two images whose right half, labelled 7, is ten times brighter than the left, labelled 3."""
    monkeypatch.chdir(tmp_path)
    labels = np.broadcast_to(np.where(np.arange(40) < 20, 3, 7), (30, 40))
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    for seed, name in enumerate(("scène (1).npy", "epoch=3.npy")):
        np.save(f"images/{name}", np.random.default_rng(seed).gamma(4, np.where(labels == 3, 1, 10) / 4))
        np.save(f"labels/{name}", labels)
    return "fit", "--images", "images", "--labels", "labels", "--scale", "intensity", "--out", "run"


@pytest.mark.loss_plot
def test_fit_prints_its_results_and_nothing_of_lightnings(cli, files, tmp_path):
    run = cli(*files, "--names", "water, land", "--looks", "4", "prior.neighbours=8")
    assert run.status == 0 and "Gamma(mean=" in run.out and "beta unbounded" in run.out
    assert all(line.startswith(("epoch ", "fitting on half")) for line in run.err.splitlines())
    model = torchsar.load("run/model.safetensors")
    assert model.legend == torchsar.Legend(["water", "land"], [3, 7]) and model.prior.neighbours == 8
    assert model.likelihood.mean.tolist() == pytest.approx([1, 10], rel=0.05)
    assert (tmp_path / "run/loss.png").read_bytes().startswith(b"\x89PNG")

    assert cli("fit", "--config", "run/config.yaml", "--out", "again").status == 0
    assert repr(torchsar.load("again/model.safetensors")) == repr(model)


@pytest.mark.parametrize(
    "words, message",
    [
        (["prior.bta=2"], "did you mean prior.beta"),
        (["+task.fit_bta=false"], "fit_bta"),
        (["+trainer.epochs=2"], "trainer.epochs is not an argument"),
        (["trainer.max_epochs=0"], "trainer.max_epochs must be"),
        (["trainer.accelerator=abacus"], "trainer's settings"),
        (["data.validation=2"], "data.validation must be"),
        (["--classes", "3"], "one of your 3 has no pixels"),
        (["--names", "a"], "2 classes (3, 7), not 1"),
        (["--ignore", "3", "--ignore", "7"], "every pixel of the labels is ignored"),
        (["--method", "vehicle"], "3 classes"),
        (["--out", "images/epoch=3.npy/run"], "cannot write in"),
        (["--images", "missing"], "missing: no such file"),
    ],
)
def test_bad_settings(cli, files, tmp_path, words, message):
    assert message in cli(*files, *words).error
    assert not (tmp_path / "run/model.safetensors").exists()


@pytest.mark.parametrize(
    "name, array, message",
    [
        ("labels/epoch=3.npy", np.zeros((40, 30)), "epoch=3.npy: the labels are 40 x 30 pixels"),
        ("labels/epoch=3.npy", np.arange(1200).reshape(30, 40), "as a picture would"),
        ("images/extra.npy", np.ones((30, 40)), "extra.npy: no file matches its name"),
        ("images/epoch=3.npy", np.random.default_rng(0).gamma(4, size=(3, 30, 40)), "choose with --band"),
    ],
)
def test_bad_files(cli, files, name, array, message):
    np.save(name, array)
    assert message in cli(*files).error


def test_a_class_that_lies_only_on_no_data(cli, files):
    np.save("images/epoch=3.npy", np.where(np.eye(30, 40), np.nan, 1))
    np.save("labels/epoch=3.npy", np.where(np.eye(30, 40), 9, 3))
    assert "class 9 has no pixels" in cli(*files).error
