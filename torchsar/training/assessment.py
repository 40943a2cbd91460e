"""How a fitted model does on labels that it has not seen: scores, calibration, a picture, and warnings."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import torch
from torch import Tensor

from .. import display
from ..atomic import atomic
from ..errors import warn
from ..gain import median_gain
from ..image import diagonal, power
from ..lattice import NO_LABEL
from ..metrics import Score, confusion_matrix
from ..models import Calibration
from ..models.segmenter import MarkovModel
from .batches import Item
from .data import SarDataModule
from .rule import GaussianRule

_MOST_PIXELS, _SAMPLED = 2**23, 2**17
_MARGIN, _UNLEARNED, _SOLVED = 0.01, 0.05, 0.98  # of IoU


class Assessment:
    """Scores each model on the labels that its data holds out, or else on its training labels.

    Attributes:
        score, rule: Those of the models and of a `GaussianRule` on each pixel's log intensity, pooled over the images.
    """

    def __init__(self, trials: Sequence[tuple[MarkovModel, SarDataModule]]) -> None:
        model, data = trials[0]
        self.legend, self.variable, self.bands = model.legend, model.variable, model.bands
        self.held_out, self.halves = bool(data.held_out), len(trials) > 1
        self._generator, self._variety = torch.Generator().manual_seed(0), 0.0
        self._panels: list[display.Panel] = []
        self.score, self.rule = map(Score, torch.zeros(2, 1, len(self.legend), len(self.legend), dtype=torch.long))
        self._samples = [sample for model, data in trials for sample in self._tried(model, data, len(trials))]

    def calibration(self, later: "Assessment | None" = None, share: float = 0.0) -> Calibration | None:
        """What makes the confidence honest on the held-out labels; None if there are none.

        If the model has since been fitted on those too, they would make it too modest. Its `later` results on them
        then count for their `share` of all the labels, which is how much more it has seen.
        """
        if not (self.held_out and self._samples):
            return None
        samples = [*self._part(share, 1), *(later._part(0, share) if later else ())]
        return Calibration.fitted(*(torch.cat(parts) for parts in zip(*samples, strict=True)))

    def _part(self, start: float, stop: float) -> Iterator[list[Tensor]]:
        """Those of the sampled pixels whose lot, from 0 to 1, lies in a range."""
        for sample in self._samples:
            lots = torch.rand(len(sample[0]), generator=torch.Generator().manual_seed(0))
            yield [part[(start <= lots) & (lots < stop)] for part in sample]

    def _tried(self, model: MarkovModel, data: SarDataModule, trials: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Add one model to the scores, and give the probabilities, the labels and the truth of some pixels."""
        # The images are prepared already.
        bare = model.applied().replace(gain=None, look_direction=None, multilook=1, calibration=None).eval()
        rule, items, classes = self._rule(data), data.held_out or data.training, len(self.legend)
        items = items[:: trials * sum(item.targets.numel() for item in items) // _MOST_PIXELS + 1]
        labelled = sum(int((item.targets != NO_LABEL).sum()) for item in items)
        for item in items:
            result = bare.segment(item.pixels, self._generator)
            self.score.matrices.add_(own := confusion_matrix(result.labels, item.targets, classes))
            self._consider(item, result.labels, float(own.sum(1).sqrt().sum()))
            found, true = result.labels.flatten(), item.targets.flatten()
            some = torch.rand(len(true), generator=self._generator) * labelled < _SAMPLED
            if (some := some & (true != NO_LABEL) & (found != NO_LABEL)).any():
                self.rule.matrices.add_(confusion_matrix(rule(item.pixels, some), true[some], classes))
                yield result.probabilities[0].flatten(1).T[some].float(), found[some], true[some]

    def _intensity(self, pixels: Tensor) -> Tensor:
        return (diagonal(pixels).clamp_min(0) if self.variable == "matrix" else power(pixels))[0, : self.bands]

    def _rule(self, data: SarDataModule) -> Callable[[Tensor, Tensor], Tensor]:
        """A function from an image, and a flat mask of its pixels, to their labels."""
        pixels, labels = data.sample(2**19)
        floor, counts = 0.01 * median_gain(self._intensity(pixels)[None]).item(), data.counts().sum(0)

        def features(pixels: Tensor, mask: Tensor) -> Tensor:
            return (self._intensity(pixels).flatten(1).T[mask] + floor).log()

        known = ((labels != NO_LABEL) & pixels.isfinite().all(1)).flatten()
        rule = GaussianRule.fitted(features(pixels, known), labels.flatten()[known], len(self.legend))
        rule = rule._replace(share=counts / counts.sum())
        return lambda pixels, mask: rule.scores(features(pixels, mask)).argmax(1)

    def _consider(self, item: Item, labels: Tensor, variety: float) -> None:
        """The picture shows the image with the most of the most classes, however it turned out."""
        if variety > self._variety:
            truth = display.label_panel(item.targets[0], self.legend, "truth")
            truth.key = [(colour, "unlabelled" if name == "no data" else name) for colour, name in truth.key]
            image = display.intensity_panel("image", self._intensity(item.pixels).mean(0))
            self._variety, self._panels = variety, [image, truth, display.label_panel(labels[0], self.legend, "result")]

    def report(self, folder: Path) -> Iterator[str]:
        """Write `held_out.png`, warn of a fit that failed, and give the scores as lines."""
        confusion = self.score.confusion.double()
        if not confusion.any():
            return
        where = "the held-out labels" if self.held_out else "the training labels, since none were held out"
        how = ", from two fits on half of them each" * self.halves
        yield f"accuracy on {where}: {self.score.accuracy:.2%}{how}; a per-pixel rule has {self.rule.accuracy:.2%}"
        width, right = max(map(len, (*self.legend.names, "class"))), confusion.diagonal()
        yield f"  {'class':{width}}    IoU  precision  recall"
        columns = self.score.iou, right / confusion.sum(0), right / confusion.sum(1)
        for name, *values in zip(self.legend.names, *(column.tolist() for column in columns), strict=True):
            yield f"  {name:{width}}  {values[0]:5.3f}  {values[1]:9.3f}  {values[2]:6.3f}".replace("  nan", "    -")
        with atomic(folder / "held_out.png") as temporary:
            temporary.write_bytes(display.png(self._panels, "held out" if self.held_out else "a training image"))
        yield f"wrote {folder / 'held_out.png'}"
        self._warn(confusion.sum(1))

    def _warn(self, true: Tensor) -> None:
        present = true > 0
        ours, theirs = (float(score.iou[present].nan_to_num(0).mean()) for score in (self.score, self.rule))
        guessing = float(true.max() / true.sum()) / int(present.sum())  # of always naming the commonest class
        remedy = "check that images and labels belong together"
        if present.sum() > 1 and ours < guessing + 3 * _MARGIN:
            warn(
                f"the fit did not learn: its mean IoU is {ours:.2f}, and naming one class has {guessing:.2f}; {remedy}"
            )
            return
        if ours < min(theirs + _MARGIN, _SOLVED):
            warn(
                f"the fit is no better than a per-pixel rule: their mean IoUs are {ours:.2f} and {theirs:.2f}; "
                "label more, or try another method"
            )
        for index in (present & (self.score.iou < _UNLEARNED)).nonzero()[:3, 0].tolist():
            remedy = f"label more of it, or pass --ignore {self.legend.values[index]} if it means unlabelled"
            warn(
                f"the fit did not learn {self.legend.names[index]}, whose IoU is {self.score.iou[index]:.2f}; {remedy}"
            )
