import itertools
import math

import pytest
import torch

from torchsar.priors import Potts
from torchsar.training.pseudo_likelihood import fit_beta, negative_log_pseudo_likelihood, neighbourhood_statistics


@pytest.mark.parametrize("neighbours, classes", [(4, 2), (8, 3), (8, 15)])
def test_it_equals_the_product_of_conditionals_from_the_prior_energy(neighbours, classes, generator):
    labels = torch.randint(classes, (1, 5, 6), generator=generator)
    labels[0, 2, 2] = -1  # no data
    prior, terms = Potts(0.7, neighbours).double().requires_grad_(False), []
    for row, column in itertools.product(range(5), range(6)):
        if (own := int(labels[0, row, column])) >= 0:
            variants = labels.repeat(classes, 1, 1)
            variants[:, row, column] = torch.arange(classes)
            terms.append(-float((-prior(variants, classes)).log_softmax(0)[own]))
    statistics = neighbourhood_statistics(labels, labels >= 0, classes, neighbours)
    assert negative_log_pseudo_likelihood(0.7, statistics, classes) == pytest.approx(math.fsum(terms) / len(terms))


def test_pixels_beside_an_unlabelled_one_do_not_count():
    labels = torch.zeros(1, 5, 5, dtype=torch.long)
    labels[0, 2, 2] = -1
    assert neighbourhood_statistics(labels, torch.ones(1, 5, 5, dtype=torch.bool), 2, 4)[:-1].sum() == 25 - 5


def test_labels_that_never_go_against_their_neighbours_leave_beta_alone():
    labels, prior = (torch.arange(8) // 4).expand(1, 8, 8), Potts(1.25)
    assert not fit_beta(prior, neighbourhood_statistics(labels, labels >= 0, 2, 4), 2)
    assert prior.beta.item() == pytest.approx(1.25)
