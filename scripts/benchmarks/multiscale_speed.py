"""Speed of the two multiscale classifiers, and of the SIDE beside Felzenszwalb's segmentation."""

from functools import partial

import torch
from _report import best_time, table, write_page
from _terrain import felzenszwalb, flevoland

from torchsar.models import MultiscaleClassifier, SideSegmenter
from torchsar.multiscale import DeferredDecision, EvolutionVector, MaximumLikelihood, ScaleAutoregressive
from torchsar.simulate import clutter_mosaic


def classifiers():
    image, labels = clutter_mosaic(512, torch.Generator().manual_seed(0))
    residual = MultiscaleClassifier(ScaleAutoregressive(), DeferredDecision()).fit(image, labels)
    wide, narrow = (
        MultiscaleClassifier(EvolutionVector(window=window), MaximumLikelihood()).fit(image, labels)
        for window in (65, 33)
    )
    rows = []
    for name, model, copies, repeats in (
        ("Residual", residual, 4, 5),
        (
            "Residual, `decision.backend=tensor`",
            residual.replace(decision=residual.decision.replace(backend="tensor")),
            2,
            2,
        ),
        ("Evolution", narrow, 2, 2),
        ("Evolution, `likelihood.window=65`", wide, 2, 2),
    ):
        pixels = image.pixels.repeat(1, copies, copies)
        seconds = best_time(partial(model.segment, pixels), repeats)
        rows.append((name, f"{512 * copies} x {512 * copies}", f"{pixels.numel() / seconds / 1e6:.1f}"))
    return table(["Classifier", "Pixels", "Megapixels a second"], rows)


def regions():
    powers, model = flevoland()[0], SideSegmenter(255)
    row = torch.cat([powers, powers.flip(2)] * 2 + [powers], 2)
    large = torch.cat([row, row.flip(1)], 1)
    peer = best_time(partial(felzenszwalb, powers))
    small, tenfold = best_time(partial(model.segment, powers)), best_time(partial(model.segment, large), 1, False)
    cut = best_time(partial(model.segment(powers).trees[0].cut, 100))
    return table(
        ["Method", "Seconds", "Ratio"],
        [
            ("Felzenszwalb (scikit-image)", f"{peer:.2f}", ""),
            ("SIDE", f"{small:.2f}", f"{small / peer:.1f} x Felzenszwalb"),
            ("SIDE, ten times the pixels", f"{tenfold:.2f}", f"{tenfold / small:.1f} x the crop"),
            ("Another cut of the crop's merge tree", f"{cut:.3f}", ""),
        ],
    )


if __name__ == "__main__":
    write_page(
        __file__,
        "Multiscale classifiers and SIDE: speed",
        "The whole of `model.segment` on complex pixels in memory, with two classes, the gain and the refinement\n"
        "included: the best of several runs after a first one. One square kilometre a second at 0.3 m is 11\n"
        "megapixels a second.",
        classifiers(),
        "The SIDE, on one core, makes the whole merge tree of the 581 x 605 Flevoland crop's three powers and cuts\n"
        "it at 255 regions. The large image is ten mirrored copies of the crop.",
        regions(),
    )
