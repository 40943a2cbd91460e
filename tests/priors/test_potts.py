import itertools
import math

import pytest
import torch

from torchsar import TorchsarError
from torchsar.priors import Potts


@pytest.mark.parametrize(("neighbours", "reach"), [(4, 1.1), (8, 1.5)])
def test_each_differing_pair_with_data_costs_beta_once(neighbours, reach, generator):
    labels = torch.randint(-1, 3, (2, 5, 4), generator=generator)
    pairs = [
        (a, b) for a, b in itertools.combinations(itertools.product(range(5), range(4)), 2) if math.dist(a, b) < reach
    ]
    expected = [0.7 * sum(x[a] != x[b] and min(x[a], x[b]) >= 0 for a, b in pairs) for x in labels]
    torch.testing.assert_close(Potts(0.7, neighbours, alpha=3.0)(labels), torch.stack(expected))


@pytest.mark.parametrize("neighbours", [4, 8])
def test_the_expected_energy_is_the_mean_over_labellings_and_the_message_its_gradient(neighbours, generator):
    prior, q = Potts(1.3, neighbours), torch.randn(1, 3, 2, 3, generator=generator).softmax(1).requires_grad_()
    labellings = torch.tensor(list(itertools.product(range(3), repeat=6))).view(-1, 2, 3)
    chances = q.gather(1, labellings[None]).prod(3).prod(2)[0]
    torch.testing.assert_close(prior.expected_energy(q)[0], chances @ prior(labellings, 3))
    torch.testing.assert_close(torch.autograd.grad(prior.expected_energy(q), q)[0], prior.message(q))


@pytest.mark.parametrize(
    "settings", [{"beta": -1}, {"beta": math.nan}, {"beta": [1, 2]}, {"alpha": -1}, {"neighbours": 6}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(TorchsarError, match=f"^{next(iter(settings))} must"):
        Potts(**settings)
