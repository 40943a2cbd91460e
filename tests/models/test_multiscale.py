import numpy as np
import pytest
import torch
from scipy import ndimage
from torch._subclasses import FakeTensorMode

import torchsar
from torchsar import TorchsarError
from torchsar.config import compose, instantiate
from torchsar.inference import MeanField
from torchsar.models import MultiscaleClassifier
from torchsar.multiscale import DeferredDecision, EvolutionVector, MaximumLikelihood, ScaleAutoregressive
from torchsar.priors import Potts
from torchsar.simulate import clutter, clutter_mosaic

METHODS = ("multiscale_residual", "multiscale_evolution")


def unfitted(method, classes=2):
    if method == "multiscale_residual":
        return MultiscaleClassifier(ScaleAutoregressive(classes), DeferredDecision(classes))
    return MultiscaleClassifier(EvolutionVector(classes), MaximumLikelihood())


def mosaic(seed, size=320, **settings):
    return clutter_mosaic(size, torch.Generator().manual_seed(seed), **settings)


def accuracy(model, image, truth):
    return (model.segment(image).labels[0] == truth).float().mean()


@pytest.fixture(scope="module")
def models():
    return {method: unfitted(method).fit(*mosaic(0)) for method in METHODS}


@pytest.fixture(params=METHODS)
def model(request, models):
    return models[request.param]


def test_it_separates_clutter_of_equal_power_alone_or_with_a_prior(model, generator):
    image, truth = mosaic(1)
    assert accuracy(model, image, truth) > 0.94
    assert accuracy(model.replace(prior=Potts(2.0)), image, truth) > 0.94
    for label, kind in enumerate(("grass", "forest")):  # the median, and so the gain, is then another
        assert accuracy(model, clutter(128, kind, generator), label) > 0.94


def test_refinement_lowers_the_error_near_borders(models):
    refined, (image, truth) = models["multiscale_residual"], mosaic(1)
    near = torch.from_numpy(ndimage.morphological_gradient(truth.numpy(), 17) > 0)
    plain = refined.replace(decision=refined.decision.replace(smallest=33))
    errors = [(model.segment(image).labels[0] != truth)[near].sum() for model in (refined, plain)]
    assert errors[0] < 0.75 * errors[1]


@pytest.mark.parametrize("method", METHODS)
def test_three_classes_in_detected_images(method):
    (train, labels), (test, truth) = (mosaic(seed, kinds=("grass", "forest", "urban"), width=160) for seed in (2, 3))
    model = unfitted(method, 3).fit(train.intensity(), labels)
    assert model.variable == "intensity" and accuracy(model, test, truth) > 0.9


def test_gain_zeros_and_no_data(model):
    image, truth = mosaic(1, (161, 203))
    pixels = image.pixels.clone()
    pixels[:, ::11, ::13], pixels[:, 40:81, 50:93] = 0, torch.nan
    result, valid = model.segment(pixels), pixels[0].isfinite()
    assert torch.equal(result.labels[0] >= 0, valid) and torch.equal(result.probabilities[0, 1].isfinite(), valid)
    assert (result.labels[0] == truth)[valid].float().mean() > 0.85
    assert (model.segment(pixels * 1e4).labels == result.labels).float().mean() > 0.999
    assert model.segment(pixels[:, :17, :16] * 0).probabilities.isfinite().all()
    assert (model.segment(pixels * torch.nan).labels == -1).all()


def test_strips_with_a_margin_of_the_reach_equal_the_whole_image(model, monkeypatch):
    pixels = mosaic(1, (500, 45), width=24)[0].pixels
    expected = model(pixels).exp()
    monkeypatch.setattr("torchsar.multiscale.base._STRIP_PIXELS", 1)
    torch.testing.assert_close(model.segment(pixels).probabilities, expected, atol=2e-3, rtol=0)
    tile = model.calibrated(pixels[None])
    assert tile.solver is None
    top = 10 * model.stride
    whole, part = tile(pixels)[:, :, top + model.reach :], tile(pixels[:, top:])[:, :, model.reach :]
    torch.testing.assert_close(part.exp(), whole.exp(), atol=2e-3, rtol=0)


def test_a_coarse_map_is_constant_on_the_nodes_of_its_level(models):
    image, truth = mosaic(1)
    labels = models["multiscale_evolution"].replace(decision=MaximumLikelihood(3)).segment(image).labels[0]
    assert torch.equal(labels, labels[::8, ::8].kron(torch.ones(8, 8, dtype=torch.long)))
    assert (labels == truth).float().mean() > 0.92


def test_detected_and_small_images_are_refused(model):
    image, _ = mosaic(1, 32)
    with pytest.raises(TorchsarError, match="fitted on complex data and this image is detected"):
        model.segment(image.intensity())
    with pytest.raises(TorchsarError, match="too small for a pyramid"):
        model.segment(image.pixels[:, :7])


def test_a_class_without_pixels_is_refused():
    image, labels = mosaic(1, 32)
    with pytest.raises(TorchsarError, match="class 2 has no labelled pixels"):
        unfitted("multiscale_residual", 3).fit(image, labels)


@pytest.mark.parametrize("method", METHODS)
def test_the_tensor_path_keeps_to_one_device(method):
    with FakeTensorMode(), torch.device("cuda"):
        model, pixels = unfitted(method), torch.ones(2, 1, 37, 41)
    with pixels.fake_mode:
        shares = model.decision(model.likelihood, pixels)
    assert shares.shape == (2, 2, 37, 41) and shares.device.type == "cuda"


@pytest.mark.parametrize("method", METHODS)
def test_the_commands_fit_as_python_does_and_take_a_solver(cli, tmp_path, models, method):
    assert repr(instantiate(compose(method).model)) == repr(unfitted(method))
    (image, labels), model, path = mosaic(0), models[method], tmp_path / "model.safetensors"
    np.save(tmp_path / "a.npy", image.pixels[0].numpy())
    np.save(tmp_path / "truth.npy", 7 * labels.numpy())
    run = cli(
        "fit", "--method", method, "--images", tmp_path / "a.npy", "--labels", tmp_path / "truth.npy", "--out", tmp_path
    )
    assert run.status == 0 and "coherent, for complex" in run.out
    torch.testing.assert_close(torchsar.load(path).state_dict(), model.state_dict(), atol=1e-3, rtol=1e-3)
    overrides = "inference=mean_field", "prior.beta=2"
    assert cli("segment", tmp_path / "a.npy", "--model", path, "--out", tmp_path / "out", *overrides).status == 0
    expected = torchsar.Segmenter(model.likelihood, Potts(2.0), MeanField(), gain="median").segment(image).labels[0]
    assert (torchsar.io.read_labels(tmp_path / "out/a.npy.labels.tif") == 7 * expected).float().mean() > 0.9995


def test_real_single_look_files(model, data):
    for path in sorted((data / "slc").iterdir()):
        image = torchsar.read(path)
        assert torch.equal(model.segment(image).confidence[0].isfinite(), image.valid)
