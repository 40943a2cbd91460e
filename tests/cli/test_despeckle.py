import numpy as np
import pytest
import torch

import torchsar
from torchsar import simulate


@pytest.mark.parametrize(
    ("scale", "encode"), [("intensity", torch.clone), ("amplitude", torch.sqrt), ("db", lambda x: 10 * x.log10())]
)
def test_the_output_is_in_the_input_s_scale(cli, tmp_path, generator, scale, encode):
    np.save(tmp_path / "flat.npy", encode(0.02 * simulate.speckle((96, 96), 3, generator=generator)).numpy())
    run = cli("despeckle", tmp_path / "flat.npy", "--scale", scale, "--out", tmp_path / "out")
    clean = torchsar.read(tmp_path / "out/flat.npy.despeckled.tif")
    assert clean.scale == scale
    assert float(clean.intensity().mean()) == pytest.approx(0.02, rel=0.03) and clean.intensity().std() < 0.003
    looks, ratio_mean, ratio_enl = map(float, run.out.splitlines()[1].split()[1:4])
    assert (looks, ratio_enl) == pytest.approx((3, 3), rel=0.2) and ratio_mean == pytest.approx(1, abs=0.03)


def test_complex_input_gives_intensity(cli, tmp_path, generator):
    np.save(tmp_path / "slc.npy", 3 * simulate.complex_speckle((64, 64), 0.4, generator).numpy())
    assert cli("despeckle", tmp_path / "slc.npy", "--out", tmp_path).status == 0
    clean = torchsar.read(tmp_path / "slc.npy.despeckled.tif")
    assert clean.scale == "intensity" and float(clean.pixels.mean()) == pytest.approx(9, rel=0.1)


def test_a_segmenter_is_refused(cli, tmp_path):
    assert "does not despeckle" in cli("despeckle", tmp_path, "--model", "mstar", "--out", tmp_path).error
