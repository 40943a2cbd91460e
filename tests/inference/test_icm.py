import itertools

import pytest
import torch

from torchsar import TorchsarError
from torchsar.inference import ICM
from torchsar.priors import LearnedPairwise, Potts


def repelling(generator):
    """Like classes repel over a long reach, so pixels that all move at once overshoot."""
    prior = LearnedPairwise(3, radius=2, block=2, block_radius=(2, 1), beta=0)
    for tables in (prior.near, prior.far):
        tables.data.normal_(generator=generator).add_(8 * torch.eye(3))
    return prior


PRIORS = [lambda generator: Potts(1.2), lambda generator: Potts(0.7, neighbours=8, alpha=0.5), repelling]


@torch.no_grad()
def energy(labels, unary, prior):
    own = unary.expand(len(labels), -1, -1, -1).gather(1, labels.clamp_min(0)[:, None]).nan_to_num()
    return prior.alpha * own.sum((1, 2, 3)) + prior(labels, 3)


@pytest.mark.parametrize("make", PRIORS)
def test_the_energy_never_rises(make, generator):
    prior, unary = make(generator).double(), torch.randn(4, 3, 12, 11, generator=generator, dtype=torch.float64)
    unary[:, 0] -= 3
    labels = [unary.argmin(1), *(ICM(sweeps)(unary, prior).labels for sweeps in range(1, 6))]
    energies = torch.stack([energy(each, unary, prior) for each in labels])
    assert (energies.diff(dim=0) <= 1e-9).all()
    assert energies[-1].sum() < energies[0].sum()


@pytest.mark.parametrize("make", PRIORS)
def test_no_single_change_improves_the_result(make, generator):
    prior, unary = make(generator).double(), torch.randn(1, 3, 6, 7, generator=generator, dtype=torch.float64)
    unary[..., 2, 3] = torch.nan
    labels = ICM(100)(unary, prior).labels
    assert labels[0, 2, 3] == -1
    changes = [change for change in itertools.product(range(6), range(7), range(3)) if change[:2] != (2, 3)]
    others = labels.repeat(len(changes), 1, 1)
    for other, (row, column, label) in zip(others, changes, strict=True):
        other[row, column] = label
    assert energy(others, unary, prior).min() >= energy(labels, unary, prior) - 1e-9


def test_bad_sweeps_are_refused():
    with pytest.raises(TorchsarError, match="sweeps"):
        ICM(0)
