from collections import OrderedDict

import pytest
import torch
from torch import nn

import torchsar
from torchsar.inference import MeanField
from torchsar.likelihoods import Network
from torchsar.models.layers import LAYERS
from torchsar.priors import Potts


class Residual(nn.Module):
    def __init__(self, side=3):
        super().__init__()
        self.convolution = nn.Conv2d(2, 2, side, padding="same")

    def forward(self, x):
        return x + self.convolution(x)


def segmenter(module, generator):
    for value in module.state_dict().values():
        if value.is_floating_point():
            value.uniform_(0.1, 0.5, generator=generator)
    return torchsar.Segmenter(Network(module, 2), Potts(), MeanField(2)).eval()


def test_every_listed_layer_comes_back_from_data(tmp_path, generator):
    layers = [
        *(nn.ZeroPad2d((1, 0, 1, 0)), nn.ReflectionPad2d(1), nn.ReplicationPad2d((0, 1, 0, 1))),
        *(nn.Conv2d(1, 4, (3, 5), padding=(1, 2), bias=False, padding_mode="reflect"), nn.BatchNorm2d(4, eps=0.1)),
        *(nn.InstanceNorm2d(4, affine=True), nn.GroupNorm(2, 4, affine=False), nn.PReLU(4), nn.LeakyReLU(0.3)),
        *(nn.MaxPool2d(2), nn.AvgPool2d(3, 1), nn.ConvTranspose2d(4, 2, 2, 2), nn.PixelUnshuffle(2)),
        *(nn.PixelShuffle(2), nn.Upsample(size=(8, 8), mode="bilinear"), nn.Linear(8, 8), nn.LayerNorm(8, bias=False)),
        *(nn.ELU(0.5), nn.GELU("tanh"), nn.SiLU(), nn.Mish(), nn.Softplus(2), nn.Tanh(), nn.Sigmoid(), nn.ReLU()),
        *(nn.Softmax(1), nn.LogSoftmax(2), nn.Dropout(0.2), nn.Dropout2d(0.3), nn.Identity()),
    ]
    assert set(map(type, layers)) == set(LAYERS.values())
    model = segmenter(nn.Sequential(OrderedDict(body=nn.Sequential(*layers))), generator)
    before = torch.get_rng_state()
    model.save(tmp_path / "model.safetensors")
    loaded = torchsar.load(tmp_path / "model.safetensors")
    assert torch.equal(torch.get_rng_state(), before)
    x = torch.rand(2, 1, 8, 8, generator=generator)
    assert repr(loaded) == repr(model)
    assert torch.equal(loaded(x), model(x))


def test_any_other_module_is_supplied_by_the_caller(tmp_path, generator):
    model, path = segmenter(nn.Sequential(nn.Conv2d(1, 2, 1), Residual()), generator), tmp_path / "model.safetensors"
    model.save(path)
    x = torch.rand(1, 1, 8, 8, generator=generator)
    assert torch.equal(torchsar.load(path, Residual())(x), model(x))
    for modules, message in (
        ((), r"torchsar.load\(path, Residual"),
        ((Residual(5),), "do not fit the module given"),
        ((Residual(), Residual()), "no place for the Residual"),
    ):
        with pytest.raises(torchsar.TorchsarError, match=message):
            torchsar.load(path, *modules)
