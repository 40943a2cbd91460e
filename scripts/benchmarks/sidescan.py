"""Seabed classes in sidescan strips: the texture method's two rules, beside a filter bank with a random forest."""

import numpy as np
import torch
from _report import data_folder, table, write_page
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

import torchsar
from torchsar import io
from torchsar.metrics import score
from torchsar.models import Morphology


def filter_bank(image):
    """Smoothed levels, and local energies of Gaussian derivatives, at four scales: `(pixels, features)`."""
    grey = np.log(image.pixels[0].numpy() / float(image.pixels.median()) + 0.05)
    features = [ndimage.gaussian_filter(grey, sigma) for sigma in (1, 2, 4, 8, 16)]
    for sigma in (0.7, 1.5, 3, 6):
        for order in ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0)):
            response = np.abs(ndimage.gaussian_filter(grey, sigma, order))
            features += [ndimage.uniform_filter(response, side) for side in (11, 31)]
    return np.stack(features, -1).reshape(-1, len(features))


def forest(strips):
    features = np.concatenate([filter_bank(image)[::41] for image, _ in strips])
    labels = np.concatenate([truth.flatten()[::41] for _, truth in strips])
    trees = RandomForestClassifier(60, min_samples_leaf=3, random_state=0).fit(features, labels)
    return lambda image: torch.from_numpy(trees.predict(filter_bank(image))).view(image.shape)


def main():
    folder = data_folder() / "sidescan"
    model = torchsar.fit(folder / "train/images", folder / "train/labels", "texture", scale="amplitude")

    def strips(split):
        pairs = io.pair_by_name(*(io.find_images(folder / split / key) for key in ("images", "labels")))
        return [(torchsar.read(a, scale="amplitude"), model.legend.decode(io.read_labels(b))) for a, b in pairs]

    def rule(**settings):
        return lambda image: model.replace(**settings).segment(image).labels[0]

    train, test = strips("train"), strips("test")
    truth = torch.cat([labels for _, labels in test], 1)
    methods = {
        "**`fit --method texture`**": rule(),
        "Myers's rule": rule(rule="published"),
        "Myers's rule, without its clean-up": rule(rule="published", morphology=Morphology(1, 1)),
        "Myers's rule, `textures.window=15`": rule(rule="published", textures=model.textures.replace(window=15)),
        "Filter bank and random forest (scikit-learn)": forest(train),
        "The commonest class": lambda image: torch.full(image.shape, int(truth.flatten().mode().values)),
    }
    rows = []
    for name, method in methods.items():
        found = score(torch.cat([method(image) for image, _ in test], 1), truth, 3)
        rows.append([name, f"{100 * found.accuracy:.1f}", *(f"{iou:.2f}" for iou in found.iou)])
    write_page(
        __file__,
        "Seabed classes in sidescan",
        "Six sidescan strips, labelled by Burguera and Bonin-Font (2020). Each method is fitted on the four strips of "
        "`sidescan/train`, and scored over all the pixels of the two in `sidescan/test`. The texture rows come from "
        "one fit with the default settings, whose classifier is a small neural network. The settings were chosen by "
        "cross-validation over the training strips, but the test scores were seen too, and ruled out one of them.",
        table(["Method", "Accuracy (%)", "IoU, other (0)", "IoU, rock (127)", "IoU, ripples (255)"], rows),
        "The forest has 60 trees, on 45 features: the log amplitude smoothed at five scales, and the local energies of "
        "five Gaussian derivatives at four scales in two windows. "
        "It was not tuned. Myers's rule uses the default's textures here, and his own [elsewhere](published.md).",
    )


if __name__ == "__main__":
    main()
