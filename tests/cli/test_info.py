import json

import numpy as np
import pytest

from torchsar import Legend, Segmenter, io, simulate
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts


def test_an_image(cli, tmp_path, generator):
    amplitude = simulate.speckle((160, 200), looks=4, generator=generator).sqrt()
    amplitude[:40] = 0
    np.save(tmp_path / "a.npy", amplitude)
    report = json.loads(cli("info", tmp_path / "a.npy", "--json").out)
    assert (report["height"], report["width"], report["scale"], report["nodata_share"]) == (160, 200, "amplitude", 0.25)
    assert report["looks"] == pytest.approx(4, rel=0.1)
    assert "amplitude (assumed; --scale changes it)" in cli("info", tmp_path / "a.npy").out
    assert "3 (as given)" in cli("info", tmp_path / "a.npy", "--looks", 3).out


def test_a_bad_file_does_not_hide_the_others(cli, tmp_path):
    io.write_raster(tmp_path / "a.tif", np.ones((4, 4)), legend=Legend(["dry", "wet"], [0, 1]))
    (tmp_path / "b.tif").write_text("not an image")
    run = cli("info", tmp_path, "--json")
    assert "b.tif" in run.error and "assumed" not in run.err
    assert [report["classes"]["names"] for report in json.loads(run.out)] == [["dry", "wet"]]


def test_a_model(cli, tmp_path):
    Segmenter(Gamma([1, 4]), Potts(2), MeanField(), Legend(["dry", "wet"], [3, 9])).save(tmp_path / "model")
    out = cli("info", tmp_path / "model").out
    assert "3: dry, 9: wet" in out and "Potts(beta=2.0" in out
    assert json.loads(cli("info", tmp_path / "model", "--json").out)["input"] == "intensity"


def test_real_scenes(cli, data):
    assert "EPSG:4326, 210 ground control points" in cli("info", data / "formats/s1_grd_gcps_zero_border.tiff").out
    blank = json.loads(cli("info", data / "formats/s1_slc_cint16_blank.tiff", "--json").out)
    assert (blank["width"], blank["scale"], blank["nodata_share"]) == (21169, "complex", 1)
