import pytest
import torch
from torch._subclasses import FakeTensorMode

import torchsar
from torchsar import Despeckler, SarImage
from torchsar.config import compose, instantiate
from torchsar.despeckling import AdaptiveEnergy, EdgeGuide, Relaxation
from torchsar.errors import TorchsarError, TorchsarWarning
from torchsar.export import export
from torchsar.models.structure import describe
from torchsar.simulate import complex_speckle, phantom, speckle


@pytest.fixture
def model():
    return Despeckler()


@pytest.fixture
def chart(generator):
    return phantom(96, generator=generator)[0].pixels[None]


@pytest.mark.parametrize(("looks", "correlation"), [(0.5, 0), (1, 0), (1, 0.4), (4.4, 0.6), (100, 0)])
def test_flat_ground_is_smoothed_and_keeps_its_mean(looks, correlation, model, generator):
    noisy = speckle((128, 128), looks, correlation, generator)
    result = model.despeckle(noisy)
    assert result.intensity.mean().item() == pytest.approx(noisy.mean().item(), rel=0.01)
    assert result.intensity.var() < noisy.var() / 12
    assert 0.95 < result.ratio_mean.item() <= 1
    assert model.replace(keep_mean=False).despeckle(noisy).ratio_mean.item() == pytest.approx(1, abs=2e-3)
    assert 0.9 * looks < result.ratio_enl.item() < 1.5 * looks


@pytest.mark.parametrize("gain", [1e-20, 1e-4, 1e4, 1e20])
def test_gain_scales_the_output_and_nothing_else(gain, model, chart):
    plain, scaled = model.despeckle(chart), model.despeckle(gain * chart)
    torch.testing.assert_close(scaled.intensity / gain, plain.intensity, rtol=3e-4, atol=0)
    torch.testing.assert_close(scaled.looks, plain.looks)


def test_forward_equals_the_fast_path(model, generator, device):
    chart = phantom(96, correlation=0.4, generator=generator)[0].pixels[None]
    chart[..., 50:60, :20] = torch.nan
    model, chart = model.to(device), chart.to(device)
    torch.testing.assert_close(model(chart), model.despeckle(chart).intensity, rtol=1e-3, atol=0, equal_nan=True)


def test_gradients_match_finite_differences(generator):
    model = Despeckler(minimiser=Relaxation(steps=4), looks=2, correlation=0.1).double()
    values = {name: p.detach().clone().requires_grad_() for name, p in model.named_parameters() if p.requires_grad}
    assert list(values) == ["energy.log_lambda", "energy.log_gamma"]

    def run(image, *parameters):
        return torch.func.functional_call(model, dict(zip(values, parameters, strict=True)), image)

    image = speckle((1, 1, 6, 7), 2, generator=generator).double().requires_grad_()
    assert torch.autograd.gradcheck(run, (image, *values.values()), fast_mode=True)


def test_no_data_and_zeros_stay_put_and_spoil_no_gradient(model, chart):
    chart[..., 60:70, 10:30], chart[..., 5, 5], chart[..., 75:, :40], chart[..., 55, 40] = torch.nan, torch.inf, 0, 0
    result = model(chart.requires_grad_())
    assert torch.equal(result.isnan(), ~chart.isfinite())
    assert (result[..., 80:, :35] == 0).all()
    assert 0.5 < result[0, 0, 55, 40] < 2
    assert 0.8 < result[..., 59, 10:30].mean() < 1.25
    result.nansum().backward()
    assert all(value.grad.isfinite().all() for value in (chart, model.energy.log_lambda, model.energy.log_gamma))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (17, 30)])
@pytest.mark.parametrize("value", [0.0, 3.0, torch.nan])
def test_constant_images_of_any_size_are_unchanged(shape, value, model):
    image = torch.full((1, 1, *shape), value)
    torch.testing.assert_close(model.despeckle(image).intensity, image, equal_nan=True)


def test_bands_and_images_are_independent(model, chart):
    model = model.replace(looks=1, correlation=0)
    parts = [chart, 50 * chart.flip(2), chart.flip(3), chart.mT]
    together = model.despeckle(torch.cat(parts).reshape(2, 2, 96, 96)).intensity.reshape(4, 1, 96, 96)
    torch.testing.assert_close(together, torch.cat([model.despeckle(p).intensity for p in parts]), rtol=1e-4, atol=0)


