import torch

from torchsar.likelihoods.fields import field_sums, fields, variance_components


def sums(generator, offsets):
    """A class of 200 fields of 100 pixels, which scatter by `offsets` between fields and by 1 and 2 within."""
    centres = torch.randn(200, 1, 2, generator=generator) * torch.tensor(offsets) + 7
    features = centres + torch.randn(200, 100, 2, generator=generator) * torch.tensor([1, 2])
    return field_sums(features.flatten(0, 1).double(), torch.ones(20000), torch.arange(200).repeat_interleave(100))


def test_the_two_covariances_are_recovered_despite_an_erratic_class(generator):
    classes = torch.stack([sums(generator, offsets) for offsets in ([3, 0], [3, 0], [90, 0])])
    mean, _, pooled, between = (part.float() for part in variance_components(classes))
    torch.testing.assert_close(mean[0], torch.tensor([7.0, 7]), atol=0.6, rtol=0)
    torch.testing.assert_close(pooled, torch.tensor([[1.0, 0], [0, 4]]), atol=0.1, rtol=0)
    torch.testing.assert_close(between, torch.tensor([[9.0, 0], [0, 0]]), atol=0.1, rtol=0.25)


def test_specks_form_one_field_and_images_share_none():
    mask = torch.zeros(2, 20, 20, dtype=torch.bool)
    mask[:, :8, :8] = mask[0, 15, ::2] = True
    numbers = fields(mask)
    assert numbers[mask].unique(return_counts=True)[1].tolist() == [10, 64, 64]
