import pytest
import torch
from torchvision import models

import torchsar
from torchsar import TorchsarError, io, simulate
from torchsar.likelihoods import Backbone


@pytest.mark.parametrize("name", ["resnet18", "mobilenet_v3_small", "squeezenet1_1", "swin_t"])
def test_any_size_gets_scores_and_the_global_generator_is_left_alone(name):
    state = torch.get_rng_state()
    backbone = Backbone(3, 2, name)
    for size in ((45, 70), (64, 33)):
        assert backbone(torch.ones(2, 2, *size)).shape == (2, 3, *size)
    assert torch.equal(state, torch.get_rng_state())


def test_a_weights_file_gives_torchvision_s_own_features(tmp_path, generator):
    theirs = models.resnet18().eval()
    torch.save(
        {"state_dict": {f"module.{key}": value for key, value in theirs.state_dict().items()}}, tmp_path / "w.pt"
    )
    ours = Backbone.pretrained(tmp_path / "w.pt", classes=2, stages=1).eval()
    x = torch.randn(1, 3, 32, 32, generator=generator)
    expected = theirs.layer1(theirs.maxpool(theirs.relu(theirs.bn1(theirs.conv1(x)))))
    torch.testing.assert_close(*ours.trunk(x).values(), expected)
    with pytest.raises(TorchsarError, match="belong to"):
        Backbone.pretrained(tmp_path / "w.pt", classes=2, name="squeezenet1_1")


def test_what_cannot_work_is_refused(tmp_path):
    (tmp_path / "w.pt").write_text("no weights")
    with pytest.raises(TorchsarError, match="no state dict"):
        Backbone.pretrained(tmp_path / "w.pt", classes=2, name="squeezenet1_1")
    with pytest.raises(TorchsarError, match="no classifier"):
        Backbone(2, name="resnet19")


def test_it_is_fitted_from_the_command_line_and_loads_without_its_weights_file(cli, generator, tmp_path):
    labels = simulate.patches((128, 128), 2, 24, generator)
    image = simulate.speckled(3.0**labels, generator=generator)
    io.write_raster(tmp_path / "image.tif", image, scale="intensity")
    io.write_raster(tmp_path / "truth.tif", labels)
    torch.save(models.resnet18().state_dict(), weights := tmp_path / "w.pt")
    files = "--images", tmp_path / "image.tif", "--labels", tmp_path / "truth.tif", "--out", tmp_path
    words = (
        "likelihood=backbone",
        f"likelihood.module.weights={weights}",
        "likelihood.module.stages=1",
        "likelihood.law=null",
    )
    short = "trainer.max_epochs=1", "data.steps=40", "data.crop=48", "data.batch_size=4", "data.validation=0"
    run = cli("fit", "--method", "learned", *files, *words, *short)
    assert run.status == 0, run.err
    weights.unlink()
    assert (torchsar.load(tmp_path / "model.safetensors").segment(image).labels == labels).float().mean() > 0.88
