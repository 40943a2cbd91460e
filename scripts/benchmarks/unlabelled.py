"""Accuracy of the vehicle method, which needs no labels, through the command line."""

import itertools
import json
import tempfile
from pathlib import Path

import _topics
import numpy as np
import torch
from _report import data_folder, printed, table, write_page
from maxflow.fastmin import aexpansion_grid
from scipy import ndimage

from torchsar.metrics import Score, score


def scores(folder: Path, *words: str) -> dict:
    with tempfile.TemporaryDirectory() as out:
        printed("segment", folder / "images", "--out", out, "--no-preview", *words)
        return json.loads(printed("evaluate", out, folder / "labels", "--json"))


def chips_of(split: str, every: int = 1) -> tuple[list[np.ndarray], list[torch.Tensor]]:
    images, truth = _topics.chips(split, every)
    return [(x := image.intensity()[0].numpy()) / np.median(x) for image in images], truth


def largest(labels: np.ndarray) -> torch.Tensor:
    """Only the largest region of the target, and of the shadow."""
    kept = np.zeros(labels.shape, np.int64)
    for label in (1, 2):
        regions, count = ndimage.label(labels == label, np.ones((3, 3)))
        kept[regions == (np.bincount(regions[regions > 0]).argmax() if count else -1)] = label
    return torch.from_numpy(kept)


def thresholded(chip: np.ndarray, sigma: float, bright: float, dark: float) -> torch.Tensor:
    decibels = ndimage.gaussian_filter(10 * np.log10(chip + 0.01), sigma)
    masks = (ndimage.binary_closing(mask, iterations=2) for mask in (decibels > bright, decibels < dark))
    return largest(np.select(list(masks), [1, 2]))


def cut(chip: np.ndarray, beta: float, bright: float, dark: float) -> torch.Tensor:
    means = np.array([1.6, bright, dark])
    return largest(aexpansion_grid(chip[..., None] / means + np.log(means), beta * (1 - np.eye(3))))


PEERS = {
    "Smoothing, two thresholds and a closing (SciPy)": (thresholded, ((1.5, 2, 3), (1, 2, 3), (-5, -4, -3))),
    "Rayleigh and Potts, by graph cuts (PyMaxflow)": (cut, ((1, 2, 3), (10, 20), (0.3, 0.45, 0.6))),
}


def peer_row(title: str) -> list[str]:
    """With the settings that do best on every eighth training chip."""
    method, grid = PEERS[title]

    def scored(settings: tuple[float, ...], chips: list[np.ndarray], truth: list[torch.Tensor]) -> Score:
        return score([method(chip, *settings) for chip in chips], truth, 3)

    training = chips_of("train", 8)
    best = min(itertools.product(*grid), key=lambda settings: scored(settings, *training).pep)
    found = [scored(best, *chips_of(split)) for split in ("test", "other")]
    return [title, *(cell for own in found for cell in (f"{own.pep:.2f}", *(f"{x:.3f}" for x in own.iou[1:])))]


def run() -> None:
    data, chips = data_folder(), []
    for solver in ("gibbs", "alternating", "mean_field", "graph_cut"):
        row = [f"`vehicle`, `{solver}`"]
        for split in ("test", "other"):
            found = scores(data / "mstar" / split, "--method", "vehicle", f"inference={solver}")
            row += [f"{found['pep']:.2f}", f"{found['iou']['target']:.3f}", f"{found['iou']['shadow']:.3f}"]
        chips.append(row)
    chips += map(peer_row, PEERS)
    write_page(
        __file__,
        "Vehicle chips without labels",
        "`torchsar segment --method vehicle inference=...` on MSTAR, scored against the SARBake masks of "
        "Malmgren-Hansen and Nobel-Jørgensen. Scores are means over chips; PEP is the percentage of error pixels. "
        "The method reads no labels. Its constants were chosen for `gibbs`, the default, by PEP on `mstar/train`, "
        "but its clean-up was prompted by errors on `other`. The two peers are tuned on `mstar/train` too, and keep "
        "the largest region of each class. "
        "`test` has 120 chips of the same three vehicles, and `other` 36 chips of three other vehicles.",
        table(["Method", "test PEP", "target IoU", "shadow IoU", "other PEP", "target IoU", "shadow IoU"], chips),
    )


if __name__ == "__main__":
    run()
