import pytest
import torch
from scipy import stats

import torchsar
from torchsar.likelihoods import Rayleigh


def pooled(fields):
    return (torch.cat([field.flatten() for field in part]).double() for part in (fields.pixels, fields.classes))


def test_levels_looks_and_beta_are_recovered_and_saved(fit, fields, tmp_path):
    fit()
    model = torchsar.load(tmp_path / "run/model.safetensors")
    assert model.likelihood.mean.tolist() == pytest.approx(fields.means, rel=0.03)
    assert model.likelihood.looks.item() == pytest.approx(fields.looks, rel=0.03)
    assert model.prior.beta.item() == pytest.approx(fields.beta, rel=0.1)
    assert model.legend.values == (0, 127, 255)


def test_without_trimming_it_is_scipys_maximum_likelihood(fit, fields):
    pixels, classes = pooled(fields)
    means = torch.stack([pixels[classes == k].mean() for k in range(3)])
    looks = stats.gamma.fit(pixels / means[classes.long()], floc=0)[0]
    model = fit("+task.trim=null", "+task.fit_beta=false", "prior.beta=2")
    assert model.likelihood.mean.tolist() == pytest.approx(means.tolist(), rel=1e-5)
    assert model.likelihood.looks.item() == pytest.approx(looks, rel=1e-4)
    assert model.prior.beta.item() == pytest.approx(2)


def test_rayleigh_scales_are_scipys(fit, fields):
    pixels, classes = pooled(fields)
    likelihood = fit("likelihood=rayleigh", "+task.trim=null").likelihood
    assert isinstance(likelihood, Rayleigh)
    expected = [stats.rayleigh.fit(pixels[classes == k].sqrt(), floc=0)[1] for k in range(3)]
    assert likelihood.scale.tolist() == pytest.approx(expected, rel=1e-5)


def test_bright_returns_under_a_dark_label_are_left_out_and_given_looks_stay(fit, fields, save):
    pixels, classes, lines = fields.pixels[0].clone(), fields.classes[0], []
    pixels[:4][classes[:4] == 0] = 40
    model = fit(images=save("image.npy", pixels), labels=save("labels.npy", classes), looks=3.5, show=lines.append)
    assert model.likelihood.mean[0].item() == pytest.approx(1, rel=0.05)
    assert model.likelihood.looks.item() == pytest.approx(3.5)
    assert any(line.startswith("left out") for line in lines)


def test_a_class_that_its_pixels_contradict_is_named(fit, fields, save):
    pixels, classes = fields.pixels[0].clone(), fields.classes[0]
    pixels[classes == 2] = 0
    with pytest.raises(torchsar.TorchsarError, match="every pixel of class 2 is zero"):
        fit(images=save("image.npy", pixels), labels=save("labels.npy", classes))
    pixels[classes == 2] = 1
    pixels[:20][classes[:20] == 2] = 1e4
    with pytest.warns(torchsar.TorchsarWarning, match="most pixels of class 2"):
        fit(images=save("image.npy", pixels), labels=save("labels.npy", classes), looks=4)


def test_ignored_labels_and_no_data_add_nothing(fit, fields, save):
    pixels, classes = fields.pixels[0].clone(), fields.classes[0] + 1
    clean = fit(images=save("a.npy", pixels[20:]), labels=save("b.npy", classes[20:]))
    pixels[:10], classes[:10], pixels[10:20] = 1e4, 0, torch.nan
    partial = fit(images=save("a.npy", pixels), labels=save("b.npy", classes), ignore=0)
    assert partial.legend.values == (1, 2, 3)
    torch.testing.assert_close(partial.state_dict(), clean.state_dict())


def test_median_gain_makes_each_images_gain_irrelevant(fit, fields, save, tmp_path):
    for index, pixels in enumerate(fields.pixels):
        save(f"scaled/{index}.npy", pixels * 10.0**index)
    lines = []
    fit(images=str(tmp_path / "scaled"), show=lines.append)
    assert any("model.gain=median" in line for line in lines)
    scaled = fit("model.gain=median", images=str(tmp_path / "scaled"))
    torch.testing.assert_close(scaled.state_dict(), fit("model.gain=median").state_dict(), atol=1e-3, rtol=0)


def test_descent_finds_the_maximum_likelihood_of_a_users_law(fit, fields, log_normal):
    pixels, classes = pooled(fields)
    start = log_normal()
    model = fit("trainer.max_epochs=5", "data.crop=24", "data.steps=25", model=start)
    expected = [float(pixels[classes == k].log().mean()) for k in range(3)]
    assert model.likelihood.mu.flatten().tolist() == pytest.approx(expected, abs=0.04)
    assert model.prior.beta.item() == pytest.approx(fields.beta, rel=0.1)
    torch.testing.assert_close(start.state_dict(), log_normal().state_dict())
