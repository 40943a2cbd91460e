"""Latent Dirichlet allocation, and its spatial forms, with the two steps of variational EM."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..component import Component
from ..errors import require, require_choice, require_count, require_number
from ..inference.min_cut import MinCut
from .corpus import Corpus
from .words import word_levels

_PSEUDO_COUNT = 0.1  # no word is impossible under any topic


class TopicPosterior(NamedTuple):
    """The variational posterior of a corpus.

    Attributes:
        topics: `(K, R)`: the probabilities of each unit's topic.
        mixtures: `(B, K)`: the Dirichlet parameters of each document's topic shares.
        evidence: `(K, R)`: the log-likelihood of each unit's words.
    """

    topics: Tensor
    mixtures: Tensor
    evidence: Tensor


class LDA(Component):
    """Each image draws topic shares from a Dirichlet law, each unit a topic from those, and then its grey words.

    Args:
        topics: The number of topics `K`.
        words: The number of grey words `V`.
        iterations: Updates of the posterior in one E-step.

    Attributes:
        word_probabilities: `(K, V)`.
        concentration: `(K,)`: the Dirichlet's parameters.
    """

    needs_fit = True
    word_probabilities: Tensor
    concentration: Tensor

    def __init__(self, topics: int = 3, words: int = 32, iterations: int = 10) -> None:
        super().__init__()
        require_count("topics", topics, 2)
        require_count("words", words, 2)
        require_count("iterations", iterations)
        self.topics, self.words, self.iterations = topics, words, iterations
        # EM starts from speckle at evenly spaced levels, 10 dB from the median at either end.
        ratio = 10 ** ((word_levels(words) - torch.linspace(-10, 10, topics)[:, None]) / 10)
        self.register_buffer("word_probabilities", (ratio.log() - 2 * ratio.log1p()).softmax(1))
        self.register_buffer("concentration", torch.ones(topics))

    @property
    def brightness(self) -> Tensor:
        """`(K,)`: the mean grey word of each topic, in dB above the median."""
        return self.word_probabilities @ word_levels(self.words).to(self.word_probabilities)

    @property
    def shares(self) -> Tensor:
        """`(K,)`: the mean share of each topic in an image."""
        return self.concentration / self.concentration.sum()

    def forward(self, corpus: Corpus) -> TopicPosterior:
        """The E-step."""
        evidence = self._evidence(corpus)
        topics = _normalised(evidence)
        for _ in range(self.iterations):
            topics = self._updated(corpus, topics, evidence + _log_shares(corpus, self._mixtures(corpus, topics)))
        return TopicPosterior(topics, self._mixtures(corpus, topics), evidence)

    def likeliest(self, corpus: Corpus, posterior: TopicPosterior) -> Tensor:
        """The most probable topics `(R,)`."""
        return posterior.topics.max(0).indices

    def bound(self, corpus: Corpus, posterior: TopicPosterior) -> Tensor:
        """The lower bound on the corpus's log-likelihood that both steps raise."""
        topics, mixtures, evidence = (part.double() for part in posterior)
        units = (topics * (evidence + _log_shares(corpus, mixtures)) - topics.xlogy(topics)).sum(0)
        dirichlets = (torch.distributions.Dirichlet(part) for part in (mixtures, self.concentration.double()))
        return units @ corpus.repeats.double() - torch.distributions.kl_divergence(*dirichlets).sum()

    def statistics(self, corpus: Corpus, posterior: TopicPosterior) -> dict[str, Tensor]:
        """What `update` needs, as sums that add up across batches."""
        return {
            "words": ((posterior.topics * corpus.repeats * self._weights(corpus)) @ corpus.counts).double(),
            "log_shares": _expected_log(posterior.mixtures.double()).sum(0),
            "documents": torch.tensor(len(posterior.mixtures), device=corpus.units.device),
        }

    def update(self, sums: dict[str, Tensor]) -> None:
        """The M-step."""
        self.word_probabilities.copy_(_frequencies(sums["words"]))
        # Minka, "Estimating a Dirichlet distribution": a fixed point, each step of which raises the bound.
        concentration = self.concentration.double()
        for _ in range(10):
            concentration = _inverse_digamma(concentration.sum().digamma() + sums["log_shares"] / sums["documents"])
        self.concentration.copy_(concentration)
        self.is_fitted = True

    def _weights(self, corpus: Corpus) -> Tensor | float:
        """What a word of each unit counts for."""
        return 1.0

    def _evidence(self, corpus: Corpus) -> Tensor:
        return self.word_probabilities.log() @ corpus.counts.T * self._weights(corpus)

    def _mixtures(self, corpus: Corpus, topics: Tensor) -> Tensor:
        start = self.concentration[:, None].repeat(1, len(corpus.units))
        return start.scatter_add_(1, corpus.documents.expand_as(topics), topics * corpus.repeats).T

    def _updated(self, corpus: Corpus, topics: Tensor, scores: Tensor) -> Tensor:
        return _normalised(scores)


