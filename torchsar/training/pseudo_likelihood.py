"""Besag's pseudo-likelihood of the Potts prior's `beta`, from statistics that add up across images.

With `n_i(k)` neighbours of class `k` around pixel `i`, it is the product of
`exp(beta * n_i(x_i)) / sum_k exp(beta * n_i(k))`. The sum depends only on how many classes have 1, 2, ... 8
neighbours, so a histogram of those patterns and the total of `n_i(x_i)` are sufficient.
"""

import math

import torch
from scipy import optimize
from torch import Tensor

from ..lattice import NO_LABEL, neighbour_sum, one_hot
from ..priors import Potts, Prior
from ..priors.potts import is_plain_potts

# A pattern is a number with one digit for each count c from 1 to 8: the classes that have c neighbours.
_RADICES = [8 // count + 1 for count in range(1, 9)]
_PLACES = [math.prod(_RADICES[:digit]) for digit in range(8)]
_PATTERNS = math.prod(_RADICES)
LARGEST_BETA = 8.0


def has_plain_beta(prior: Prior) -> bool:
    """Whether the prior is the Potts prior that this pseudo-likelihood is written for."""
    return is_plain_potts(prior) and type(prior).given is Prior.given


def neighbourhood_statistics(labels: Tensor, valid: Tensor, classes: int, neighbours: int) -> Tensor:
    """The histogram of patterns, then the total of `n_i(x_i)`, in float64.

    A pixel counts if it and all its neighbours that have data are labelled.
    Both fields are `(B, H, W)`: `labels` is -1 where unknown, and `valid` false where there is no data.
    """
    labels = torch.where(valid, labels, NO_LABEL)
    unknown = (valid & (labels == NO_LABEL)).to(torch.uint8)
    counted = (labels != NO_LABEL) & (neighbour_sum(unknown, neighbours) == 0)
    around = neighbour_sum(one_hot(labels, classes, torch.uint8), neighbours)
    places = torch.tensor([0, *_PLACES], dtype=torch.int16, device=labels.device)
    patterns = places[around.int()].sum(1, dtype=torch.int16)
    agreeing = (around.gather(1, labels.clamp_min(0)[:, None])[:, 0] * counted).sum()
    return torch.cat([torch.bincount(patterns[counted], minlength=_PATTERNS), agreeing[None]]).double()


def negative_log_pseudo_likelihood(beta: Tensor | float, statistics: Tensor, classes: int) -> Tensor:
    """The mean over the pixels that were counted."""
    histogram, agreeing = statistics[:-1], statistics[-1]
    seen = histogram.nonzero()
    digits = seen // seen.new_tensor(_PLACES) % seen.new_tensor(_RADICES)
    multiplicity = torch.cat([classes - digits.sum(1, keepdim=True), digits], 1).to(statistics)
    normaliser = (multiplicity.log() + beta * torch.arange(9).to(statistics)).logsumexp(1)
    return (histogram[seen[:, 0]] @ normaliser - beta * agreeing) / histogram.sum().clamp_min(1)


def fit_beta(prior: Potts, statistics: Tensor, classes: int) -> bool:
    """Set `beta` to the likeliest value. Where there is none, leave it and return False.

    That happens when no pixel goes against the majority of its neighbours, as in labels drawn as polygons.
    """

    def loss(beta: float) -> float:
        return float(negative_log_pseudo_likelihood(beta, statistics, classes))

    if loss(LARGEST_BETA) <= loss(LARGEST_BETA - 0.1) + 1e-14:  # the loss is convex, and still falling
        return False
    beta = optimize.minimize_scalar(loss, bounds=(0, LARGEST_BETA), method="bounded").x
    prior.log_beta.data.fill_(math.log(beta))
    return True
