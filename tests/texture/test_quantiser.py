import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.simulate import speckle
from torchsar.texture import Quantiser


@pytest.mark.parametrize("levelling", [None, 31])
def test_levels_are_equally_common_whatever_the_gain(levelling, generator):
    intensity = speckle((90, 91), looks=3, generator=generator)
    intensity[:5], intensity[40, 40] = torch.nan, 0
    levels, scaled = (Quantiser(8, levelling).fit(image)(image) for image in (intensity, 1e6 * intensity))
    assert (levels[:5] == -1).all() and levels[40, 40] == 0
    torch.testing.assert_close(levels[5:].flatten().bincount() / (85 * 91), torch.full((8,), 1 / 8), atol=1e-3, rtol=0)
    assert (levels == scaled).float().mean() > 0.999


def test_levels_turn_back_into_the_same_speckle(generator):
    intensity = speckle((200, 200), looks=4, generator=generator)
    quantiser = Quantiser(levelling=None).fit(intensity)
    drawn = quantiser.intensity(quantiser(intensity), generator)
    assert stats.kstest(drawn.flatten(), stats.gamma(4, scale=1 / 4).cdf).statistic < 0.01


@pytest.mark.parametrize("value", [0.0, 7.3, torch.nan])
def test_a_constant_image_is_refused(value):
    with pytest.raises(TorchsarError, match="constant"):
        Quantiser().fit(torch.full((20, 20), value))
