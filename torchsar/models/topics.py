"""Segmentation by a spatial topic model, refined by branch-and-mincut."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..component import safe_log
from ..errors import require, require_choice, require_kind, warn
from ..image import LOOK_DIRECTIONS, ImageLike, SarImage, turned
from ..lattice import NO_LABEL, one_hot, painted
from ..legend import VEHICLE, Legend
from ..result import Result
from ..topics import LDA, Chip, Corpus, GaborCodebook, Optimum, SpatialLDA, VehicleSearch, Watershed
from ..topics.words import grey_words, relative_decibels
from .base import SegmentationModel
from .inputs import keeping_places

_CHIP_LIMIT, _IMAGE_LIMIT = 512 * 512, 2048 * 2048
_CLUTTER_SHARE = 0.8  # a topic this common is the background, whatever its brightness


@dataclass(repr=False, eq=False)
class TopicResult(Result):
    """A segmentation, and how its searches ended.

    Attributes:
        searches: For each image, the target's and the shadow's. None if the model has no search.
    """

    searches: list[list[Optimum]] | None = None

    def report(self, index: int) -> dict[str, Any]:
        if self.searches is None:
            return {}
        optima = self.searches[index]
        return {"cuts": sum(optimum.cuts for optimum in optima), "gap": sum((optimum.gap for optimum in optima), 0.0)}


class TopicSegmenter(SegmentationModel):
    """Regions, their words, their topics, and then the pixels of a target and its shadow.

    A stage that is None is left out. The watershed and the cuts run on the CPU.

    Args:
        topic_model: Gives each region a topic. Every topic is one class.
        regions: The over-segmentation. Without it each pixel has a topic of its own, which is plain LDA.
        codebook: Gives each region a texture word.
        search: Refines a chip's three classes pixel by pixel.
        legend: By default background, target and shadow for three topics, and otherwise numbers from dark to bright.
        look_direction: That of images that do not state their own.

    Attributes:
        topic_classes: `(K,)`: the class of each topic.
    """

    exportable = False
    gain = "median"  # its words are relative to that
    legend: Legend
    topic_classes: Tensor

    def __init__(
        self,
        topic_model: LDA,
        regions: Watershed | None = None,
        codebook: GaborCodebook | None = None,
        search: VehicleSearch | None = None,
        legend: Legend | None = None,
        look_direction: str = "up",
    ) -> None:
        super().__init__()
        require_kind(topic_model, LDA)
        for part, kind in ((regions, Watershed), (codebook, GaborCodebook), (search, VehicleSearch)):
            require_kind(part, kind, optional=True)
        require_choice("look_direction", look_direction, LOOK_DIRECTIONS)
        topics = topic_model.topics
        require(
            search is None or topics == 3,
            f"the search for a target and its shadow needs 3 classes, not {topics}; switch it off with search=null",
        )
        require(
            codebook is None or (isinstance(topic_model, SpatialLDA) and topic_model.texture_words == codebook.words),
            "texture words need a SpatialLDA whose texture_words equal the codebook's words",
        )
        self.topic_model, self.regions, self.codebook, self.search = topic_model, regions, codebook, search
        self.legend = legend or (VEHICLE if topics == 3 else Legend.of_values(range(topics)))
        require(len(self.legend) == topics, f"the model has {topics} topics and the legend {len(self.legend)} classes")
        self.look_direction = look_direction
        self.register_buffer("topic_classes", _classes_by_rank(torch.arange(topics)))

    @property
    def max_pixels(self) -> int:
        return _IMAGE_LIMIT if self.search is None else _CHIP_LIMIT

    def classes_by_brightness(self) -> Tensor:
        """The class `(K,)` of each topic: of three, the darkest is the shadow and the brightest the target."""
        brightness, shares = self.topic_model.brightness, self.topic_model.shares
        if len(shares) == 3 and shares.max() > _CLUTTER_SHARE:
            # A topic that found nothing to explain has no meaningful brightness, and must not displace the clutter.
            clutter = shares == shares.max()
            brightness = torch.where(clutter, brightness[~clutter].mean(), brightness)
        return _classes_by_rank(brightness.argsort().argsort())

    def corpus(self, intensity: Tensor) -> tuple[Corpus, Tensor | None]:
        """Images `(B, C, H, W)` as documents that lack texture words, and the regions' features `(R, F)`, if any."""
        image = relative_decibels(intensity.float())
        vocabulary = self.topic_model.words
        if self.regions is None:
            return Corpus.of_pixels(grey_words(image, vocabulary), vocabulary), None
        corpus = Corpus.of_regions(grey_words(image, vocabulary), vocabulary, self.regions(image))
        return corpus, None if self.codebook is None else corpus.pooled(self.codebook.responses(image))

    def chip(self, intensity: Tensor) -> Chip:
        """What the search starts from, for one image `(C, H, W)` that looks up."""
        labels, probabilities = self._topics(intensity)
        image, classes = relative_decibels(intensity[None].float())[0], self.classes_by_brightness()
        order = classes.argsort()
        words = self.topic_model.word_probabilities[order].log()[:, grey_words(image, self.topic_model.words)]
        labels = painted(classes, labels, NO_LABEL)
        return Chip(*(x.cpu().numpy() for x in (image, words, probabilities[order], labels)))

    def forward(self, image: ImageLike, generator: torch.Generator | None = None) -> Tensor:
        """The log of `segment`'s probabilities, `(B, K, H, W)`. It has no gradient."""
        return safe_log(self.segment(image).probabilities)

    @torch.no_grad()
    @keeping_places
    def segment(self, image: ImageLike, generator: torch.Generator | None = None) -> TopicResult:
        """Label images. The probabilities are the regions' or, after a search, the indicators of the labels."""
        pixels = self.batch(image)
        sources = image if isinstance(image, list | tuple) else [image] * len(pixels)
        labels, probabilities, searches = [], [], []
        for intensity, source in zip(pixels, sources, strict=True):
            turns = self.turns(source)
            topics, chances, optima = self._refined(turned(intensity, turns))
            labels.append(turned(painted(self.topic_classes, topics, NO_LABEL), -turns))
            probabilities.append(turned(chances[self.topic_classes.argsort()], -turns))
            searches.append(optima)
            if gap := sum(optimum.gap for optimum in optima):
                name = source.name if isinstance(source, SarImage) else f"image {len(labels) - 1}"
                warn(
                    f"{name}: branch-and-mincut stopped at its limit, up to {gap:.3g} "
                    "above the least energy; raise search.max_cuts"
                )
        found = None if self.search is None else searches
        return TopicResult(torch.stack(labels), torch.stack(probabilities), searches=found, legend=self.legend)

    def _topics(self, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """The topic `(H, W)` of each pixel's region, and its probabilities `(K, H, W)`."""
        corpus, features = self.corpus(intensity[None])
        if self.codebook is not None and features is not None:
            corpus.textures = self.codebook(features)
        posterior = self.topic_model(corpus)
        labels = corpus.painted(self.topic_model.likeliest(corpus, posterior), NO_LABEL)
        return labels[0], corpus.painted(posterior.topics.T, torch.nan)[0].movedim(-1, 0)

    def _refined(self, intensity: Tensor) -> tuple[Tensor, Tensor, list[Optimum]]:
        """The same after the search, if there is one."""
        if self.search is None:
            return *self._topics(intensity), []
        labels, optima = self.search(self.chip(intensity))
        topics = painted(self.classes_by_brightness().argsort(), torch.from_numpy(labels).long(), NO_LABEL)
        return topics, one_hot(topics[None], 3)[0].masked_fill(topics == NO_LABEL, torch.nan), optima


def _classes_by_rank(ranks: Tensor) -> Tensor:
    return ranks.new_tensor(VEHICLE.dark_to_bright)[ranks] if len(ranks) == 3 else ranks
