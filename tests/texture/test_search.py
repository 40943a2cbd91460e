import pytest
import torch

from torchsar import TorchsarError, TorchsarWarning
from torchsar.simulate import speckle
from torchsar.texture import GibbsTexture, Quantiser, interactions, pursue


def test_the_threshold_finds_just_the_true_offsets_of_a_weak_texture(known, generator):
    weak = GibbsTexture(known[0].offsets, 8).requires_grad_(False)
    weak.pairs.copy_(known[0].pairs / 3)
    assert set(interactions(weak.sample(200, generator, 30), 8).characteristic(k=3)) == set(weak.offsets)


def test_the_true_offsets_of_a_strong_texture_come_before_their_echoes(known, generator):
    texture, sample = known
    found = interactions(sample, 8, 20)
    assert set(found.characteristic(k=3)[:3]) == set(texture.offsets)
    pursued = pursue(found, generator=generator).texture.offsets
    assert set(pursued[:3]) == set(texture.offsets) and len(pursued) < 7


@pytest.mark.parametrize("fall_with_range", [1, 4])
def test_independent_rayleigh_noise_has_no_structure(fall_with_range, generator):
    intensity = speckle((200, 400), generator=generator) * fall_with_range ** torch.linspace(0, -1, 400)
    found = interactions(Quantiser().fit(intensity)(intensity))
    assert found.characteristic(k=1) == []
    assert pursue(found, generator=generator).texture.offsets == ()


def test_uneven_levels_are_not_taken_for_structure(generator):
    levels = (speckle((200, 200), generator=generator).sqrt() * 8).long().clamp_max(32)
    assert interactions(levels).characteristic(k=1) == []


def test_the_map_is_darkest_at_an_offset_and_its_opposite(known):
    picture = interactions(known[1], 8, 12).panel().rgb[..., 0]
    assert picture.shape == (25, 25)
    assert (picture == picture[::-1, ::-1]).all()
    assert picture[12, 15] < 100 < 200 < picture[12, 14]


def test_a_small_patch_shrinks_the_window(known):
    with pytest.warns(TorchsarWarning, match="shrinks to 15 x 60"):
        assert interactions(known[1][:30], 8).window == (15, 60)


@pytest.mark.parametrize(
    ("patch", "message"),
    [(torch.full((9, 9), 3), "constant"), (torch.full((9, 9), -1), "empty"), (torch.ones(9, 9), "Quantiser")],
)
def test_a_patch_without_texture_is_refused(patch, message):
    with pytest.raises(TorchsarError, match=message):
        interactions(patch)
