"""Fitting the topic model by variational EM, which needs no labels."""

from pathlib import Path

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor

from ..errors import require, warn
from ..lattice import NO_LABEL
from ..metrics import Score, confusion_matrix
from ..models import TopicSegmenter
from ..topics import Corpus
from .batches import Batch
from .data import SarDataModule
from .task import StatisticsTask

_UNUSED = 0.005  # an unused topic's share falls below this


class VariationalEM(StatisticsTask):
    """One E-step over all images and one M-step per epoch. Labels, if there are any, only name the topics."""

    model: TopicSegmenter
    fits, targets = TopicSegmenter, "optional"

    def __init__(self) -> None:
        super().__init__()
        self._corpora: list[Corpus] = []

    def initialise(self, data: SarDataModule) -> None:
        """Find the regions and their words, which EM does not change."""
        described = []
        for batch in data.batches():
            self.model.check_size(*batch.pixels.shape[-2:])
            described.append(self.model.corpus(batch.pixels))
        self._corpora = [corpus for corpus, _ in described]
        require(any(corpus.repeats.any() for corpus in self._corpora), "the images hold no data; check --nodata")
        features = [feature for _, feature in described if feature is not None]
        if self.model.codebook is not None and features:
            self.model.codebook.fit(torch.cat(features), data.seed)
            for corpus, feature in zip(self._corpora, features, strict=True):
                corpus.textures = self.model.codebook(feature)

    def training_step(self, batch: Batch, index: int) -> None:
        super().training_step(move_data_to_device(self._corpora[index], self.device), index)

    def statistics(self, corpus: Corpus) -> dict[str, Tensor]:  # type: ignore[override]
        topic_model = self.model.topic_model
        posterior = topic_model(corpus)
        progress = {"bound": topic_model.bound(corpus, posterior), "pixels": (corpus.units != NO_LABEL).sum()}
        return topic_model.statistics(corpus, posterior) | progress

    def update(self, sums: dict[str, Tensor]) -> Tensor:
        self.model.topic_model.update(sums)
        return -sums["bound"] / sums["pixels"]

    def finish(self, data: SarDataModule) -> None:
        """Name the topics: by their brightness, or by the labels that they overlap most."""
        topic_model, classes = self.model.topic_model, self.model.classes_by_brightness()
        if data.legend is not None:
            overlaps = []
            for corpus, batch in zip(self._corpora, data.batches(), strict=True):
                topics = corpus.painted(topic_model.likeliest(corpus, topic_model(corpus)), NO_LABEL)
                overlaps.append(confusion_matrix(topics, batch.targets, len(classes)))
            classes = Score(torch.stack(overlaps)).matching().argsort()
        self.model.topic_classes.copy_(classes)
        for topic in (topic_model.shares < _UNUSED).nonzero()[:, 0]:
            name = self.model.legend.names[int(classes[topic])]
            warn(f"the topic for {name} explains next to nothing; it may be too faint or too rare in these images")

    def report(self, folder: Path) -> list[str]:
        topic_model = self.model.topic_model
        return [
            f"{name}: {topic_model.brightness[topic]:+.1f} dB from the median, share {topic_model.shares[topic]:.1%}"
            for name, topic in zip(self.model.legend.names, self.model.topic_classes.argsort(), strict=True)
        ]
