import pytest
import torch
from scipy import stats

from torchsar import TorchsarError
from torchsar.simulate import clutter, clutter_mosaic


def test_the_kinds_have_equal_power_and_ever_heavier_tails(generator):
    grass, forest, urban = (clutter(384, kind, generator).abs().square() for kind in ("grass", "forest", "urban"))
    assert [grass.mean(), forest.mean(), urban.mean()] == pytest.approx([1, 1, 1], abs=0.06)
    assert stats.kstest(grass[::3, ::3].flatten(), "expon").statistic < 0.02
    assert 3 * grass.var() < forest.var() < urban.var() / 3


def test_a_mosaic_repeats_with_its_seed_and_holds_every_kind():
    kinds = ("grass", "forest", "urban")
    (image, labels), (again, _) = (clutter_mosaic((70, 90), torch.Generator().manual_seed(1), kinds) for _ in range(2))
    assert image.scale == "complex" and image.shape == labels.shape == (70, 90)
    assert torch.equal(image.pixels, again.pixels) and labels.unique().tolist() == [0, 1, 2]
    with pytest.raises(TorchsarError, match="grass, forest, urban"):
        clutter(8, "sea")
