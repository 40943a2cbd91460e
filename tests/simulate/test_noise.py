import pytest
import torch
from scipy import stats

from torchsar import simulate


@pytest.mark.parametrize("looks", [0.6, 1, 4.4])
def test_speckle_follows_the_gamma_law(generator, looks):
    values = simulate.speckle((100, 100), looks, generator=generator).flatten()
    assert stats.kstest(values, stats.gamma(looks, scale=1 / looks).cdf).pvalue > 0.01


def test_neighbours_correlate_as_asked(generator):
    field = simulate.speckle((300, 300), correlation=0.4, generator=generator)
    for axis in (0, 1):
        assert torch.corrcoef(torch.stack([field, field.roll(1, axis)]).flatten(1))[0, 1] == pytest.approx(
            0.4, abs=0.02
        )
    assert field.mean() == pytest.approx(1, abs=0.02)


def test_a_chip_s_shadow_is_dark_and_lies_behind_its_target(generator):
    image, labels = simulate.vehicle_chip(generator=generator)
    background, target, shadow = (image.intensity()[0][labels == k].median() for k in range(3))
    assert 3 * shadow < background < target / 3
    assert (labels == 2).nonzero()[:, 0].float().mean() < (labels == 1).nonzero()[:, 0].float().mean()
