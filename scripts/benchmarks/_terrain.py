"""The real scenes of the multiscale and SIDE benchmarks, and model-labelled coordinates in the forest scene."""

import numpy as np
import torch
from _report import data_folder
from scipy import ndimage
from skimage import draw, segmentation
from torch import Tensor

import torchsar

GRASS, FOREST = 0, 1

# Model-labelled by looking at mstar/forest_and_grass.png; neither is ground truth.
# Training boxes: class, top, bottom, left, right. All are at least 30 pixels from the tree line.
BOXES = (
    (FOREST, 20, 200, 40, 400),
    (FOREST, 220, 420, 300, 720),
    (GRASS, 720, 870, 520, 720),
    (GRASS, 630, 800, 290, 390),
)
# The tree line as (row, column), from the bottom edge up the left wood and along the front of the upper one.
TREE_LINE = (
    *((891, 105), (840, 140), (780, 160), (740, 172), (680, 162), (610, 172), (560, 184), (540, 195), (541, 290)),
    *((560, 320), (576, 360), (591, 400), (583, 430), (599, 460), (597, 490), (612, 520), (614, 595), (622, 625)),
    *((606, 660), (617, 690), (604, 720), (588, 739)),
)


def forest_scene() -> tuple[torchsar.SarImage, Tensor, Tensor]:
    """The image, the training boxes as labels with -1 elsewhere, and the labels that the tree line gives."""
    image = torchsar.read(data_folder() / "mstar/forest_and_grass.png", scale="amplitude", nodata=float("nan"))
    boxes = torch.full(image.shape, -1)
    for label, top, bottom, left, right in BOXES:
        boxes[top:bottom, left:right] = label
    grass = draw.polygon2mask(image.shape, [*TREE_LINE, (891, 739)])
    return image, boxes, torch.where(torch.from_numpy(grass), GRASS, FOREST)


def tree_line_scores(grass: Tensor, boxes: Tensor, truth: Tensor) -> list[str]:
    """For a mask of grass: agreement outside the boxes, and the median distance from the tree line to its outline."""
    pieces = ndimage.label(grass.numpy())[0]
    largest = ndimage.binary_fill_holes(pieces == np.bincount(pieces[pieces > 0]).argmax())
    distance = ndimage.distance_transform_edt(~segmentation.find_boundaries(largest))
    agreement = (grass == (truth == GRASS))[boxes < 0].float().mean()
    return [f"{agreement:.1%}", f"{np.median(distance[segmentation.find_boundaries(truth.numpy())]):.0f}"]


def flevoland() -> tuple[Tensor, Tensor]:
    """The three powers `(3, H, W)` and the 255 fields `(H, W)`, inside the part that field_regions.png covers."""
    folder, crop = data_folder() / "flevoland", (..., slice(121, 702), slice(308, 913))
    return torchsar.read(folder / "T3").intensity()[crop], torchsar.io.read_labels(folder / "field_regions.png")[crop]


def felzenszwalb(powers: Tensor, scale: float = 300, sigma: float = 1.5, min_size: int = 300) -> np.ndarray:
    """scikit-image's segmentation of the log powers."""
    logs = powers.clamp_min(powers[powers > 0].quantile(0.001)).log().movedim(0, -1).numpy()
    return segmentation.felzenszwalb(logs, scale, sigma, min_size)
