import numpy as np
import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.lattice import one_hot
from torchsar.multiscale import EvolutionVector, pyramid, windowed_regression
from torchsar.simulate import clutter_mosaic


def lstsq_around(target, regressors, row, column, radius):
    window = slice(max(row - radius, 0), row + radius + 1), slice(max(column - radius, 0), column + radius + 1)
    rows = np.stack([np.ravel(field[window]) for field in (target, np.ones_like(target), *regressors)], 1)
    rows = rows[~np.isnan(rows[:, 0])]
    solution, squares, *_ = np.linalg.lstsq(rows[:, 1:], rows[:, 0])
    return [*solution, squares[0] / len(rows)]


def test_windowed_regressions_equal_lstsq_in_every_window(generator):
    target, *regressors = torch.randn(4, 13, 11, dtype=torch.float64, generator=generator)
    target = target + 2 * regressors[0] + 1
    target[4:6, 3] = torch.nan
    maps = torch.stack(windowed_regression(target, regressors, 7, ridge=0), -1)
    for row, column in np.ndindex(13, 11):
        np.testing.assert_allclose(maps[row, column], lstsq_around(target, regressors, row, column, 3), atol=1e-9)


def test_the_vector_joins_the_regressions_of_each_level(generator):
    pixels = clutter_mosaic((45, 50), generator)[0].pixels[None]
    likelihood = EvolutionVector(levels=4, order=2, window=17, coherent=True, spread=False)
    levels, expected = [nodes[0, 0].numpy() for nodes in pyramid(pixels, 4, 1e-3)], []
    for level, nodes in enumerate(levels[:-1]):
        rows, columns = np.indices(nodes.shape)
        ancestors = [levels[level + d][rows >> d, columns >> d] for d in (1, 2) if level + d < 4]
        expected += lstsq_around(nodes, ancestors, 41 >> level, 22 >> level, 8 >> level)[:-1]
    np.testing.assert_allclose(likelihood.vectors(pixels)[0, :, 41, 22], expected, atol=1e-3)


def test_the_energies_are_those_of_each_class_gaussian(generator):
    image, labels = clutter_mosaic(96, generator, width=32)
    likelihood = EvolutionVector(levels=3, window=9, coherent=True, gain_error=0)
    likelihood.update(likelihood.statistics(image.pixels[None], one_hot(labels[None], 2)))
    vectors = likelihood.vectors(image.pixels[None])[0].movedim(0, -1).double().numpy()
    for label, energy in enumerate(likelihood(image.pixels[None])[0]):
        own = vectors[labels == label]
        law = stats.multivariate_normal(own.mean(0), np.cov(own.T, bias=True) + 1e-4 * np.eye(own.shape[1]))
        np.testing.assert_allclose(energy, -law.logpdf(vectors), atol=1e-2, rtol=1e-3)


def test_a_window_must_span_the_top_level():
    with pytest.raises(TorchsarError, match="at least 17"):
        EvolutionVector(levels=5, window=9)


def test_the_exported_regression_equals_the_eager_one(generator):
    class Regression(torch.nn.Module):
        def forward(self, maps):
            return torch.stack(windowed_regression(maps[0], [maps[1], maps[2]], 5))

    maps = torch.randn(3, 9, 11, generator=generator)
    torch.testing.assert_close(torch.export.export(Regression(), (maps,)).module()(maps), Regression()(maps))
