"""Draw docs/images/sampling.png: simulated terrain, its marginal estimate with the entropy, and the annealed one."""

import io
import math
from pathlib import Path

import torch
from PIL import Image

from torchsar import Segmenter, display
from torchsar.inference import Gibbs
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.simulate import terrain

if __name__ == "__main__":
    generator, means = torch.Generator().manual_seed(0), [1.0, 3.0, 9.0]
    image, _ = terrain(256, means, looks=1, generator=generator)
    sampled, annealed = (
        Segmenter(Gamma(means), Potts(1.5), solver).segment(image, generator)
        for solver in (Gibbs(400, chains=4), Gibbs(1000, anneal=True))
    )
    panels = [
        *image.panels(),
        display.label_panel(sampled.labels[0], sampled.legend, "most frequent label"),
        display.scalar_panel("entropy", sampled.entropy[0], 0, round(math.log(len(means)), 1), colours="viridis"),
        display.label_panel(annealed.labels[0], annealed.legend, "annealed"),
    ]
    Image.open(io.BytesIO(display.png(panels))).quantize(128, Image.Quantize.FASTOCTREE).save(
        Path(__file__).parents[2] / "docs/images/sampling.png"
    )
