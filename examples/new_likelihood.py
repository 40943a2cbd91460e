"""Add a likelihood from outside torchsar, then fit, save, load and export it. Writes into the current folder."""

import numpy as np
import torch

import torchsar
from torchsar import config, export, inference, likelihoods, priors, simulate, training


class LogNormal(likelihoods.Likelihood):
    def __init__(self, classes: int) -> None:
        super().__init__()
        self.needs_fit = True  # its starting values say nothing
        self.classes = classes  # every argument is kept under its own name, so that the model can be saved
        self.mu, self.log_sigma = (torch.nn.Parameter(torch.zeros(classes, 1, 1)) for _ in range(2))

    def energy(self, x: torch.Tensor) -> torch.Tensor:  # (B, 1, H, W) to -log p, (B, K, H, W)
        log_x = x.clamp_min(1e-6).log()
        return ((log_x - self.mu) / self.log_sigma.exp()).square() / 2 + self.log_sigma + log_x


image, labels = simulate.terrain(128, means=[0.3, 1, 4], looks=4, generator=torch.Generator().manual_seed(0))
np.save("image.npy", image.pixels[0])
np.save("labels.npy", labels)
settings = config.compose("mrf", ["data.reading.scale=intensity"], images="image.npy", labels="labels.npy", out="run")
training.fit(settings, torchsar.Segmenter(LogNormal(3), priors.Potts(), inference.MeanField(steps=3)))
model = torchsar.load("run/model.safetensors")
print(f"accuracy {(model.segment(image).labels == labels).float().mean():.3f}")
print(*export.export(model, "run/model.pt2"), sep="\n")
