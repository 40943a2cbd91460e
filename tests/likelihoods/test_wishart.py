import pytest
import torch
from scipy import stats

from torchsar import Segmenter, TorchsarError, load
from torchsar.inference import MeanField
from torchsar.lattice import one_hot
from torchsar.likelihoods import AdaptiveWishart, Wishart
from torchsar.likelihoods.hermitian import to_bands, to_matrices
from torchsar.priors import Potts
from torchsar.simulate.polarimetric import MECHANISMS, polarimetric_scene

TRUTH = torch.tensor(MECHANISMS)


def test_energy_differences_are_those_of_complex_gaussian_looks(generator):
    looks = torch.randn(4, 3, dtype=torch.complex128, generator=generator)
    matrix = to_bands(looks.T @ looks.conj() / 4)
    energy = Wishart(TRUTH, looks=4)(matrix.view(1, 9, 1, 1)).flatten().detach()
    expected = []
    for s in TRUTH:
        real_form = torch.cat([torch.cat([s.real, -s.imag], 1), torch.cat([s.imag, s.real], 1)]) / 2
        expected.append(-stats.multivariate_normal(cov=real_form).logpdf(torch.cat([looks.real, looks.imag], 1)).sum())
    torch.testing.assert_close(energy.diff(), torch.tensor(expected).diff(), rtol=1e-4, atol=1e-4)


def test_the_fit_recovers_the_simulated_matrices_and_skips_no_data(generator):
    image, labels = polarimetric_scene(128, generator=generator)
    image.pixels[4, :9] = torch.nan
    likelihood = Wishart(torch.eye(3).repeat(4, 1, 1))
    likelihood.update(likelihood.statistics(image.pixels[None], one_hot(labels[None], 4)))
    expected = torch.cat([TRUTH, torch.eye(3)[None]])
    torch.testing.assert_close(to_matrices(likelihood.covariance), expected, atol=0.02, rtol=0)
    assert torch.equal(likelihood(image.pixels[None])[0].isnan().any(0), ~image.valid)


@pytest.mark.parametrize("gain", [1e-8, 1, 1e8])
def test_it_survives_a_model_file(tmp_path, gain):
    Segmenter(Wishart(TRUTH * gain, 3), Potts(), MeanField()).save(tmp_path / "m")
    torch.testing.assert_close(to_matrices(load(tmp_path / "m").likelihood.covariance) / gain, TRUTH)


def test_a_class_whose_mean_is_not_positive_definite_is_repaired(generator):
    x = torch.randn(1, 9, 6, 6, generator=generator)
    x[..., 3:] = 0
    likelihood = Wishart(TRUTH[:2])
    likelihood.update(likelihood.statistics(x, one_hot((torch.arange(6) >= 3).long().expand(1, 6, 6), 2)))
    assert likelihood(x).isfinite().all()
    assert (torch.linalg.eigvalsh(to_matrices(likelihood.covariance)) > 0).all()


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("looks", [1, 4])
def test_classes_of_equal_power_are_found_without_labels_at_any_gain(generator, size, looks):
    image, truth = polarimetric_scene(96, TRUTH[:, :size, :size], looks, generator)
    model = Segmenter(AdaptiveWishart(3), Potts(1, 8), MeanField())
    labels, brighter = model.segment(torch.stack([image.pixels, image.pixels * 1e4])).labels
    confusion = (3 * truth + labels).flatten().bincount(minlength=9).view(3, 3)
    assert confusion.argmax(1).unique().numel() == 3 and confusion.amax(1).sum() > 0.8 * truth.numel()
    assert (labels == brighter).float().mean() > 0.999


@pytest.mark.parametrize("value", [0.0, 1.0, -1.0])
def test_images_with_nothing_to_cluster(value):
    assert AdaptiveWishart(3)(torch.full((1, 9, 2, 1), value)).isfinite().all()


@pytest.mark.parametrize("covariance", [[[1, 1, 2, 0]], [[1, 1, 0]], [1.0], "red", [[0, 0, 0, 0]]])
def test_impossible_covariances(covariance):
    with pytest.raises(TorchsarError):
        Wishart(covariance)
