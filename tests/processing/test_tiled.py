import errno
from pathlib import Path

import numpy as np
import pytest
import rasterio
import torch

import torchsar
from torchsar import io, processing, simulate
from torchsar.processing import tiled

MEAN_FIELD = ("--classes", 3, "inference=mean_field")


def values(path):
    with rasterio.open(path) as file:
        return file.read(1)


def test_tiles_equal_the_whole_image(cli, scene, tmp_path):
    whole = cli("segment", scene, "--out", tmp_path / "whole", *MEAN_FIELD)
    tiles = cli("segment", scene, "--out", tmp_path / "tiles", "--tile", 64, *MEAN_FIELD)
    assert whole.status == tiles.status == 0
    labels = [values(tmp_path / run / "scene.tif.labels.tif") for run in ("whole", "tiles")]
    assert (labels[0] == labels[1]).mean() >= 0.999
    assert (labels[1][:, :12] == 255).all() and (labels[1][60:75, 55:80] == 255).all()
    assert set(np.unique(labels[1][100:, 12:])) == {0, 1, 2}
    assert whole.out.splitlines()[:2] == tiles.out.splitlines()[:2]
    assert {path.name for path in (tmp_path / "tiles").iterdir()} == {p.name for p in (tmp_path / "whole").iterdir()}
    with rasterio.open(scene) as source, rasterio.open(tmp_path / "tiles/scene.tif.confidence.tif") as output:
        assert (output.crs, output.transform) == (source.crs, source.transform)


@pytest.mark.parametrize("direction", ["up", "left"])
def test_tiles_equal_the_whole_image_for_pooled_blocks_turned_any_way(cli, tmp_path, generator, direction):
    chips = torch.cat([simulate.vehicle_chip(generator=generator)[0].pixels for _ in range(7)], 2)
    np.save(tmp_path / "strip.npy", chips[0, :127, :893].numpy())
    for name, words in (("whole", ()), ("tiles", ("--tile", 150))):
        options = ("--model", "mstar", "--look-direction", direction, *words)
        assert cli("segment", tmp_path / "strip.npy", "--out", tmp_path / name, *options).status == 0
    whole, tiles = (values(tmp_path / run / "strip.npy.labels.tif") for run in ("whole", "tiles"))
    assert (whole == 1).any() and (whole == tiles).mean() >= 0.999


def test_despeckled_tiles_leave_no_seams(cli, scene, tmp_path):
    assert cli("despeckle", scene, "--out", tmp_path / "whole").status == 0
    run = cli("despeckle", scene, "--out", tmp_path / "tiles", "--tile", 64)
    assert run.status == 0 and "ratio ENL" in run.out
    whole, tiles = (values(tmp_path / run / "scene.tif.despeckled.tif") for run in ("whole", "tiles"))
    np.testing.assert_allclose(tiles, whole, rtol=0.01)


@pytest.fixture
def tiles_run(monkeypatch):
    """The indices of the tiles computed. Ctrl-C is pressed once, at the sixth."""
    done, original = [], tiled._run_tile

    def run_tile(*arguments):
        done.append(arguments[-1].index)
        if len(done) == 6:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(tiled, "_run_tile", run_tile)
    return done


def test_an_interrupted_run_resumes_and_gives_the_same_result(cli, scene, tmp_path, tiles_run):
    words = ("segment", scene, "--tile", 64, "--classes", 3, "--out")
    assert cli(*words, tmp_path / "out").status == 130
    assert not list((tmp_path / "out").glob("*.tif"))
    damaged = next((tmp_path / "out").glob(".*.tiles/*-2.tile"))
    damaged.write_bytes(damaged.read_bytes()[:-10])

    assert "4 of 12 tiles" in cli(*words, tmp_path / "out").err
    assert tiles_run[6:] == [2, *range(5, 12)]
    assert not list((tmp_path / "out").glob(".*"))
    cli(*words, tmp_path / "straight")
    for name in ("scene.tif.labels.tif", "scene.tif.confidence.tif"):
        np.testing.assert_array_equal(values(tmp_path / "out" / name), values(tmp_path / "straight" / name))


@pytest.mark.parametrize("change", [("prior.beta=0.4",), ("--seed", 1), ("--scale", "amplitude"), ("--nodata", "nan")])
def test_tiles_of_other_settings_are_not_reused(cli, scene, tmp_path, tiles_run, change):
    cli("segment", scene, "--tile", 64, "--out", tmp_path / "out")
    assert cli("segment", scene, "--tile", 64, "--out", tmp_path / "out", *change).status == 0
    assert tiles_run[6:] == list(range(12))


@pytest.mark.parametrize("tile", [(), ("--tile", 64)])
def test_a_full_disk_leaves_no_partial_output(cli, scene, tmp_path, monkeypatch, tile):
    original = Path.write_bytes

    def write_bytes(path, content):
        original(path, content[:100] if path.suffix == ".png" else content)
        if path.suffix == ".png":  # the last of an image's outputs
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert "No space left" in cli("segment", scene, "--out", tmp_path / "out", *tile).error
    assert not list((tmp_path / "out").iterdir())


def test_negative_values_are_counted_once_for_the_scene(cli, tmp_path, generator):
    pixels = simulate.terrain(150, generator=generator)[0].pixels - 0.3
    io.write_raster(tmp_path / "denoised.tif", pixels, scale="intensity")
    run = cli("segment", tmp_path / "denoised.tif", "--tile", 64, "--out", tmp_path / "out")
    assert run.status == 0 and run.err.count(" negative ") == 1 and f" {int((pixels < 0).sum())} negative" in run.err


def test_large_images_tile_by_themselves(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(processing.run, "LARGEST_UNTILED", 100 * 100)
    monkeypatch.setattr(tiled, "_TILE", 64)
    shapes, original = [], io.ImageFile.read
    monkeypatch.setattr(io.ImageFile, "read", lambda self, w=None: shapes.append(w) or original(self, w))
    likelihood = torchsar.likelihoods.Gamma([1, 3, 9], 4)
    model = torchsar.Segmenter(likelihood, torchsar.priors.Potts(), torchsar.inference.MeanField(steps=2))
    (outcome,) = processing.process(processing.Segmenting(model), [scene], tmp_path / "out")
    assert outcome.error is None and any(shapes)


def test_a_method_that_needs_the_whole_image_refuses_a_huge_one_unread(cli, tmp_path, monkeypatch):
    profile = {"driver": "GTiff", "width": 30000, "height": 20000, "count": 1, "dtype": "uint8", "tiled": True}
    with rasterio.open(tmp_path / "huge.tif", "w", sparse_ok=True, transform=rasterio.Affine.scale(2), **profile):
        pass
    monkeypatch.setattr(io.ImageFile, "read", None)
    error = cli("segment", tmp_path / "huge.tif", "--method", "side", "--out", tmp_path / "out").error
    assert "huge.tif" in error and "at most" in error


def test_the_grd_keeps_its_control_points_and_its_border_takes_no_class(cli, data, tmp_path):
    path = data / "formats/s1_grd_gcps_zero_border.tiff"
    for words in ((), ("--tile", 300)):
        assert cli("segment", path, "--out", tmp_path, *words).status == 0
        with rasterio.open(path) as source, rasterio.open(tmp_path / f"{path.name}.labels.tif") as output:
            places = [[(p.row, p.col, p.x, p.y, p.z) for p in file.gcps[0]] for file in (source, output)]
            assert len(places[1]) == 210 and places[0] == places[1] and source.gcps[1] == output.gcps[1]
            assert np.array_equal(output.read(1) == output.nodata, source.read(1) == 0)
