"""Draw docs/images/learned.png: the built-in model on a simulated chip."""

from pathlib import Path

import torch

import torchsar
from torchsar import display
from torchsar.simulate import vehicle_chip

if __name__ == "__main__":
    image, truth = vehicle_chip(generator=torch.Generator().manual_seed(0))
    model = torchsar.load("mstar")
    panels = [*image.panels(), *model.segment(image).panels(), display.label_panel(truth, model.legend, "truth")]
    (Path(__file__).parents[2] / "docs/images/learned.png").write_bytes(display.png(panels))
