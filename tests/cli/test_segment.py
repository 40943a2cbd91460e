import csv
import json

import numpy as np
import pytest
import rasterio
import torch
import yaml
from PIL import Image

import torchsar
from torchsar import io, simulate
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts


@pytest.fixture
def chips(tmp_path, generator):
    """Chips of two sizes, under names that Hydra's grammar would reject, with their truth beside them."""
    for folder in ("chips", "truth"):
        (tmp_path / folder).mkdir()
    for name, size in (("scene (1)", 96), ("données", 128), ("epoch=3", 96)):
        image, labels = simulate.vehicle_chip(size, generator)
        np.save(tmp_path / "chips" / f"{name}.npy", image.pixels[0].numpy())
        np.savetxt(tmp_path / "truth" / f"{name}.csv", labels.numpy(), "%d", ",")
    return tmp_path / "chips"


@pytest.fixture
def terrain(tmp_path, generator):
    image, labels = simulate.terrain(96, generator=generator)
    io.write_raster(tmp_path / "land.tif", image.pixels, scale="intensity")
    return tmp_path / "land.tif", labels


def test_chips_of_mixed_sizes(cli, chips, tmp_path):
    out = tmp_path / "out"
    assert cli("segment", chips, "--method", "vehicle", "--out", out).status == 0
    scores = json.loads(cli("evaluate", out, tmp_path / "truth", "--json").out)
    assert scores["images"] == 3 and min(scores["iou"].values()) > 0.75
    with rasterio.open(out / "données.npy.labels.tif") as labels:
        assert labels.colormap(1)[1] != labels.colormap(1)[2] and "target" in labels.tags(1).values()
        area = int((labels.read(1) == 1).sum())
    with rasterio.open(out / "données.npy.confidence.tif") as confidence:
        assert confidence.dtypes == ("float32",) and 0.9 < confidence.read().mean() < 1
    assert np.asarray(Image.open(out / "données.npy.preview.png")).std() > 30
    with (out / "summary.csv").open(encoding="utf-8-sig") as table:
        assert float(next(csv.DictReader(table))["target_area"]) == area
    assert yaml.safe_load((out / "config.yaml").read_text())["method"] == "vehicle"


def test_a_file_name_with_an_equals_sign_is_no_override(cli, chips, monkeypatch):
    monkeypatch.chdir(chips)
    assert cli("segment", "epoch=3.npy", "--out", "out", "prior.beta=2", "--no-preview").status == 0
    assert (chips / "out/epoch=3.npy.labels.tif").exists() and not list(chips.glob("out/*.png"))


def test_bad_files_cost_the_others_nothing(cli, chips, tmp_path):
    (chips / "cut.npy").write_bytes((chips / "données.npy").read_bytes()[:999])
    (chips / "noise.bin").write_bytes(bytes(range(256)))
    np.save(chips / "void.npy", np.full((96, 96), np.nan, np.complex64))
    run = cli("segment", chips, tmp_path / "missing.tif", "--method", "vehicle", "--out", tmp_path / "out")
    errors = [line for line in run.err.splitlines() if line.startswith("error: ")]
    assert run.status == 1 and len(errors) == 4
    assert all(any(name in line for line in errors) for name in ("cut.npy", "noise.bin", "void.npy", "missing.tif"))
    assert len(list((tmp_path / "out").glob("*.labels.tif"))) == 3


def test_an_image_that_the_model_refuses_spoils_no_batch(cli, terrain, tmp_path):
    path, _ = terrain
    np.save(tmp_path / "decibels.npy", 10 * torchsar.read(path).pixels[0].log10().numpy() - 20)
    run = cli("segment", path, tmp_path / "decibels.npy", "--scale", "intensity", "--out", tmp_path / "out")
    assert "decibels.npy" in run.error and "--scale db" in run.error
    assert (tmp_path / "out/land.tif.labels.tif").exists()


