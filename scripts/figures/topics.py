"""Draw docs/images/topics.png: a simulated chip after each stage."""

import tempfile
from pathlib import Path

import numpy as np
import torch

from torchsar import display
from torchsar.config import compose
from torchsar.simulate import vehicle_chip
from torchsar.topics.words import relative_decibels
from torchsar.training import fit

if __name__ == "__main__":
    generator = torch.Generator().manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{index}.npy" for index in range(12)]
        for file in files:
            np.save(file, vehicle_chip(generator=generator)[0].pixels[0].numpy())
        model = fit(compose("topics", images=files, out=f"{folder}/run"))
    image, truth = vehicle_chip(generator=generator)
    corpus, _ = model.corpus(image.intensity()[None])
    means = corpus.painted(corpus.pooled(relative_decibels(image.intensity()[None])[None]), torch.nan)
    stages = {"topics, with the MRF": model.replace(search=None), "branch-and-mincut": model}
    panels = [
        display.scalar_panel("regions, at their mean dB", means[0, ..., 0], -12, 12),
        *(display.label_panel(stage.segment(image).labels[0], model.legend, title) for title, stage in stages.items()),
        display.label_panel(truth, model.legend, "truth"),
    ]
    (Path(__file__).parents[2] / "docs/images/topics.png").write_bytes(display.png(panels))
