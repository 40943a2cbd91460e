"""MSTAR chips, and topic models fitted on them without labels."""

from pathlib import Path

from _report import data_folder
from torch import Tensor

from torchsar import SarImage, fit, io
from torchsar.models import TopicSegmenter


def _files(split: str) -> list[Path]:
    return sorted((data_folder() / "mstar" / split / "images").iterdir())


def chips(split: str, every: int = 1) -> tuple[list[SarImage], list[Tensor]]:
    """The images of a split, or every n-th, and their labels."""
    files = _files(split)[::every]
    labels = [io.read_labels(file.parents[1] / "labels" / f"{file.name}.csv") for file in files]
    return [io.read(file) for file in files], labels


def fitted(*overrides: str, every: int = 1) -> TopicSegmenter:
    """What `torchsar fit --method topics` makes of `mstar/train`, or of every n-th chip of it."""
    return fit(_files("train")[::every], method="topics", overrides=overrides, show=None)