@pytest.mark.parametrize(
    ("words", "clue"),
    [
        (("--classes", 0), "--classes"),
        (("--classes", 5, "--method", "vehicle"), "3 classes"),
        (("--method", "vehicel"), "vehicle"),
        (("--method", "learned"), "torchsar fit"),
        (("--method", "despeckle"), "torchsar despeckle"),
        (("--model", "absent.safetensors"), "absent.safetensors"),
        (("--looks", -1), "--looks"),
        (("--device", "abacus"), "abacus"),
        (("--seed", -1), "seed"),
        (("--device", "meta"), "meta"),
        (("likelihood=network",), "torchsar fit"),
        (("model.cleanup=true",), "Cleanup"),
        (("model=null",), "whole model"),
        (("prior.beta=-1",), "beta"),
        (("prior.beta=high",), "beta"),
        (("prior.betta=1",), "did you mean prior.beta"),
        (("prior.beta=1,2",), "sweep"),
        (("prior.neighbours=6",), "neighbours"),
        (("inference=gibs",), "gibbs"),
        (("inference.sweeps=5", "inference.burn_in=9"), "burn_in"),
    ],
)
def test_impossible_settings(cli, terrain, tmp_path, words, clue):
    assert clue in cli("segment", terrain[0], "--out", tmp_path / "out", *words).error
    assert not (tmp_path / "out").exists()


