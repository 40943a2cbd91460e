import itertools

import pytest
import torch

from torchsar import TorchsarError
from torchsar.priors import LearnedPairwise, Potts


def pair_by_pair(field, offsets, tables):
    """The energy of `(K, H, W)` class shares, straight from its definition."""
    total = 0
    _, height, width = field.shape
    for (down, right), table in zip(offsets, tables, strict=True):
        for row, column in itertools.product(range(height), range(width)):
            if row + down < height and 0 <= column + right < width:
                total = total + field[:, row, column] @ table @ field[:, row + down, column + right]
    return total


@pytest.mark.parametrize("size", [(1, 1), (2, 7), (10, 8)])
@pytest.mark.parametrize("block_radius", [(2, 1), (0, 0)])
def test_the_message_is_the_gradient_of_the_expected_energy(size, block_radius, generator):
    prior = LearnedPairwise(3, radius=2, block=3, block_radius=block_radius).double()
    for name, parameter in prior.named_parameters():
        parameter.data.normal_(generator=generator).mul_(name != "log_alpha")
    q = torch.randn(3, *size, generator=generator, dtype=torch.float64).softmax(0).requires_grad_()
    blocks = [[block.sum((1, 2)) / 9 for block in rows.split(3, 2)] for rows in q.split(3, 1)]
    shares = torch.stack([torch.stack(row, 1) for row in blocks], 1)
    expected = 0 * q.sum() + pair_by_pair(q, prior.offsets, prior.tables)
    expected = expected + 9 * pair_by_pair(shares, prior.block_offsets, prior.block_tables)
    torch.testing.assert_close(prior.expected_energy(q[None])[0], expected)
    torch.testing.assert_close(prior.message(q[None])[0], torch.autograd.grad(expected, q)[0])


def test_each_pair_has_one_table():
    prior = LearnedPairwise(2, radius=2)
    opposite = {(-row, -column) for row, column in prior.offsets}
    assert len(opposite | set(prior.offsets)) == 2 * len(prior.offsets) == 24


def test_it_starts_as_a_potts_prior(generator):
    labels = torch.randint(3, (5, 6, 7), generator=generator)
    difference = LearnedPairwise(3, beta=1.0)(labels) - Potts(0.5, neighbours=8)(labels, 3)
    torch.testing.assert_close(difference, difference[:1].expand(5))


@pytest.mark.parametrize(
    "setting", [{"radius": 0}, {"block": 0}, {"block_radius": 3}, {"block_radius": [1, -1]}, {"beta": -1}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        LearnedPairwise(3, **setting)


def test_another_number_of_classes_is_refused():
    with pytest.raises(TorchsarError, match="3 classes and the likelihood 2"):
        LearnedPairwise(3).message(torch.ones(1, 2, 4, 4))
