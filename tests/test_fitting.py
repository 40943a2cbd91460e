import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

import torchsar
from torchsar import TorchsarError, TorchsarWarning, io, simulate
from torchsar.config import method_of
from torchsar.inference import GraphCut
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.training import SarDataModule
from torchsar.training.assessment import Assessment

QUICK = ["trainer.max_epochs=2", "data.steps=20", "data.crop=32", "data.batch_size=4", "logger=null"]


@pytest.fixture(scope="module")
def pairs():
    """Intensity `(6, 64, 64)` with means of 1 and 4, and its labels 3 and 7."""
    generator = torch.Generator().manual_seed(0)
    classes = torch.stack([simulate.patches((64, 64), 2, 16, generator) for _ in range(6)])
    return simulate.speckled(4.0**classes, 2, generator=generator), 3 + 4 * classes


class Samples:
    def __init__(self, images, labels):
        self.images, self.labels = images, labels

    def __len__(self):
        return len(self.images)

    def __getitem__(self, index):
        return {"image": self.images[index][None], "mask": self.labels[index][None]}


FORMS = {
    "tensors": lambda x, y: (x[:, None], y),
    "a stack of arrays": lambda x, y: (x.numpy(), y.numpy().astype("uint8")),
    "lists": lambda x, y: ([torchsar.SarImage(one.sqrt(), "amplitude") for one in x], list(y.float())),
    "a dataset": lambda x, y: (TensorDataset(x, y),),
    "a loader": lambda x, y: (DataLoader(TensorDataset(x[:, None], y), batch_size=4),),
    "dictionaries": lambda x, y: (Samples(x, y),),
    "a generator": lambda x, y: (zip(x, y, strict=True),),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_means_of_the_classes(form, pairs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = ["+task.trim=null", "data.validation=0"]
    model = torchsar.fit(*FORMS[form](*pairs), method="mrf", overrides=overrides, names=["sea", "ice"], show=None)
    expected = [float(pairs[0][pairs[1] == value].mean()) for value in (3, 7)]
    assert model.likelihood.mean.flatten().tolist() == pytest.approx(expected, rel=1e-4)
    assert model.legend == torchsar.Legend(["sea", "ice"], [3, 7]) and not list(tmp_path.iterdir())


def test_paths_decibels_and_no_labels(pairs, tmp_path):
    io.write_raster(tmp_path / "image.tif", pairs[0][0], scale="intensity")
    np.save(tmp_path / "truth.npy", pairs[1][0])
    models = [
        torchsar.fit(tmp_path / "image.tif", tmp_path / "truth.npy", "mrf", out=tmp_path / "run"),
        torchsar.fit(10 * pairs[0][0].log10(), tmp_path / "truth.npy", "mrf", scale="db"),
        torchsar.fit(pairs[0][:, None], classes=2),
    ]
    for model in (*models, torchsar.load(tmp_path / "run/model.safetensors")):
        assert model.likelihood.mean.flatten().tolist() == pytest.approx([1, 4], rel=0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda x, y: (x, y[:3]), "as many labels as images"),
        (lambda x, y: (x, y[:, :9]), "one class value for each pixel"),
        (lambda x, y: (x, y / 2), "not whole numbers"),
        (lambda x, y: (x[0, ..., None].expand(-1, -1, 2), y[0]), "bands last"),
        (lambda x, y: ([(x[0], y[0]), x[1]],), "for every image"),
        (lambda x, y: ([],), "no images"),
        (lambda x, y: (3,), "expected paths"),
    ],
)
def test_bad_input(given, message, pairs):
    with pytest.raises(TorchsarError, match=message):
        torchsar.fit(*given(*pairs))


def test_a_fit_prints_its_plan_and_scores_and_its_config_repeats_it(pairs, cli, tmp_path):
    for folder, values in zip(("images", "labels"), pairs, strict=True):
        for index, one in enumerate(values):
            io.write_raster(tmp_path / folder / f"{index}.tif", one, scale="intensity")
    files = "--images", tmp_path / "images", "--labels", tmp_path / "labels"
    run = cli("fit", "--method", "learned", *files, "--out", tmp_path / "a", *QUICK, "task.rehearse=false")
    assert run.status == 0 and "warning" not in run.err, run.err
    assert all(words in run.out for words in ("model.gain=", "held-out labels", "class 7", "held_out.png"))
    assert cli("fit", "--config", tmp_path / "a/config.yaml", "--out", tmp_path / "b").status == 0
    first, second = (torchsar.load(tmp_path / name / "model.safetensors") for name in "ab")
    torch.testing.assert_close(first(pairs[0][:, None]), second(pairs[0][:, None]))


def test_labels_of_other_images_are_warned_of(pairs):
    with pytest.warns(TorchsarWarning, match="did not learn|no better than"):
        torchsar.fit(pairs[0], pairs[1].roll(1, 0), overrides=QUICK)