class SpatialLDA(LDA):
    """LDA with one topic for each region, which also has a texture word, and an MRF between regions.

    Two regions that touch pay `coupling` for each pixel side of their border if their topics differ. The E-step
    is then mean field, and the bound leaves out the MRF's normalising constant. The first three arguments are `LDA`'s.

    Args:
        word_weight: What each of a region's pixels after the first counts for. Below 1 for correlated speckle.
        coupling: The strength of the MRF; 0 for none.
        by_border: False gives the paper's equation 5, in which any two regions that touch pay the same.

    Attributes:
        texture_probabilities: `(K, texture_words)`.
    """

    texture_probabilities: Tensor

    def __init__(
        self,
        topics: int = 3,
        words: int = 32,
        iterations: int = 10,
        texture_words: int = 32,
        word_weight: float = 0.3,
        coupling: float = 0.4,
        by_border: bool = True,
    ) -> None:
        super().__init__(topics, words, iterations)
        require_count("texture_words", texture_words)
        require_number("word_weight", word_weight, above=0)
        require_number("coupling", coupling)
        require(coupling >= 0, "a negative coupling is not submodular, so graph cuts cannot minimise it; use 0 or more")
        require_choice("by_border", by_border, (True, False))
        self.texture_words, self.word_weight = texture_words, word_weight
        self.coupling, self.by_border = coupling, by_border
        self.register_buffer("texture_probabilities", torch.full((topics, texture_words), 1 / texture_words))

    def likeliest(self, corpus: Corpus, posterior: TopicPosterior) -> Tensor:
        """The topics `(R,)` of least energy, by alpha-expansion on the graph of regions."""
        if not (self.coupling and len(corpus.edges)):
            return super().likeliest(corpus, posterior)
        costs = -(posterior.evidence + _log_shares(corpus, posterior.mixtures))
        weights = self._couplings(corpus).cpu().numpy()
        graph = MinCut.on_edges(costs.shape[1], corpus.edges.cpu().numpy(), weights, self.topics)
        labels, _ = graph(costs.cpu().numpy())
        return torch.from_numpy(labels).to(costs.device)

    def bound(self, corpus: Corpus, posterior: TopicPosterior) -> Tensor:
        differing = 1 - posterior.topics[:, corpus.edges.T].prod(1).sum(0)
        return super().bound(corpus, posterior) - (self._couplings(corpus) * differing).sum()

    def statistics(self, corpus: Corpus, posterior: TopicPosterior) -> dict[str, Tensor]:
        textures = torch.zeros_like(self.texture_probabilities, dtype=torch.float64)
        if corpus.textures is not None:
            textures.index_add_(1, corpus.textures, posterior.topics.double())
        return super().statistics(corpus, posterior) | {"textures": textures}

    def update(self, sums: dict[str, Tensor]) -> None:
        super().update(sums)
        self.texture_probabilities.copy_(_frequencies(sums["textures"]))

    def _couplings(self, corpus: Corpus) -> Tensor:
        return self.coupling * (corpus.borders if self.by_border else torch.ones_like(corpus.borders))

    def _weights(self, corpus: Corpus) -> Tensor:
        area = corpus.counts.sum(1)
        return (1 + self.word_weight * (area - 1)) / area

    def _evidence(self, corpus: Corpus) -> Tensor:
        evidence = super()._evidence(corpus)
        return evidence if corpus.textures is None else evidence + self.texture_probabilities.log()[:, corpus.textures]

    def _updated(self, corpus: Corpus, topics: Tensor, scores: Tensor) -> Tensor:
        if not (self.coupling and len(corpus.edges)):
            return _normalised(scores)
        weights = self._couplings(corpus)
        first, second = (end.expand(self.topics, -1) for end in corpus.edges.T)
        for mine, theirs in ((first, second), (second, first)):
            scores = scores.scatter_add(1, mine, weights * topics.gather(1, theirs))
        return (topics + _normalised(scores)) / 2  # all regions move at once, which oscillates unless damped


def _normalised(scores: Tensor) -> Tensor:
    """The softmax over topics. The floor keeps out denormal numbers, which are many times slower."""
    return (scores - scores.amax(0)).clamp_min(-30).softmax(0)


def _log_shares(corpus: Corpus, mixtures: Tensor) -> Tensor:
    """`(K, R)`: the expected log share of each topic in each unit's document."""
    return _expected_log(mixtures).T.gather(1, corpus.documents.expand(mixtures.shape[1], -1))


def _expected_log(dirichlet: Tensor) -> Tensor:
    return dirichlet.digamma() - dirichlet.sum(-1, keepdim=True).digamma()


def _frequencies(counts: Tensor) -> Tensor:
    return (counts + _PSEUDO_COUNT) / (counts + _PSEUDO_COUNT).sum(1, keepdim=True)


def _inverse_digamma(y: Tensor) -> Tensor:
    x = torch.where(y >= -2.22, y.exp() + 0.5, -1 / (y + 0.5772))
    for _ in range(5):
        x = x - (x.digamma() - y) / x.polygamma(1)
    return x
