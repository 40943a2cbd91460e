import torch
from torch import nn

import torchsar
from torchsar.likelihoods import Network
from torchsar.training.batches import Batch
from torchsar.training.norms import settle_norms


class Normed(nn.Sequential):
    """Its second norm is frozen."""

    def __init__(self):
        super().__init__(nn.Dropout(0.5), nn.BatchNorm2d(1), nn.BatchNorm2d(1), nn.Conv2d(1, 2, 1))
        self[1].running_mean += 50
        self[2].running_mean += 0.5

    def train(self, mode=True):
        super().train(mode)
        self[2].eval()
        return self


def test_the_statistics_are_those_of_the_batches_and_frozen_ones_stay(generator):
    likelihood, seen = Network(module := Normed(), classes=2), []
    module.register_forward_pre_hook(lambda _, given: seen.append(given[0]))
    images = torchsar.simulate.speckled(torch.ones(3, 4, 1, 32, 32), generator=generator)
    settle_norms(likelihood, [Batch(pixels, None) for pixels in images])
    torch.testing.assert_close(module[1].running_mean[0], torch.cat(seen).mean())
    torch.testing.assert_close(module[1].running_var[0], torch.cat(seen).var(), rtol=0.01, atol=0)
    assert module[2].running_mean == 0.5 and module[1].momentum == 0.1
    assert not any(layer.training for layer in likelihood.modules())
