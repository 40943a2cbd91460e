import math

import pytest
import torch

from torchsar import Segmenter, TorchsarError, load
from torchsar.inference import Gibbs, GraphCut, MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import ContrastPotts, Potts
from torchsar.simulate import terrain


@pytest.mark.parametrize("neighbours", [4, 8])
def test_a_flat_image_gives_the_potts_prior(neighbours, generator):
    q = torch.rand(2, 3, 6, 7, generator=generator)
    for level in (0.0, 3.0):
        prior = ContrastPotts(1.3, neighbours).given(torch.full((2, 1, 6, 7), level))
        torch.testing.assert_close(prior.message(q), Potts(1.3, neighbours).message(q))


def test_a_boundary_is_cheapest_on_the_images_edge():
    image = torch.where(torch.arange(12) < 5, 1.0, 3.0).expand(1, 1, 8, 12)
    prior = ContrastPotts(2.0, window=3, floor=0.1, scale=0.25).given(image)
    costs = prior((torch.arange(12) >= torch.arange(1, 12)[:, None, None]).expand(-1, 8, -1).long())
    assert costs.argmin() == 4
    assert costs[4].item() == pytest.approx(8 * 2.0 * (0.1 + 0.9 * math.exp(-2)))


def test_gain_no_data_and_calibration_leave_the_weights_alone(generator):
    image = torch.rand(1, 2, 9, 9, generator=generator)
    prior = ContrastPotts()
    weights = prior.given(image).weights
    torch.testing.assert_close(prior.given(1e6 * image).weights, weights)
    torch.testing.assert_close(prior.calibrated(image).given(image).weights, weights)
    bordered = torch.nn.functional.pad(image, (3, 0, 2, 0), value=torch.nan)
    torch.testing.assert_close(prior.given(bordered).weights[..., 2:, 3:], weights)
    with pytest.raises(TorchsarError, match="needs the image"):
        prior.message(image)


@pytest.mark.parametrize("solver", [GraphCut, MeanField])
def test_a_saved_model_segments_terrain(solver, generator, tmp_path):
    image, truth = terrain(48, generator=generator)
    Segmenter(Gamma([1, 3, 9], 4), ContrastPotts(2.0), solver()).save(tmp_path / "model.safetensors")
    assert (load(tmp_path / "model.safetensors").segment(image).labels == truth).float().mean() > 0.95


def test_mean_field_trains_and_exports_it(generator):
    model = Segmenter(Gamma([1, 3]), ContrastPotts(), MeanField(2))
    image = torch.rand(2, 1, 12, 14, generator=generator)
    model(image)[:, 0].sum().backward()
    assert model.prior.log_beta.grad.abs() > 0
    torch.testing.assert_close(torch.export.export(model, (image,)).module()(image), model(image))


def test_a_potts_sampler_refuses_it():
    with pytest.raises(TorchsarError, match="only the Potts prior"):
        Segmenter(Gamma([1, 3]), ContrastPotts(), Gibbs()).segment(torch.ones(4, 4))


@pytest.mark.parametrize("setting", [{"window": 4}, {"floor": 2}, {"scale": 0}, {"neighbours": 6}, {"beta": -1}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        ContrastPotts(**setting)
