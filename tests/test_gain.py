import pytest
import torch

import torchsar
from torchsar.export import export
from torchsar.gain import mean_gain
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts


def test_the_mean_gain_leaves_out_no_data_and_limits_a_scatterer():
    pixels = torch.tensor([[1.0, 2, 3, 0, torch.nan], [1, 1, 1, 1, 1e6], [0, 0, 0, 0, torch.nan]]).view(3, 1, 1, 5)
    assert mean_gain(pixels).flatten().tolist() == pytest.approx([2, (4 + 10**1.5) / 5, 1])


def test_a_model_with_the_mean_as_gain_ignores_the_gain_and_exports(generator, tmp_path):
    model = torchsar.Segmenter(Gamma([0.2, 1.8]), Potts(), MeanField(1), gain="mean")
    pixels = torchsar.simulate.terrain(32, (1, 9), generator=generator)[0].intensity()[None]
    export(model, tmp_path / "model.pt2")
    torch.testing.assert_close(torch.export.load(tmp_path / "model.pt2").module()(1e4 * pixels), model(pixels))
