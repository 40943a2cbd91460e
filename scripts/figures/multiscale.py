"""Draw docs/images/multiscale.png: a mosaic of simulated grass and forest, labelled by both classifiers."""

import io
from pathlib import Path

import torch
from PIL import Image

from torchsar import Legend, display
from torchsar.models import MultiscaleClassifier
from torchsar.multiscale import DeferredDecision, EvolutionVector, MaximumLikelihood, ScaleAutoregressive
from torchsar.simulate import clutter_mosaic

if __name__ == "__main__":
    generator, legend = torch.Generator().manual_seed(0), Legend(("grass", "forest"), (0, 1))
    training, (image, truth) = clutter_mosaic(512, generator), clutter_mosaic(256, generator, width=64)
    panels = [*image.panels(), display.label_panel(truth, legend, "truth")]
    for title, model in (
        ("multiscale_residual", MultiscaleClassifier(ScaleAutoregressive(), DeferredDecision())),
        ("multiscale_evolution", MultiscaleClassifier(EvolutionVector(), MaximumLikelihood())),
    ):
        panels.append(display.label_panel(model.fit(*training).segment(image).labels[0], legend, title))
    sheet = Image.open(io.BytesIO(display.png(panels)))
    sheet.quantize(64).save(Path(__file__).parents[2] / "docs/images/multiscale.png")
