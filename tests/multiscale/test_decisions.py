import numpy as np
import pytest
import torch

from torchsar import TorchsarError
from torchsar.lattice import one_hot, window_mean
from torchsar.multiscale import WINDOWS, DeferredDecision, ScaleAutoregressive, coarse_energies
from torchsar.simulate import clutter


def by_definition(energies, thresholds, windows):
    """The rule, pixel by pixel, for `windows` from the largest down."""
    size, *smaller = windows
    bars = thresholds[WINDOWS.index(size)]
    bars = bars if smaller else (bars - bars.T) / 2
    finer = by_definition(energies, thresholds, smaller) if smaller else None
    shares, classes = np.full(energies.shape, np.nan), range(len(energies))

    def mean(field, row, column, radius):
        rows, columns = (slice(max(centre - radius, 0), centre + radius + 1) for centre in (row, column))
        return np.nanmean(field[:, rows, columns], (1, 2))

    for row, column in np.argwhere(~np.isnan(energies[0])):
        means = mean(energies, row, column, size // 2)
        margins = np.array([min(means[k] - means[j] - bars[j, k] for k in classes if k != j) for j in classes])
        decided = margins.max() > 0 or not smaller
        shares[:, row, column] = margins == margins.max() if decided else mean(finer, row, column, size // 4)
    return shares


@pytest.mark.parametrize("backend", ["tensor", "compiled"])
@pytest.mark.parametrize(("classes", "windows"), [(2, (9, 5, 3)), (3, (9, 5)), (3, (5,))])
def test_both_paths_follow_the_definition(generator, backend, classes, windows):
    energies = torch.randn(1, classes, 170, 7, generator=generator)  # tall enough for two bands of rows
    energies[..., 80:90, 2:5] = torch.nan
    decision = DeferredDecision(classes, windows[0], windows[-1], backend=backend)
    decision.thresholds.uniform_(0.05, 0.2, generator=generator)
    expected = by_definition(energies[0].numpy(), decision.thresholds.numpy(), windows)
    np.testing.assert_allclose(decision.decide(energies)[0], expected, atol=1e-5)
    assert len(windows) == 1 or 0.2 < (expected.max(0) < 1).mean() < 0.9  # some pixels are deferred, and some not


def test_the_thresholds_leave_out_the_tail_of_each_class(generator):
    pixels = torch.stack([clutter(256, kind, generator) for kind in ("grass", "forest")])[:, None]
    weights = one_hot(torch.arange(2)[:, None, None].expand(2, 256, 256), 2)
    likelihood, decision = ScaleAutoregressive(coherent=True), DeferredDecision(tail=0.1)
    likelihood.update(likelihood.statistics(pixels, weights))
    decision.calibrate(likelihood, [(pixels, weights)])
    ratios = likelihood.node_energies(pixels).diff(dim=1)[:, 0]
    (_, a), (b, _) = decision.thresholds[WINDOWS.index(17)]
    grass, forest = window_mean(ratios, 17)
    assert [(grass < a).float().mean(), (forest > -b).float().mean()] == pytest.approx([0.1, 0.1], abs=0.02)
    # In the smallest windows the classes overlap, and each threshold keeps out the other class.
    (_, a), (b, _) = decision.thresholds[WINDOWS.index(3)]
    grass, forest = window_mean(ratios, 3)
    assert [(forest > a).float().mean(), (grass < -b).float().mean()] == pytest.approx([0.1, 0.1], abs=0.02)
    with pytest.raises(TorchsarError, match="fit it again"):
        decision.replace(tail=0.2)


def test_coarse_energies_are_means_over_a_nodes_pixels(generator):
    energies = torch.randn(1, 2, 6, 9, generator=generator)
    energies[..., 1, 1] = energies[..., 4:, 8] = torch.nan
    coarse = coarse_energies(energies, 2)
    for row, column in np.ndindex(2, 3):
        block = energies[..., 4 * row : 4 * row + 4, 4 * column : 4 * column + 4]
        torch.testing.assert_close(coarse[..., row, column], block.nanmean((2, 3)), equal_nan=True)
