import torch

from torchsar.training.batches import Batch
from torchsar.training.distortions import patched, regrained, shaded, stretched


def test_a_stretch_moves_far_rows_with_their_labels(generator):
    rows = torch.arange(40)[:, None].expand(50, 40, 3)
    pixels, labels = stretched(Batch(rows[:, None].float(), rows), 0.25, generator)
    assert torch.equal(pixels[:, 0].long(), labels)
    assert (labels[:, -1] == 39).all() and 4 <= (labels - rows).abs().max() <= 10
    assert {0, 1, 2} <= set(labels.diff(dim=1).unique().tolist())


def test_shading_is_smooth_and_the_same_for_complex_pixels():
    pixels, labels = torch.ones(60, 1, 64, 48), torch.zeros(60, 64, 48)
    real, amplitude = (
        shaded(Batch(x, labels), 3, torch.Generator().manual_seed(0)).pixels for x in (pixels, pixels + 0j)
    )
    torch.testing.assert_close(amplitude.abs().square(), real)
    decibels = 10 * real.log10()
    assert 1.2 < decibels.std() < 2 and decibels.diff().std() < decibels.std() / 5


def test_a_patch_brings_its_labels_along(generator):
    labels = torch.arange(6)[:, None, None].expand(6, 20, 30)
    pixels, found = patched(Batch(labels[:, None].float(), labels), generator)
    assert pixels[:, 0].equal(found.float())
    assert [own.unique().tolist() for own in found[1:]] == [[index, index + 1] for index in range(5)]


def test_a_new_grain_keeps_the_level_and_the_missing_pixels(generator):
    pixels = torch.empty(100, 1, 48, 48).exponential_(generator=generator)
    pixels[..., 5, 7] = torch.nan
    found = regrained(Batch(pixels, torch.zeros(100, 48, 48)), 3, generator).pixels
    assert found.isnan().equal(pixels.isnan())
    before, after = (x.nan_to_num(1).flatten(1) for x in (pixels, found))
    assert (after.mean(1) / before.mean(1) - 1).abs().max() < 0.08
    contrast = after.std(1) / before.std(1)
    assert all(kind.sum() > 10 for kind in (contrast < 0.5, contrast == 1, contrast > 1.1))