def test_a_fit_that_a_threshold_matches_is_warned_of(pairs, generator):
    labels = torch.randint(2, (4, 48, 48), generator=generator)
    with pytest.warns(TorchsarWarning, match="no better than a per-pixel rule"):
        torchsar.fit(simulate.speckled(4.0**labels, 4, generator=generator), labels, "mrf")


@pytest.mark.parametrize("solver", ["gibbs", "graph_cut"])
def test_confidence_is_honest_where_the_law_is_wrong(solver, generator):
    """Patches of other ground, which the speckle's law does not know of, lie under both classes."""
    labels, ground = (torch.stack([simulate.patches((96, 96), 2, n, generator) for _ in range(24)]) for n in (24, 8))
    flipped = ground * (torch.rand(24, 12, 12, generator=generator) < 0.3).repeat_interleave(8, 1).repeat_interleave(
        8, 2
    )
    images = simulate.speckled(8.0 ** (labels ^ flipped), 8, generator=generator)
    model = torchsar.fit(images[:12], labels[:12], "mrf", overrides=[f"inference={solver}"], show=None)
    raw, result = (
        one.segment(images[12:, None], generator.manual_seed(0)) for one in (model.replace(calibration=None), model)
    )
    accuracy = (result.labels == labels[12:]).float().mean()
    assert torch.equal(raw.labels, result.labels) and raw.confidence.mean() > accuracy + 0.08
    assert abs(result.confidence.mean() - accuracy) < 0.03


def test_a_few_chips_adapt_mstar_to_a_sensor_of_low_contrast(cli, generator, tmp_path):
    labels = torch.stack([simulate.vehicle_chip(generator=generator)[1] for _ in range(5)])
    images = simulate.speckled(torch.tensor([1, 2, 0.6])[labels], 8, generator=generator)
    for index in range(2):
        io.write_raster(tmp_path / f"images/{index}.tif", images[index], scale="intensity")
        io.write_raster(tmp_path / f"labels/{index}.tif", labels[index])
    files = "--images", tmp_path / "images", "--labels", tmp_path / "labels", "--out", tmp_path
    assert cli("fit", "--model", "mstar", *files, "trainer.max_epochs=1", "data.validation=0").status == 0
    before, after = torchsar.load("mstar"), torchsar.load(tmp_path / "model.safetensors")
    errors = [(model.segment(images[2:, None]).labels != labels[2:]).float().mean() for model in (before, after)]
    assert errors[1] < errors[0] / 2 and after.legend == before.legend
    assert after.likelihood.module.arguments() == before.likelihood.module.arguments()
    with pytest.raises(TorchsarError, match="2 classes, and the model has background, target, shadow"):
        torchsar.fit(images, labels == 1, model="mstar")


@pytest.mark.parametrize(
    "method", ["mrf", "learned", "texture", "despeckle", "topics", "polsar", "multiscale_residual"]
)
def test_a_model_tells_its_method(method):
    config = torchsar.config.compose(method, classes=3, bands=9 if method == "polsar" else 1)
    assert method_of(torchsar.config.instantiate(config.model)) == method


def test_a_patch_in_memory_is_one_texture_as_its_file_is(generator):
    patch = torchsar.simulate.seabed(64, generator, "ripple")[0]
    settings = ["task.max_offset=8", "task.families=4", "task.chain_side=32", "task.sweeps=5", "trainer.max_epochs=1"]
    model = torchsar.fit(patch, method="texture", overrides=settings, show=None)
    assert len(model.legend) == 1 and len(model.textures.offsets) == 4


def test_the_held_out_labels_join_the_fit_after_they_have_scored_it(generator):
    pairs = [torchsar.simulate.terrain(32, (1, 9), generator=generator) for _ in range(4)]
    settings = ["plan=[]", "trainer.max_epochs=1", "data.steps=4", "data.crop=32", "data.validation=0.25"]
    scored, refitted = (
        torchsar.fit(pairs, overrides=[*settings, f"task.refit={share}"], show=None) for share in (0, 1)
    )
    assert not all(map(torch.equal, scored.parameters(), refitted.parameters()))


def test_results_after_the_refit_count_for_the_share_of_the_held_out_labels(generator):
    data = SarDataModule([], validation=0.5)
    data.give(iter([torchsar.simulate.terrain(96, (1, 4), generator=generator) for _ in range(4)]))
    data.load("labels")
    poor, good = (torchsar.Segmenter(Gamma((1, 4)), Potts(beta), GraphCut()) for beta in (0.0, 1.5))
    data.prepare(poor, True)
    before, after = Assessment([(poor, data)]), Assessment([(good, data)])
    assert after.score.accuracy > before.score.accuracy + 0.08
    for share in (0, 0.25):
        confidence = before.calibration(after, share).probabilities(torch.tensor([[1.0, 0.0]]))[0, 0]
        expected = (1 - share) * before.score.accuracy + share * after.score.accuracy
        assert float(confidence) == pytest.approx(expected, abs=0.005)
