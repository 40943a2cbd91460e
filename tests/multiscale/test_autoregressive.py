import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.lattice import one_hot
from torchsar.multiscale import ScaleAutoregressive
from torchsar.simulate import clutter_mosaic
from torchsar.simulate.noise import complex_speckle


def fitted(pixels, labels, **settings):
    likelihood = ScaleAutoregressive(coherent=pixels.is_complex(), **settings)
    weights = one_hot(labels, likelihood.classes)
    likelihood.update(likelihood.statistics(pixels, weights))
    likelihood.finish([(pixels, weights)])
    return likelihood


def test_the_fit_recovers_known_coefficients(generator):
    known = torch.tensor([[0.3, 0.5, 0.2, -0.1], [-0.4, 0.9, -0.3, 0.25]])
    noise = torch.tensor([1.0, 0.5])
    levels = []
    for side in (32, 64, 128, 256, 512):
        nodes = known[:, 0, None, None] + noise[:, None, None] * torch.randn(2, side, side, generator=generator)
        for distance, ancestor in enumerate(levels[:3], 1):
            nodes += known[:, distance, None, None] * ancestor[:, 0].kron(torch.ones(1, 2**distance, 2**distance))
        levels.insert(0, nodes[:, None])
    likelihood = ScaleAutoregressive(levels=5)
    likelihood.update(likelihood.pyramid_statistics(levels, torch.eye(2)[..., None, None].expand(2, 2, 512, 512)))
    for level, tolerance in enumerate((0.01, 0.02, 0.04, 0.08, 0.12)):
        expected = known * (torch.arange(4) <= 4 - level)  # a level uses only the ancestors that it has
        torch.testing.assert_close(likelihood.coefficients[level, :, 0], expected, atol=tolerance, rtol=0)
        torch.testing.assert_close(likelihood.variance[level, :, 0], noise**2, atol=tolerance, rtol=0)


def test_white_speckle_has_log_rayleigh_residuals_and_log_normal_clutter_gaussian(generator):
    pixels = complex_speckle((2, 1, 128, 128), generator=generator)
    pixels[1] = pixels[1].sgn() * torch.randn(128, 128, generator=generator).exp()
    labels = torch.arange(2)[:, None, None].expand(2, 128, 128)
    assert fitted(pixels, labels).log_rayleigh[0, :, 0].tolist() == [True, False]
    assert not fitted(pixels, labels, law="gaussian").log_rayleigh.any()
    assert fitted(pixels, labels, law="log_rayleigh").log_rayleigh.all()


@pytest.mark.parametrize("law", ["gaussian", "log_rayleigh"])
def test_the_energies_add_up_to_the_log_likelihood_of_the_tree(generator, law):
    image, labels = clutter_mosaic(64, generator, width=16)
    pixels = torch.stack([image.pixels[0], image.pixels[0].T])[None]
    likelihood = fitted(pixels, labels[None], levels=3, order=2, bands=2, law=law)
    levels = likelihood.pyramid(pixels[..., :4, :4])
    for label in range(2):
        total = 0.0
        for level, nodes in enumerate(levels):
            for band, row, column in torch.ones_like(nodes[0]).nonzero().tolist():
                constant, *slopes = likelihood.coefficients[level, label, band]
                above = [levels[level + d][0, band, row >> d, column >> d] for d in range(1, 3 - level)]
                w = nodes[0, band, row, column] - constant - sum(a * x for a, x in zip(slopes, above, strict=False))
                spread, mode = likelihood.variance[level, label, band].sqrt(), likelihood.mode[level, label, band]
                total += min(-(stats.norm(0, spread) if law == "gaussian" else stats.gumbel_l(mode)).logpdf(w), 10)
        assert likelihood.node_energies(pixels[..., :4, :4])[0, label].sum().item() == pytest.approx(
            float(total), rel=1e-4
        )


def test_only_a_fitted_likelihood_works_and_it_keeps_its_structure(generator):
    image, labels = clutter_mosaic(32, generator, width=8)
    with pytest.raises(TorchsarError, match="not fitted"):
        ScaleAutoregressive()(image.intensity()[None])
    likelihood = fitted(image.pixels[None], labels[None])
    assert likelihood.replace(window=1)(image.pixels[None]).allclose(likelihood.node_energies(image.pixels[None]))
    with pytest.raises(TorchsarError, match="fitted for its order"):
        likelihood.replace(order=2)


@pytest.mark.parametrize("setting", [{"classes": 1}, {"levels": 1}, {"order": 0}, {"window": 4}, {"law": "cauchy"}])
def test_bad_settings_are_named(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        ScaleAutoregressive(**setting)
