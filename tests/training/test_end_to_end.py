import numpy as np
import pytest
import torch
from torch.func import functional_call

import torchsar
from torchsar.config import compose
from torchsar.inference import MeanField
from torchsar.likelihoods import G0, GammaMixture, Network
from torchsar.likelihoods.context import ContextNet
from torchsar.priors import LearnedPairwise
from torchsar.training import fit
from torchsar.training.batches import Batch
from torchsar.training.end_to_end import EndToEnd

LIKELIHOODS = {
    "mixture": lambda: GammaMixture.unfitted(2, components=2, looks=1.5),
    "network": lambda: Network(ContextNet(2, width=2, dilations=[1]), 2, law=G0.unfitted(2, looks=1.5)),
}


def small_model(name, generator):
    prior = LearnedPairwise(2, block=2, block_radius=(1, 1))
    model = torchsar.Segmenter(LIKELIHOODS[name](), prior, MeanField(2), gain="median").double()
    for parameter in model.parameters():
        parameter.data += 0.3 * torch.randn(parameter.shape, generator=generator)
    return model


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_gradcheck_through_the_whole_model(name, generator):
    model = small_model(name, generator)
    x = (0.2 + torch.rand(1, 1, 5, 6, generator=generator, dtype=torch.float64)).requires_grad_()
    names, parameters = zip(*model.named_parameters(), strict=True)

    def run(x, *values):
        return functional_call(model, dict(zip(names, values, strict=True)), x)

    assert torch.autograd.gradcheck(run, (x, *parameters), fast_mode=True)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_no_data_and_zeros_leave_every_gradient_finite(name, generator):
    task = EndToEnd()
    task.model = small_model(name, generator).float()
    x, labels = torch.rand(2, 1, 8, 9, generator=generator), torch.randint(-1, 2, (2, 8, 9), generator=generator)
    x[0, 0, :3], x[0, 0, 5, 5], x[0, 0, 6, 6], x[1] = torch.nan, 0, torch.inf, torch.nan
    task.start(Batch(x, labels), torch.tensor([20, 20]))
    task.loss(Batch(task.model.normalised(x.requires_grad_()), labels)).backward()
    assert all(value.grad.isfinite().all() and value.grad.any() for value in (x, *task.parameters()))
    assert not x.grad[~x.isfinite()].any()


def test_balance_makes_a_rare_class_count_alike(generator):
    task = EndToEnd(balance=1).eval()
    task.model = small_model("mixture", generator).float()
    batch = Batch(torch.rand(1, 1, 10, 10, generator=generator), (torch.arange(100) < 10).long().view(1, 10, 10))
    task.start(batch, torch.tensor([90, 10]))
    log_q = task.log_probabilities(batch)[0][0]
    torch.testing.assert_close(task.loss(batch), -(log_q[0, 1:].mean() + log_q[1, 0].mean()) / 2)


def fields(height, width, generator):
    """Four classes in two bands of 2-look speckle. Either band alone tells only two pairs apart."""
    labels = torch.randint(4, (5, 5), generator=generator).repeat_interleave(13, 0).repeat_interleave(13, 1)
    labels = labels[:height, :width]
    speckle = torch.empty(2, 2, height, width).exponential_(generator=generator).mean(0)
    return torch.stack([4e-3 * 4.0 ** (labels % 2), 1e-4 * 4.0 ** (labels // 2)]) * speckle, labels


@pytest.fixture
def configure(tmp_path, generator):
    """Two images of different sizes, with a third of their pixels labelled 10, 20, 30 or 40."""
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    for index, size in enumerate([(61, 64), (27, 50)]):
        intensity, labels = fields(*size, generator)
        np.save(tmp_path / "images" / f"{index}.npy", intensity)
        np.save(
            tmp_path / "labels" / f"{index}.npy", 10 * (labels + 1) * (torch.rand(size, generator=generator) < 0.33)
        )
    short = ["data.crop=32", "data.batch_size=4", "data.reading.scale=intensity", "model.gain=null"]
    paths = {"images": [str(tmp_path / "images")], "labels": [str(tmp_path / "labels")], "out": str(tmp_path / "run")}
    return lambda *overrides: compose("learned", [*short, *overrides], ignore=0, **paths)


@pytest.mark.parametrize("likelihood", ["g0_context", "gamma"])
def test_a_fit_on_partial_labels_of_several_bands(likelihood, configure, tmp_path, generator):
    fit(configure(f"likelihood={likelihood}", "trainer.max_epochs=2", "data.steps=20"))
    model = torchsar.load(tmp_path / "run" / "model.safetensors")
    intensity, truth = fields(65, 65, generator)
    accuracy = (model.segment(intensity).labels == truth).float().mean()
    assert model.legend.values == (10, 20, 30, 40)
    assert accuracy > (0.9 if likelihood == "g0_context" else 0.5)


@pytest.mark.parametrize(
    ("override", "message"),
    [("inference=icm", "no gradient passes through ICM"), ("task.stretch=0.2", "look_direction")],
)
def test_what_cannot_work_is_refused(override, message, configure):
    with pytest.raises(torchsar.TorchsarError, match=message):
        fit(configure(override))


def test_given_looks_are_held(cli, tmp_path, generator):
    image, labels = torchsar.simulate.terrain(64, looks=4, generator=generator)
    torchsar.io.write_raster(tmp_path / "image.tif", image.pixels, scale="intensity")
    torchsar.io.write_raster(tmp_path / "truth.tif", labels.byte())
    files = ("--images", tmp_path / "image.tif", "--labels", tmp_path / "truth.tif", "--out", tmp_path)
    assert cli("fit", "--method", "learned", *files, "--looks", 2, "trainer.max_epochs=1", "data.steps=3").status == 0
    assert torchsar.load(tmp_path / "model.safetensors").likelihood.law.looks.item() == pytest.approx(2)
