import csv

import numpy as np
import pytest
import torch
from PIL import Image

import torchsar
from tests.io.products import LAND, POWER, tiff
from torchsar import SarImage, plausibility, simulate


def kinds(pixels, scale="intensity", model=None):
    return [doubt.kind for doubt in plausibility.of_input(SarImage(pixels, scale), model)]


def test_odd_images_are_doubted_and_speckle_is_not(generator):
    single = simulate.speckle((96, 96), 1, generator=generator)
    assert kinds(single) == kinds(POWER) == kinds(single.sqrt().mul(60).round().clamp_max(255), "amplitude") == []
    assert kinds(single, "amplitude") == ["too rough"]
    assert kinds(POWER, "db") == ["no speckle"]
    assert kinds(np.ones((9, 9))) == ["constant"]
    assert kinds(single.clamp_max(2)) == kinds(single.clamp_min(0.4)) == ["clipped"]


def test_input_unlike_the_fit_is_doubted_unless_the_model_removes_the_gain(tmp_path, cli, generator):
    image, truth = tiff(tmp_path / "a.tif", POWER[0]), tiff(tmp_path / "t.tif", LAND)
    for gain, expected in (("null", ["unlike the fit"]), ("median", [])):
        assert cli("fit", "--images", image, "--labels", truth, "--out", tmp_path, f"model.gain={gain}").status == 0
        model = torchsar.load(tmp_path / "model.safetensors")
        assert kinds(2 * POWER[0], model=model) == [] and kinds(100 * POWER[0], model=model) == expected
        assert kinds(0.1 * simulate.speckle((64, 64), 50, generator=generator), model=model) == ["unlike the fit"]


def test_a_clipped_chip_and_chips_with_no_target_are_named_counted_and_tabled(tmp_path, cli, generator):
    for index in range(5):
        np.save(tmp_path / f"{index}.npy", simulate.speckle((64, 64), 1, generator=generator))
    chip = simulate.vehicle_chip(generator=generator)[0].pixels[0].abs()
    np.save(tmp_path / "good.npy", chip**2)
    Image.fromarray((140 * chip / chip.median()).clamp_max(255).byte().numpy()).save(tmp_path / "bright.jpg")
    run = cli("segment", tmp_path, "--model", "mstar", "--out", tmp_path / "out", "--no-preview")
    assert (
        run.status == 0 and run.err.count("no target was found") == 3 and "more images have the same doubt" in run.err
    )
    doubts = {row["file"]: row["doubts"] for row in csv.DictReader((tmp_path / "out" / "summary.csv").open())}
    assert doubts["good.npy"] == "" and doubts["4.npy"] == "no target" and "clipped" in doubts["bright.jpg"]


@pytest.mark.parametrize("command", ["segment", "despeckle"])
@pytest.mark.parametrize("tiles", [[], ["--tile", "32"]])
def test_a_result_with_no_data_is_an_error(tmp_path, cli, command, tiles):
    path = tiff(tmp_path / "a.tif", 1e4 + 1e3 * POWER[0])
    assert "no data at all" in cli(command, path, "--scale", "db", "--out", tmp_path, *tiles).error
    assert not list(tmp_path.glob("a.tif.*.tif"))


def test_labels_with_many_tiny_classes_are_doubted(tmp_path, cli):
    labels = LAND.copy()
    labels[50, :22] = np.repeat(np.arange(2, 13), 2)
    image = tiff(tmp_path / "a.tif", POWER[0])
    run = cli("fit", "--images", image, "--labels", tiff(tmp_path / "t.tif", labels), "--out", tmp_path)
    assert "11 of their 13 classes have hardly any pixels" in run.err
    assert plausibility.of_labels(torch.tensor([900, 50, 40, 30, 20, 1])) == []
