"""Scores of a labelling against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from .errors import require


def confusion_matrix(predicted: Tensor, truth: Tensor, classes: int) -> Tensor:
    """Pixel counts `(K, K)`, true class by predicted class. Pixels that are negative in either are left out."""
    require(
        predicted.numel() == truth.numel() and predicted.shape[-2:] == truth.shape[-2:],
        f"the prediction is {tuple(predicted.shape)} and the truth is {tuple(truth.shape)}; they must be equal",
    )
    predicted, truth = predicted.flatten().long(), truth.flatten().long().to(predicted.device)
    require(max(predicted.max(), truth.max()) < classes, f"labels must be class indices below {classes}")
    cells = torch.where((predicted >= 0) & (truth >= 0), truth * classes + predicted, classes**2)
    return torch.bincount(cells, minlength=classes**2 + 1)[:-1].reshape(classes, classes).cpu()


@dataclass(frozen=True, repr=False)
class Score:
    """Scores of N images. Each is a mean over the images where it is defined, and NaN if there is none.

    Attributes:
        matrices: `(N, K, K)`: each image's `confusion_matrix`.
    """

    matrices: Tensor

    @property
    def confusion(self) -> Tensor:
        """`(K, K)` pixel counts over all images, true class by predicted class."""
        return self.matrices.sum(0)

    @property
    def accuracy(self) -> float:
        """The share of pixels that are right."""
        return float((self._right.sum(1) / self.matrices.sum((1, 2))).nanmean())

    @property
    def pep(self) -> float:
        """The percentage of error pixels."""
        return 100 * (1 - self.accuracy)

    @property
    def iou(self) -> Tensor:
        """`(K,)` intersection over union."""
        return (self._right / (self._sizes - self._right)).nanmean(0)

    @property
    def dice(self) -> Tensor:
        """`(K,)` twice the intersection over the sum of the two areas."""
        return (2 * self._right / self._sizes).nanmean(0)

    @property
    def _right(self) -> Tensor:
        return self.matrices.diagonal(dim1=1, dim2=2).double()

    @property
    def _sizes(self) -> Tensor:
        return self.matrices.sum(1) + self.matrices.sum(2)

    def matching(self) -> Tensor:
        """`(K,)`: for each true class, the predicted class that a one-to-one best match gives it."""
        from scipy.optimize import linear_sum_assignment

        return torch.from_numpy(linear_sum_assignment(self.confusion.numpy(), maximize=True)[1])

    def matched(self) -> "Score":
        """The scores after renumbering the predicted classes by `matching`, for methods that use no labels."""
        return Score(self.matrices[:, :, self.matching()])

    def __repr__(self) -> str:
        return f"Score(pep={self.pep:.2f}, iou={[round(value, 3) for value in self.iou.tolist()]})"


def score(predicted: Tensor | Sequence[Tensor], truth: Tensor | Sequence[Tensor], classes: int) -> Score:
    """Score class indices: one image `(H, W)`, a batch `(B, H, W)`, or lists of images of any sizes."""
    predicted, truth = ([x] if isinstance(x, Tensor) and x.ndim == 2 else x for x in (predicted, truth))
    require(len(predicted) == len(truth) > 0, f"got {len(predicted)} predictions for {len(truth)} true labellings")
    return Score(torch.stack([confusion_matrix(p, t, classes) for p, t in zip(predicted, truth, strict=True)]))
