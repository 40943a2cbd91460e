import pytest
import torch

from torchsar import Segmenter, simulate
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.training import SarDataModule
from torchsar.training.em import ClosedFormEM


def test_levels_looks_and_beta_are_recovered_without_labels(fit, fields):
    model = fit("trainer.max_epochs=30", labels=[], classes=3)
    assert model.likelihood.mean.tolist() == pytest.approx(fields.means, rel=0.03)
    assert model.likelihood.looks.item() == pytest.approx(fields.looks, rel=0.03)
    assert model.prior.beta.item() == pytest.approx(fields.beta, rel=0.1)


def test_single_look_images_at_any_gain(fit, save, generator):
    classes = simulate.potts_field(192, 2, 0.7, 4, 60, generator=generator)
    pixels = torch.tensor([1e6, 8e6])[classes] * simulate.speckle(classes.shape, generator=generator)
    model = fit("likelihood=rayleigh", images=save("image.npy", pixels), labels=[])
    assert (2 * model.likelihood.scale.square()).tolist() == pytest.approx([1e6, 8e6], rel=0.03)
    assert model.prior.beta.item() == pytest.approx(0.7, rel=0.1)


def test_classes_that_overtook_each_other_end_up_dark_to_bright(fields):
    task, data = ClosedFormEM(), SarDataModule(fields.images, reading={"scale": "intensity"})
    task.model = Segmenter(Gamma([9, 1, 3], 4), Potts(0.8), MeanField())
    data.load()
    data.prepare(task.model, validate=False)
    task.finish(data)
    assert task.model.likelihood.mean.tolist() == pytest.approx(fields.means, rel=0.1)


def test_a_law_without_a_closed_form(fit, fields, log_normal):
    model = fit("trainer.max_epochs=4", "data.crop=24", "data.steps=25", labels=[], model=log_normal())
    assert model.likelihood.mu.exp().flatten().tolist() == pytest.approx([0.88 * m for m in fields.means], rel=0.15)
    assert model.prior.beta.item() == pytest.approx(fields.beta, rel=0.25)
