import itertools

import numpy as np
import pytest
import torch

from torchsar import TorchsarError
from torchsar.inference import GraphCut
from torchsar.likelihoods import Gamma
from torchsar.priors import ContrastPotts, LearnedPairwise, Potts, Prior
from torchsar.simulate import terrain


@torch.no_grad()
def energy(unary, prior, labels):
    data = unary.expand(len(labels), -1, -1, -1).gather(1, labels.clamp_min(0)[:, None])[:, 0]
    return prior.alpha * torch.where(labels < 0, 0, data).sum((1, 2)) + prior(labels, unary.shape[1])


def learned(generator):
    prior = LearnedPairwise(2, block_radius=(0, 0))
    prior.near.data = torch.rand(4, 2, 2, generator=generator) * 2 - 2 * torch.eye(2)
    return prior


PRIORS = {
    "4 neighbours": lambda _: Potts(0.8, alpha=0.7),
    "8 neighbours": lambda _: Potts(0.4, 8),
    "no prior": lambda _: Potts(0),
    "contrast": lambda _: ContrastPotts(1.0, 8, window=1, scale=0.3),
    "learned": learned,
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("shape", [(3, 4), (5, 2), (7, 1), (1, 6), (1, 1)])
def test_two_classes_equal_brute_force(name, shape, generator):
    every = torch.tensor(list(itertools.product((0, 1), repeat=shape[0] * shape[1]))).reshape(-1, *shape)
    for trial in range(6):
        prior = PRIORS[name](generator).given(torch.rand(1, 1, *shape, generator=generator))
        unary = 2 * torch.randn(1, 2, *shape, generator=generator)
        missing, forbidden = torch.rand(2, *shape, generator=generator) < 0.05 * trial
        unary[0, trial % 2, forbidden] = torch.inf
        unary[0, :, missing] = torch.nan
        labels = GraphCut()(unary, prior).labels
        assert torch.equal(labels[0] < 0, missing)
        least = energy(unary, prior, every.masked_fill(missing, -1)).min()
        assert energy(unary, prior, labels).item() == pytest.approx(least.item(), abs=1e-4)


@pytest.mark.parametrize("means", [[1, 3, 9], [8, 1, 4, 16, 2]])
def test_expansion_ends_within_a_thousandth_of_pymaxflow(means, generator):
    fastmin = pytest.importorskip("maxflow.fastmin")
    unary = Gamma(means)(terrain(128, means, 1, generator)[0].pixels[None]).detach()
    unary, prior = unary - unary.amin(1, keepdim=True), Potts(1.2)
    theirs = fastmin.aexpansion_grid(unary[0].movedim(0, -1).double().numpy(), 1.2 * (1 - np.eye(len(means))))
    reference = energy(unary, prior, torch.from_numpy(theirs).long()[None])
    assert energy(unary, prior, GraphCut()(unary, prior).labels) <= 1.001 * reference


def test_known_labels_hold_and_spread():
    known = torch.full((1, 5, 5), -1)
    known[0, 2, 2] = 2
    assert (GraphCut()(torch.zeros(1, 3, 5, 5), Potts(), known=known).labels == 2).all()


def test_a_batch_on_threads_equals_its_images_alone(generator, monkeypatch):
    unary = torch.randn(5, 3, 20, 17, generator=generator)
    alone = torch.cat([GraphCut()(image[None], Potts(0.5)).labels for image in unary])
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert torch.equal(GraphCut()(unary, Potts(0.5)).labels, alone)


def test_priors_that_a_cut_cannot_minimise_are_refused():
    unary, repulsive, blocks = torch.zeros(1, 2, 4, 4), LearnedPairwise(2), LearnedPairwise(2)
    repulsive.near.data.neg_()
    blocks.far.data.fill_(1)
    for prior, message in [
        (repulsive, "not submodular"),
        (blocks, "between blocks"),
        (LearnedPairwise(3), "3 classes"),
        (Prior(), "cannot write Prior"),
        (ContrastPotts(), "needs the image"),
        (ContrastPotts().given(torch.ones(1, 1, 3, 3)), "other images"),
    ]:
        with pytest.raises(TorchsarError, match=message):
            GraphCut()(unary, prior)
