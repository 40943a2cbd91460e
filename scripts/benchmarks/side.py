"""Accuracy of the SIDE: against its own equation, on a step edge, on Flevoland's fields and on a tree line."""

import itertools

import torch
from _euler import euler
from _report import table, write_page
from _terrain import GRASS, felzenszwalb, flevoland, forest_scene, tree_line_scores
from sklearn.metrics import adjusted_rand_score

from torchsar.models import SideSegmenter
from torchsar.multiscale import InverseDiffusion


def equation(powers):
    generator = torch.Generator().manual_seed(0)
    rows = []
    for shape in ((1, 1, 24), (1, 5, 5), (3, 4, 4)):
        signal = torch.randn(shape, generator=generator, dtype=torch.float64)
        exact = euler(signal, lambda gap: 1 / (1 + gap), 0.4, 2e-5)
        errors = [(InverseDiffusion(step=step).evolve(signal, 0.4) - exact).abs().max() for step in (0.1, 0.01, 0.001)]
        rows.append((" x ".join(map(str, shape)), *(f"{error:.1e}" for error in errors)))
    signal = powers.clamp_min(1e-5).log().double()
    evolved = InverseDiffusion().evolve(signal, 1.0)
    drift = (evolved - signal).mean((1, 2)).abs().max()
    room = torch.minimum(signal.amax((1, 2)) - evolved.amax((1, 2)), evolved.amin((1, 2)) - signal.amin((1, 2))).min()
    return (
        table(["Bands, rows, columns", "`step=0.1`", "`step=0.01`", "`step=0.001`"], rows),
        f"On Flevoland's log powers at scale 1, the mean has moved by {drift:.0e}, and every value is at least\n"
        f"{room:.2f} inside the input's range.",
    )


def step_edge():
    generator, edge, rows = torch.Generator().manual_seed(0), (torch.arange(200) >= 80).double(), []
    for noise in (0.25, 0.5, 1.0):
        signals = edge + noise * torch.randn(200, 200, generator=generator)
        errors = torch.stack([(InverseDiffusion()(signal).cut(2) == 0).sum() - 80 for signal in signals]).abs()
        rows.append((noise, int(errors.median()), f"{(errors <= 5).float().mean():.0%}"))
    return table(["Noise", "Median error, samples", "Within 5 samples"], rows)


def fields(powers, truth):
    def row(name, labels):
        return name, int(labels.max()) + 1, f"{adjusted_rand_score(truth.flatten(), labels.flatten()):.3f}"

    default = SideSegmenter(255)
    models = {
        "SIDE, defaults": default,
        "SIDE, `border_power=1`": default.replace(diffusion=default.diffusion.replace(border_power=1)),
        "SIDE, `border_power=1 contrast=3`, no smoothing or decorrelation": SideSegmenter(
            255, smoothing=0, decorrelation=0, diffusion=InverseDiffusion(contrast=3)
        ),
    }
    rows = [row(name, model.segment(powers).labels) for name, model in models.items()]
    settings = list(itertools.product((30, 100, 300), (1.0, 1.5, 2.0), (100, 300)))
    peer = [
        row("Felzenszwalb, best of 18: scale {}, sigma {}, min_size {}".format(*s), felzenszwalb(powers, *s))
        for s in settings
    ]
    return table(["Method", "Regions", "Adjusted Rand index"], [*rows, max(peer, key=lambda row: row[2])])


def tree_line():
    image, boxes, truth = forest_scene()
    tree, rows = SideSegmenter().segment(image).trees[0], []
    for count in (3, 10, 30, 100):
        regions = tree.cut(count)
        rows.append((count, *tree_line_scores(regions == regions[boxes == GRASS].mode().values, boxes, truth)))
    return table(["Regions", "Agreement outside the boxes", "Median distance to the tree line, pixels"], rows)


if __name__ == "__main__":
    powers, truth = flevoland()
    write_page(
        __file__,
        "SIDE: accuracy",
        "## Flevoland's fields",
        "The three log powers (NASA/JPL AIRSAR) inside the 255 regions of `field_regions.png` (Li et al.). The\n"
        "SIDE's defaults were chosen on simulated fields and on model-labelled fields west of this crop. The crop\n"
        "was scored meanwhile too. Felzenszwalb's settings are the best on the crop itself.",
        fields(powers, truth),
        "## A real tree line",
        "`mstar/forest_and_grass.png`, cut from one merge tree. Grass is the one region that holds most of the\n"
        "grass boxes; the boxes and the line are model-labelled, as for the [classifiers](multiscale.md).",
        tree_line(),
        "## The equation",
        "The largest difference, at scale 0.4 on unit Gaussian noise, from Euler's method with steps of 0.00002.",
        *equation(powers),
        "## A step edge",
        "A unit step at sample 80 of 200 under Gaussian noise of the given deviation, cut at two regions; 200\ntrials.",
        step_edge(),
    )
