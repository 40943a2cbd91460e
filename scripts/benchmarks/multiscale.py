"""Accuracy of the two multiscale classifiers: simulated mosaics, MSTAR targets, and a real tree line."""

import numpy as np
import torch
from _report import data_folder, table, write_page
from _terrain import GRASS, forest_scene, tree_line_scores
from scipy import ndimage
from sklearn.metrics import roc_auc_score, roc_curve

import torchsar
from torchsar.image import power
from torchsar.inference import MeanField
from torchsar.lattice import window_mean
from torchsar.models import SideSegmenter
from torchsar.multiscale import MaximumLikelihood
from torchsar.priors import Potts
from torchsar.simulate import clutter_mosaic


def fitted(name, images, labels):
    return torchsar.fit(images, labels, f"multiscale_{name}", overrides=["data.validation=0"], show=None)


def classifiers(image, labels):
    """Both classifiers with their defaults, and variants of them, fitted on one image."""
    first, second = fitted("residual", image, labels), fitted("evolution", image, labels)
    mrf = {"prior": Potts(2.0), "solver": MeanField()}
    return {
        "Residual": first,
        "Residual, not refined (`decision.smallest=33`)": first.replace(decision=first.decision.replace(smallest=33)),
        "Residual, `inference=mean_field prior.beta=2`": first.replace(**mrf),
        "Evolution": second,
        "Evolution, `decision.level=3`": second.replace(decision=MaximumLikelihood(3)),
        "Evolution, `inference=mean_field prior.beta=2`": second.replace(**mrf),
    }


def best_threshold(values, truth):
    """The labels of the best threshold, either way up, chosen on the very pixels that are scored."""
    false, true, cuts = roc_curve(truth.flatten(), values.flatten())
    share = float(truth.float().mean())
    accuracy = share * true + (1 - share) * (1 - false)
    best = np.abs(accuracy - 0.5).argmax()
    return ((values >= cuts[best]) == bool(accuracy[best] > 0.5)).long()


def mosaics():
    (image, labels), *tests = (clutter_mosaic(512, torch.Generator().manual_seed(seed)) for seed in range(4))
    pixels, truth = torch.stack([test.pixels for test, _ in tests]), torch.stack([truth for _, truth in tests])
    near = torch.from_numpy(ndimage.morphological_gradient(truth.numpy(), (1, 17, 17)) > 0)
    found = {name: model.segment(pixels).labels for name, model in classifiers(image, labels).items()}
    intensity = power(pixels)[:, 0]
    found["Best threshold on intensity, smoothed 33 x 33"] = best_threshold(window_mean(intensity, 33), truth)
    found["Best threshold on log intensity, smoothed 33 x 33"] = best_threshold(window_mean(intensity.log(), 33), truth)
    rows = [
        (name, f"{(x == truth).float().mean():.1%}", f"{(x != truth)[near].float().mean():.1%}")
        for name, x in found.items()
    ]
    return table(["Method", "Accuracy", "Error within 8 pixels of a border"], rows)


def chips(split):
    folder = data_folder() / "mstar" / split
    pairs = torchsar.io.pair_by_name(*(sorted((folder / part).iterdir()) for part in ("images", "labels")))
    images = [torchsar.read(path) for path, _ in pairs]
    return images, torch.stack([torchsar.io.read_labels(path) for _, path in pairs])


def targets(model):
    images, truth = chips("test")
    pixels, scored = model.normalised(model.batch(images)), truth < 2
    energies, intensity = model.likelihood.node_energies(pixels), power(pixels)[:, 0]
    statistics = {
        "Residual log-likelihood ratio": energies[:, 0] - energies[:, 1],
        "Local mean of intensity": intensity,
        "Local mean of log intensity": intensity.clamp_min(1e-3).log(),
    }
    rows = [
        (name, *(f"{roc_auc_score(truth[scored], window_mean(values, size)[scored]):.4f}" for size in (5, 9, 17)))
        for name, values in statistics.items()
    ]
    return table(["ROC area", "5 x 5", "9 x 9", "17 x 17"], rows)


def tree_line():
    image, boxes, truth = forest_scene()
    rows = [
        (name, *tree_line_scores(model.segment(image).labels[0] == GRASS, boxes, truth))
        for name, model in classifiers(image, boxes).items()
    ]
    return table(["Method", "Agreement outside the boxes", "Median distance to the tree line, pixels"], rows)


def single_look_files(model):
    rows = []
    for path in sorted((data_folder() / "slc").iterdir()):
        image = torchsar.read(path)
        regions = SideSegmenter(20).segment(image).labels[0]
        halves = torch.where(regions < 0, -1, SideSegmenter(20, groups=2).segment(image).labels[0])
        evolution = fitted("evolution", image, halves)
        labelled = [(m.segment(image).labels[0] >= 0)[image.valid].float().mean() for m in (model, evolution)]
        rows.append(
            (path.name, "{} x {}".format(*image.shape), *(f"{x:.0%}" for x in labelled), int(regions.max()) + 1)
        )
    return table(["File", "Size", "Labelled by residual", "Labelled by evolution", "SIDE regions"], rows)


if __name__ == "__main__":
    vehicles = fitted("residual", *chips("train"))
    write_page(
        __file__,
        "Multiscale classifiers: accuracy",
        "## Simulated grass and forest",
        "Fitted on one 512 x 512 `clutter_mosaic` and scored on three others. The classes have equal mean power.\n"
        "The thresholds are chosen on the scored pixels, which flatters them. Spiky clutter has the lower mean\n"
        "*log* intensity, so that baseline does see the difference.",
        mosaics(),
        "## Targets in MSTAR chips",
        "The residual model, with its defaults and three classes, is fitted on the complex chips of `mstar/train`.\n"
        "Each statistic is averaged in a window, after dividing each chip by its median, and ranks the target\n"
        "pixels of `mstar/test` against the background pixels. Chips: DARPA/AFRL. Masks: SARBake.",
        targets(vehicles),
        "## A real tree line",
        "`mstar/forest_and_grass.png` is detected, so the pyramids are incoherent. The four training boxes and the\n"
        "tree line are model-labelled, not ground truth; their coordinates are in `scripts/benchmarks/_terrain.py`.\n"
        "The shadow of a lone tree counts as grass. The distance runs from the labelled line to the outline of the\n"
        "largest region of grass. The evolution vector's levels and window were chosen on boxes of this scene and\n"
        "on other mosaics. The [SIDE](side.md) is scored on the same line.",
        tree_line(),
        "## Single-look complex files",
        "The files of `slc/` have no labels, so this shows only that the methods run: the share of pixels with data\n"
        "that get a label, from the MSTAR residual model and from an evolution model fitted to two groups of SIDE\n"
        "regions.",
        single_look_files(vehicles),
    )
