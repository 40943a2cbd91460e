"""Simulated Potts fields on disk, and a short way to fit them."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

from torchsar import simulate, training
from torchsar.config import compose


@pytest.fixture(scope="session")
def fields(tmp_path_factory):
    """Five images of two sizes, whose labels are 0, 127 and 255."""
    root, generator = tmp_path_factory.mktemp("fields"), torch.Generator().manual_seed(0)
    truth = SimpleNamespace(means=[1.0, 3.0, 9.0], looks=4.0, beta=0.8, values=[0, 127, 255], pixels=[], classes=[])
    truth.images, truth.labels = root / "images", root / "labels"
    truth.images.mkdir()
    truth.labels.mkdir()
    for index, size in enumerate([80, 80, 80, 71, 71]):
        classes = simulate.potts_field(size, 3, truth.beta, 4, 60, generator=generator)
        pixels = torch.tensor(truth.means)[classes] * simulate.speckle(classes.shape, truth.looks, generator=generator)
        np.save(truth.images / f"{index}.npy", pixels.numpy())
        np.save(truth.labels / f"{index}.npy", np.array(truth.values)[classes.numpy()])
        truth.pixels.append(pixels)
        truth.classes.append(classes)
    return truth


@pytest.fixture
def fit(fields, tmp_path):
    """Fit `fields` into `tmp_path / "run"`, with overrides and top-level keys."""

    def run(*overrides, model=None, show=print, **keys):
        keys = {"images": [str(fields.images)], "labels": [str(fields.labels)], "out": str(tmp_path / "run")} | keys
        return training.fit(compose("mrf", ["data.reading.scale=intensity", *overrides], **keys), model, show)

    return run


@pytest.fixture
def save(tmp_path):
    """Write an array as `tmp_path / name`, and return the path as text."""

    def write(name, array):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(tmp_path / name, np.asarray(array))
        return str(tmp_path / name)

    return write


@pytest.fixture(scope="session")
def log_normal():
    """Makes a segmenter whose likelihood has no closed form, and is not part of torchsar."""
    import torchsar
    from torchsar.inference import MeanField
    from torchsar.likelihoods import Likelihood
    from torchsar.priors import Potts

    class LogNormal(Likelihood):
        def __init__(self, classes=3):
            super().__init__()
            self.classes = classes
            self.mu = torch.nn.Parameter(torch.linspace(0.3, 1.5, classes).view(-1, 1, 1))
            self.log_sigma = torch.nn.Parameter(torch.zeros(()))

        def energy(self, x):
            return ((x.log() - self.mu) / self.log_sigma.exp()).square() / 2 + self.log_sigma + x.log()

    return lambda: torchsar.Segmenter(LogNormal(), Potts(), MeanField())
