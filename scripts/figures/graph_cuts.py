"""Draw docs/images/graph-cuts.png: single-look terrain, labelled pixel by pixel and by graph cuts."""

from pathlib import Path

import torch

from torchsar import Segmenter, display
from torchsar.inference import GraphCut
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.simulate import terrain

if __name__ == "__main__":
    image, truth = terrain(128, looks=1, generator=torch.Generator().manual_seed(0))
    panels = image.panels()
    for beta in (0, 1.5):
        model = Segmenter(Gamma([1, 3, 9]), Potts(beta), GraphCut())
        panels.append(display.label_panel(model.segment(image).labels[0], model.legend, f"beta {beta}"))
    panels.append(display.label_panel(truth, model.legend, "truth"))
    (Path(__file__).parents[2] / "docs/images/graph-cuts.png").write_bytes(display.png(panels))
