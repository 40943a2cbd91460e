import itertools

import pytest
import torch

from torchsar import TorchsarError
from torchsar.topics import LDA, Corpus, SpatialLDA


def blocks(images, count, side):
    """`count` x `count` square regions."""
    regions = torch.arange(count * count).reshape(count, count)
    return regions.repeat_interleave(side, 0).repeat_interleave(side, 1).expand(images, -1, -1)


def fit(model, corpus, steps):
    bounds = []
    for _ in range(steps):
        posterior = model(corpus)
        bounds.append(model.bound(corpus, posterior))
        model.update(model.statistics(corpus, posterior))
    return torch.stack(bounds)


def test_lda_infers_the_mixtures_that_scikit_learn_does(generator):
    decomposition = pytest.importorskip("sklearn.decomposition")
    words = torch.randint(8, (4, 6, 6), generator=generator)
    model = LDA(3, 8, iterations=300)
    counts = torch.stack([image.flatten().bincount(minlength=8) for image in words]).double().numpy()
    peer = decomposition.LatentDirichletAllocation(3, doc_topic_prior=1, max_iter=1, mean_change_tol=1e-9).fit(counts)
    peer.exp_dirichlet_component_, peer.max_doc_update_iter = model.word_probabilities.double().numpy(), 1000
    mixtures = model(Corpus.of_pixels(words, 8)).mixtures
    assert (mixtures / mixtures.sum(1, keepdim=True)).numpy() == pytest.approx(peer.transform(counts), abs=1e-4)


def test_the_bound_is_just_below_the_enumerated_likelihood(generator):
    corpus = Corpus.of_regions(torch.randint(6, (1, 4, 4), generator=generator), 6, blocks(1, 2, 2))
    model = SpatialLDA(2, 6, word_weight=1, coupling=0)
    evidence, terms = corpus.counts @ model.word_probabilities.log().T, []
    for topics in map(torch.tensor, itertools.product((0, 1), repeat=4)):
        polya = (topics.bincount(minlength=2) + 1).lgamma().sum() - torch.tensor(6).lgamma()
        terms.append(polya + evidence[torch.arange(4), topics].sum())
    exact = torch.stack(terms).logsumexp(0)
    assert exact - 0.5 < model.bound(corpus, model(corpus)) < exact


def test_em_raises_the_bound_and_recovers_planted_topics(generator):
    truth = torch.tensor([[0.5, 0.3, 0.1, 0.1], [0.05, 0.15, 0.2, 0.6]])
    shares = torch.rand(150, 1, generator=generator).sqrt()  # Dirichlet(1, 2)
    topics = (torch.rand(150, 36, generator=generator) < shares).long()
    regions = blocks(150, 6, 4)
    words = torch.multinomial(truth[topics.gather(1, regions.flatten(1)).flatten()], 1, generator=generator)
    corpus = Corpus.of_regions(words.reshape(regions.shape), 4, regions)
    corpus.textures = topics.flatten()
    model = SpatialLDA(2, 4, texture_words=2, word_weight=1, coupling=0)
    assert (fit(model, corpus, 10).diff() > -0.05).all()
    torch.testing.assert_close(model.word_probabilities, truth, atol=0.01, rtol=0)
    torch.testing.assert_close(model.texture_probabilities, torch.eye(2), atol=0.01, rtol=0)
    torch.testing.assert_close(model.concentration, torch.tensor([1.0, 2.0]), atol=0, rtol=0.25)


@pytest.mark.parametrize(("coupling", "expected"), [(0, 1), (1, 0)])
def test_the_mrf_overrules_a_lone_region(coupling, expected):
    regions = blocks(1, 3, 2)
    corpus = Corpus.of_regions((regions == 4).long(), 2, regions)
    model = SpatialLDA(2, 2, word_weight=1, coupling=coupling)
    model.word_probabilities.copy_(torch.tensor([[0.75, 0.25], [0.25, 0.75]]))
    posterior = model(corpus)
    assert posterior.topics[:, 4].argmax() == expected
    assert model.likeliest(corpus, posterior).tolist() == [0] * 4 + [expected] + [0] * 4


def test_a_negative_coupling_is_refused():
    with pytest.raises(TorchsarError, match="not submodular"):
        SpatialLDA(coupling=-1)
