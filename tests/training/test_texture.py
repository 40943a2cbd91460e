"""The texture method, through the command line."""

import numpy as np
import pytest
import torch
from PIL import Image

import torchsar
from torchsar import io
from torchsar.cli import main
from torchsar.simulate import seabed
from torchsar.simulate.seabed import SEABED

QUICK = [
    "task.max_offset=12",
    "task.families=9",
    "task.chain_side=64",
    "task.sweeps=15",
    "task.epochs=3",
    "data.steps=20",
]
QUICK += ["data.crop=64", "likelihood.windows=[1,3,5]", "texture.textures.quantiser.levels=12"]


def seeded(seed):
    return torch.Generator().manual_seed(seed)


def written(path, image):
    io.write_raster(path, image.pixels, scale="intensity")
    return path


def fit(cli, images, out, *words):
    return cli("fit", "--method", "texture", "--images", images, "--out", out, *QUICK, *words)


def accuracy(model, **settings):
    image, truth = seabed(192, seeded(9))
    return float((model.replace(**settings).segment(image).labels[0] == truth).float().mean())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A fit from one folder of patches per class. Each patch has a gain of its own."""
    folder = tmp_path_factory.mktemp("texture")
    for index, kind in enumerate(SEABED.names):
        image, _ = seabed(128, seeded(index), kind)
        image.pixels *= 30**index
        written(folder / "patches" / kind / "1.tif", image)
    assert main(["fit", "--method", "texture", "--images", folder / "patches", "--out", folder, *QUICK]) == 0
    return folder


@pytest.fixture
def model(run):
    return torchsar.load(run / "model.safetensors")


def test_patches_teach_both_rules_to_segment_a_scene(run, model):
    assert model.legend == SEABED and Image.open(run / "textures.png").height > 800
    assert accuracy(model) > 0.85
    assert accuracy(model, rule="published") > 0.75


def test_masks_keep_their_label_values(cli, tmp_path):
    image, labels = seabed((160, 256), seeded(1))
    (tmp_path / "labels").mkdir()
    Image.fromarray((labels * 100).byte().numpy()).save(tmp_path / "labels" / "a.png")
    done = fit(cli, written(tmp_path / "a.tif", image), tmp_path / "run", "--labels", tmp_path / "labels")
    assert done.status == 0, done
    model = torchsar.load(tmp_path / "run" / "model.safetensors")
    assert model.legend.values == (0, 100, 200) and accuracy(model) > 0.9
    image.pixels[:, :20] = torch.nan
    first, second = (model.segment(image.pixels * gain).labels for gain in (1, 1e4))
    assert (first[:, :20] == -1).all() and (first == second).float().mean() > 0.999


def test_classes_that_are_mirror_images_are_told_apart(cli, tmp_path):
    for name, direction in (("a", 40), ("b", -40)):
        written(tmp_path / "patches" / name / "1.tif", seabed(96, seeded(0), "ripple", direction=direction)[0])
    assert fit(cli, tmp_path / "patches", tmp_path, "task.search=threshold", "task.epochs=1").status == 0
    result = torchsar.load(tmp_path / "model.safetensors").segment(seabed(96, seeded(1), "ripple", direction=-40)[0])
    assert result.probabilities[0, 1].mean() > 0.9


def test_synthesis_keeps_the_wavelength_and_direction(cli, run, tmp_path):
    done = cli("synthesize", run / "model.safetensors", "--texture", "ripple", "--size", "160x130", "--out", tmp_path)
    assert done.out.split() == [str(tmp_path / "ripple_1.tif")]
    assert Image.open(tmp_path / "ripple_1.png").size == (130, 160)
    pixels = torchsar.read(tmp_path / "ripple_1.tif").pixels[0].numpy()
    down, right = np.unravel_index(np.abs(np.fft.rfft2(pixels - pixels.mean(), (512, 512))).argmax(), (512, 257))
    assert 512 / np.hypot(down, right) == pytest.approx(12, rel=0.15)
    assert np.degrees(np.arctan2(down, right)) == pytest.approx(20, abs=10)


@pytest.mark.parametrize("estimator", ["stochastic", "pseudo_likelihood"])
def test_one_patch_gives_a_map_that_finds_an_object(cli, tmp_path, estimator):
    patch = written(tmp_path / "sand" / "patch.tif", seabed(128, seeded(1), "ripple")[0])
    assert fit(cli, patch, tmp_path, f"task.estimator={estimator}", "trainer.max_epochs=4").status == 0
    scene, _ = seabed(128, seeded(2), "ripple")
    scene.pixels[:, 60:66, 40:54] *= 10
    scene.pixels[:, 66:82, 40:54] /= 30
    scene.pixels[:, :, 120:] = torch.nan
    done = cli(
        "segment", written(tmp_path / "b.tif", scene), "--model", tmp_path / "model.safetensors", "--out", tmp_path
    )
    assert done.status == 0, done
    anomaly = torchsar.read(tmp_path / "b.tif.anomaly.tif", scale="intensity").pixels[0]
    assert anomaly[:, 120:].isnan().all()
    assert anomaly[60:82, 40:54].max() > 2 * anomaly[:, 72:120].max() and 0.5 < anomaly[:, 72:120].median() < 3


def test_a_chosen_background_marks_the_other_seabeds(model):
    image = torch.cat([seabed((64, 160), seeded(9), kind)[0].pixels for kind in ("flat", "ripple")], 2)
    assert model.segment(image).layers() == {}
    anomaly = model.replace(background="flat").segment(image).layers()["anomaly"][0, 0]
    assert anomaly[:, :100].median() < 2 and anomaly[:, 220:].median() > 3.5
    assert (model.anomaly(image, "any")[0] <= anomaly).all()


@pytest.mark.parametrize("settings", [{"background": "flat"}, {"rule": "published"}])
def test_tiles_padded_by_the_reach_match_the_whole(model, settings):
    pixels = seabed((16, 400), seeded(3))[0].pixels[None]
    model = model.replace(**settings).calibrated(pixels)
    whole, tile = model.segment(pixels), model.segment(pixels[..., : 100 + model.reach])
    assert torch.equal(whole.labels[..., :100], tile.labels[..., :100])
    for name, layer in whole.layers().items():
        torch.testing.assert_close(layer[..., :100], tile.layers()[name][..., :100], atol=1e-3, rtol=0)


def test_a_small_patch_and_an_unfinished_fit_are_reported(cli, tmp_path):
    patch = written(tmp_path / "sand" / "patch.tif", seabed(20, seeded(1), "ripple")[0])
    done = fit(cli, patch, tmp_path, "task.tolerance=1e-4", "trainer.max_epochs=1")
    assert done.status == 0 and "NOT converged" in done.out
    assert "shrinks to 10 x 10" in done.err and "sand did not converge" in done.err


def test_mistakes_get_one_line(cli, run, tmp_path):
    patch = written(tmp_path / "mud" / "patch.tif", torchsar.SarImage(torch.ones(40, 40)))
    assert "mud are constant" in fit(cli, patch, tmp_path).error
    assert "task.search" in fit(cli, patch, tmp_path, "task.search=best").error
    synthesize = ["synthesize", run / "model.safetensors", "--out", tmp_path]
    assert "choose from flat, ripple, rough" in cli(*synthesize, "--texture", "mud").error
    assert "too large" in cli(*synthesize, "--size", "99999").error
    torchsar.load(run / "model.safetensors").applied().save(tmp_path / "plain.safetensors")
    assert "holds no textures" in cli("synthesize", tmp_path / "plain.safetensors", "--out", tmp_path).error