def test_an_empty_folder_and_an_unwritable_one(cli, terrain, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "no images" in cli("segment", tmp_path / "empty", "--out", tmp_path / "out").error
    assert "cannot write" in cli("segment", terrain[0], "--out", terrain[0] / "out").error


def test_inputs_are_never_overwritten(cli, terrain, tmp_path):
    path, _ = terrain
    twin = tmp_path / "land.tif.labels.tif"
    twin.write_bytes(path.read_bytes())
    assert "also an input" in cli("segment", path, twin, "--out", tmp_path).error
    assert twin.read_bytes() == path.read_bytes()


def test_a_second_run_into_the_input_folder_skips_the_first_one_s_outputs(cli, terrain, tmp_path):
    runs = [cli("segment", tmp_path, "--out", tmp_path) for _ in range(2)]
    assert runs[0] == runs[1] and "Wrote 1 image " in runs[1].out


def test_the_seed_decides_the_result(cli, terrain, tmp_path):
    def confidence(seed):
        cli("segment", terrain[0], "--classes", 3, "--seed", seed, "--out", tmp_path / "out")
        return (tmp_path / "out/land.tif.confidence.tif").read_bytes()

    assert confidence(1) == confidence(1) != confidence(2)


@pytest.mark.parametrize("words", [(), ("--despeckle",)])
def test_classes_run_from_dark_to_bright(cli, terrain, tmp_path, words):
    path, truth = terrain
    assert cli("segment", path, "--classes", 3, "--out", tmp_path / "out", *words).status == 0
    assert (io.read_labels(tmp_path / "out/land.tif.labels.tif") == truth).float().mean() > 0.93


def test_overrides_adjust_a_loaded_model(cli, terrain, tmp_path):
    path, _ = terrain
    legend = torchsar.Legend(["a", "b", "c"], [0, 127, 255])
    model = torchsar.Segmenter(Gamma([1, 3, 9], 4), Potts(2), MeanField(), legend)
    model.save(tmp_path / "model.safetensors")
    (tmp_path / "config.yaml").write_text("the fit's own")
    words = ("segment", path, "--model", tmp_path / "model.safetensors", "--out", tmp_path)
    assert cli(*words, "prior.beta=0", "inference=icm").status == 0
    per_pixel = model.likelihood(torchsar.read(path).pixels[None]).argmin(1)[0]
    assert torch.equal(io.read_labels(tmp_path / "land.tif.labels.tif"), legend.encode(per_pixel))
    assert (tmp_path / "config.yaml").read_text() == "the fit's own"
    assert "no setting 'betta'" in cli(*words, "prior.betta=0").error
    assert "keeps its likelihood" in cli(*words, "likelihood=gamma").error


@pytest.mark.parametrize("choice", [("--classes", 3, "inference=icm"), ("--model", "mstar", "inference.steps=1")])
def test_a_run_s_config_repeats_it(cli, terrain, tmp_path, choice):
    first, second = tmp_path / "first", tmp_path / "second"
    assert cli("segment", terrain[0], "--out", first, "--despeckle", *choice).status == 0
    assert cli("segment", terrain[0], "--out", second, "--config", first / "config.yaml").status == 0
    for name in ("land.tif.labels.tif", "land.tif.confidence.tif", "config.yaml"):
        assert (first / name).read_bytes() == (second / name).read_bytes()


def test_a_second_run_leaves_nothing_stale_and_spares_the_user_s_config(cli, terrain, tmp_path):
    out = tmp_path / "out"
    cli("segment", terrain[0], "--out", out)
    (out / "land.tif.labels.tif.ovr").touch()
    (out / "config.yaml").write_text("classes: 3  # mine")
    run = cli(
        "segment", terrain[0], "--out", out, "--no-preview", "--nodata", "-3.4e38", "--config", out / "config.yaml"
    )
    assert run.status == 0 and not [*out.glob("*.ovr"), *out.glob("*.png")]
    assert (out / "config.yaml").read_text() == "classes: 3  # mine" and (out / "applied.yaml").exists()


@pytest.mark.parametrize(
    ("words", "clue"),
    [
        (("--method", "side", "prior.beta=9"), "has no effect"),
        (("--model", "mstar", "model.gain=null"), "fitted with gain=median"),
        (("--model", "mstar", "--looks", 4), "keeps its own looks"),
        (("--model", "mstar", "--despeckle"), "may mislabel"),
    ],
)
def test_doubtful_settings_get_a_warning(cli, terrain, tmp_path, words, clue):
    run = cli("segment", terrain[0], "--out", tmp_path / "out", *words)
    assert run.status == 0 and clue in run.err


def test_differing_guesses_of_the_scale_name_their_files(cli, tmp_path, generator):
    intensity = simulate.speckle((96, 96), generator=generator)
    np.save(tmp_path / "a.npy", intensity.sqrt().numpy())
    np.save(tmp_path / "b.npy", intensity.numpy())
    assert "a.npy for amplitude and b.npy for intensity" in cli("segment", tmp_path, "--out", tmp_path / "out").err


def test_vehicle_on_mstar(cli, data, tmp_path):
    assert cli("segment", data / "mstar/test/images", "--method", "vehicle", "--out", tmp_path).status == 0
    scores = json.loads(cli("evaluate", tmp_path, data / "mstar/test/labels", "--json").out)
    assert scores["images"] == 120
    assert scores["pep"] <= 3.1 and scores["iou"]["target"] >= 0.60 and scores["iou"]["shadow"] >= 0.70


def test_flood_without_labels(cli, data, tmp_path):
    assert cli("segment", data / "flood/Spain_7370579_S1Hand.tif", "--out", tmp_path).status == 0
    run = cli("evaluate", tmp_path, data / "flood/Spain_7370579_LabelHand.tif", "--ignore", -1, "--match", "--json")
    assert json.loads(run.out)["iou"]["class 1"] >= 0.60


@pytest.mark.parametrize("likelihood", ["rayleigh", "gamma"])
def test_levels_from_dark_to_bright_get_the_vehicle_s_classes(cli, data, tmp_path, likelihood):
    chips = io.find_images([data / "mstar/train/images"])[::40]
    words = "--method", "vehicle", f"likelihood={likelihood}", "--no-preview"
    assert cli("segment", *chips, "--out", tmp_path, *words).status == 0
    pairs = io.pair_by_name(chips, io.find_labels([data / "mstar/train/labels"]))
    found = [io.read_labels(tmp_path / f"{chip.name}.labels.tif") for chip, _ in pairs]
    result = torchsar.metrics.score(found, [io.read_labels(truth) for _, truth in pairs], 3)
    assert result.pep < 4 and result.iou.min() > 0.5
