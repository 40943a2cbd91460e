import pytest
import torch
from scipy import special

import torchsar
from torchsar import simulate
from torchsar.export import export
from torchsar.inference import MeanField
from torchsar.likelihoods import ContextNet, Gamma, Network
from torchsar.models import Calibration
from torchsar.priors import LearnedPairwise, Potts


@pytest.fixture
def pyramid(generator):
    likelihood = Network(ContextNet(2, 2, width=4, dilations=[1], levels=2), 2, roughness=True)
    parts = likelihood, LearnedPairwise(2, block_radius=(1, 1)), MeanField(2)
    model = torchsar.Segmenter(*parts, multilook=2, calibration=Calibration(1.5, 0.1))
    for parameter in model.parameters():
        parameter.data += 0.2 * torch.randn(parameter.shape, generator=generator)
    return model


def test_blocks_get_the_posterior_of_their_mean_and_holes_stay_holes():
    image = torch.tensor([0.5, 1.5]).repeat(9, 6)[:, :11]
    image[4:6, 4:8], image[0, :2] = torch.nan, torch.nan
    model = torchsar.Segmenter(Gamma([1, 4], looks=3), Potts(0), MeanField(), multilook=2)
    known = torch.full((1, 9, 11), -1)
    known[0, 8, 10] = 1
    result = model.segment(image, known=known)
    assert (
        torch.equal(result.labels[0] < 0, image.isnan()) and result.confidence[0, 8, 10] == result.labels[0, 8, 10] == 1
    )
    expected = special.expit(3 * (1 / 4 + float(torch.tensor(4).log()) - 1))
    for p in (result.probabilities, model(image).exp()):
        left = p[0, 0, :, :8]
        assert left[~image[:, :8].isnan()].tolist() == pytest.approx([expected] * 62, abs=1e-5)


def test_roughness_is_the_variance_of_a_blocks_amplitude(pyramid, generator):
    image = simulate.speckle((1, 1, 6, 8), generator=generator)
    amplitudes = image.sqrt().view(3, 2, 4, 2)
    expected = torch.stack([amplitudes.square().mean((1, 3)), amplitudes.var((1, 3), correction=0)])
    torch.testing.assert_close(pyramid.multilooked(image)[0], expected)
    with pytest.raises(torchsar.TorchsarError, match="multilook of 2"):
        pyramid.replace(multilook=1)(image)
    with pytest.raises(torchsar.TorchsarError, match="takes 1 band"):
        pyramid(image.repeat(1, 2, 1, 1))
    with pytest.raises(torchsar.TorchsarError, match="needs 2 bands"):
        Network(ContextNet(2), 2, roughness=True)


def test_nothing_beyond_the_reach_of_a_pyramid_matters(pyramid, generator):
    for module, bands, size in ((pyramid.likelihood.module, 2, 320), (pyramid, 1, 704)):
        image = torch.rand(1, bands, 40, size, generator=generator, requires_grad=True)
        start = size // 2
        module(image)[0, 0, :, start : start + module.stride].sum().backward()
        seen = image.grad[0, 0].any(0).nonzero()
        farthest = max(start - seen.min(), seen.max() - start - module.stride + 1)
        assert 0.7 * module.reach < farthest <= module.reach


@pytest.mark.parametrize("suffix", ["pt2", "onnx"])
def test_a_pyramid_exports(pyramid, suffix, tmp_path):
    if suffix == "onnx":
        pytest.importorskip("onnxruntime")
    assert "checked at two other sizes" in export(pyramid, tmp_path / f"model.{suffix}")[-1]


def test_a_model_file_and_both_ways_to_run_it_agree(pyramid, generator, tmp_path):
    pyramid.save(tmp_path / "model.safetensors")
    image = simulate.speckle((37, 50), generator=generator)
    image[:9, :9] = torch.nan
    found = torchsar.load(tmp_path / "model.safetensors").segment(image).probabilities
    torch.testing.assert_close(found, pyramid(image).exp(), equal_nan=True, atol=1e-4, rtol=0)


@pytest.mark.parametrize("sharpened", [0.5, 1, 4])
def test_a_calibration_recovers_the_true_probabilities(sharpened, generator):
    logits = 2 * torch.randn(40_000, 3, generator=generator)
    truth, claimed = torch.multinomial(logits.softmax(1), 1, generator=generator)[:, 0], (sharpened * logits).softmax(1)
    calibration = Calibration.fitted(claimed, claimed.argmax(1), truth)
    assert (calibration.probabilities(claimed) - logits.softmax(1)).abs().max() < 0.04