def test_complex_pixels_give_intensity(model, generator):
    pixels = complex_speckle((2, 32, 32), generator=generator)
    expected = model.despeckle(pixels.abs().square()).intensity
    torch.testing.assert_close(model.despeckle(SarImage(pixels)).intensity, expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize("level", [1.0, 3.0, 150.0])
def test_eight_bit_amplitudes_keep_their_mean(level, model, generator):
    image = SarImage((level * speckle((96, 96), generator=generator).sqrt()).round().clamp(0, 255).byte(), "amplitude")
    result = model.despeckle(image)
    assert result.intensity.mean().item() == pytest.approx(result.noisy.mean().item(), rel=0.02)
    assert result.intensity.var() < result.noisy.var() / 12


def test_negative_intensities_are_counted_and_decibels_refused(model, chart):
    with pytest.raises(TorchsarError, match="look like dB"):
        model.despeckle(10 * chart.log10() - 10)
    chart[0, 0, 80, :7] = -0.01
    with pytest.warns(TorchsarWarning, match="7 negative"):
        assert (model.despeckle(chart).intensity > 0).all()


def test_looks_come_from_the_model_then_the_image_then_an_estimate(model, generator):
    pixels = speckle((64, 64), 2, generator=generator)
    images = [SarImage(pixels, looks=5), SarImage(pixels)]
    assert model.despeckle(images).looks.tolist() == [5, pytest.approx(2, rel=0.1)]
    assert model.replace(looks=3).despeckle(images).looks.tolist() == [3, 3]


@pytest.mark.parametrize(("correlation", "lambda_"), [(0, 10), (0.5, 10), (0, 60)])
def test_a_tile_padded_by_the_reach_matches_the_whole(correlation, lambda_, generator):
    scene = phantom(256, 1, correlation, generator)[0].pixels[None, ..., 64:192]
    model = Despeckler(AdaptiveEnergy(lambda_, guide=EdgeGuide())).calibrated(scene)
    assert model.correlation == pytest.approx(correlation, abs=0.05)
    top = model.despeckle(scene[..., : 128 + model.reach, :]).intensity[..., :128, :]
    bottom = model.despeckle(scene[..., 128 - model.reach :, :]).intensity[..., model.reach :, :]
    torch.testing.assert_close(torch.cat([top, bottom], 2), model.despeckle(scene).intensity, rtol=0.01, atol=0)


def test_it_saves_and_loads(chart, tmp_path):
    model = Despeckler(AdaptiveEnergy(3, 0.4, "lorentzian", 4, guide=EdgeGuide()), looks=2)
    model.energy.guide.biases[0] += 0.1
    model.save(tmp_path / "model.safetensors")
    loaded = torchsar.load(tmp_path / "model.safetensors")
    assert torch.equal(loaded.despeckle(chart).intensity, model.despeckle(chart).intensity)


def test_it_exports(tmp_path):
    notes = export(Despeckler(minimiser=Relaxation(steps=2)), tmp_path / "model.pt2")
    assert notes[-1].startswith("checked at two other sizes")


def test_the_tensor_path_keeps_to_its_device():
    model = Despeckler(minimiser=Relaxation(steps=1))
    with FakeTensorMode(allow_non_fake_inputs=True) as mode, torch.no_grad():
        state = {name: torch.empty(value.shape, device="cuda") for name, value in model.state_dict().items()}
        result = torch.func.functional_call(model, state, torch.empty(2, 3, 20, 21, device="cuda"))
    assert result.device.type == "cuda" and result.fake_mode is mode


def test_the_method_file_holds_the_defaults(model):
    assert describe(instantiate(compose("despeckle").model)) == describe(model)


def test_the_preview_shows_before_after_and_ratio(model, chart):
    before, after, ratio = model.despeckle(chart).panels()
    assert (before.title, after.title, ratio.title) == ("before (dB)", "after (dB)", "ratio")
    assert after.rgb[60:, :40].std() < before.rgb[60:, :40].std() / 4


@pytest.mark.parametrize("setting", [{"looks": 0}, {"correlation": 1}, {"correlation": -0.1}, {"keep_mean": "no"}])
def test_bad_settings_are_named(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        Despeckler(**setting)
