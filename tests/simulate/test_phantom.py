import pytest

from torchsar.simulate.phantom import PHANTOM_PARTS, phantom, phantom_reflectivity


@pytest.mark.parametrize("size", [96, 131, 256])
def test_every_part_has_its_level_and_the_lower_left_is_flat(size, generator):
    image, labels = phantom(size, looks=50, generator=generator)
    for label, level in enumerate(PHANTOM_PARTS.values()):
        assert image.pixels[0, labels == label].mean().item() == pytest.approx(level, rel=0.15)
    assert (labels == 3).sum() == 2 * (labels == 2).sum()
    assert (phantom_reflectivity(labels)[size // 2 :, : size // 2] == 1).all()
