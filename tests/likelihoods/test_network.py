import pytest
import torch
from torch import nn

from torchsar import TorchsarError
from torchsar.likelihoods import Gamma, Network
from torchsar.likelihoods.context import ContextNet


def test_the_energies_are_minus_the_log_softmax_of_the_scores(generator):
    x = torch.rand(1, 2, 4, 5, generator=generator)
    x[0, 1, 0, 0] = torch.nan
    energies = Network(nn.Identity(), classes=2, bands=2, features="intensity")(x)
    torch.testing.assert_close(energies, -x.log_softmax(1), equal_nan=True)


def test_a_new_context_net_leaves_the_labels_to_the_law(generator):
    x, law = 10 * torch.rand(2, 1, 9, 7, generator=generator), Gamma([1, 3, 9])
    assert torch.equal(Network(ContextNet(3), 3, law=law)(x).argmin(1), law(x).argmin(1))


def test_initialise_removes_each_bands_scale(generator):
    x = torch.rand(1, 2, 9, 9, generator=generator)
    x[..., 0, 0] = torch.nan
    results = []
    for scaled in (x, x * torch.tensor([1e-6, 300])[:, None, None]):
        network = Network(nn.Identity(), classes=2, bands=2)
        network.initialise(scaled, torch.ones_like(x))
        results.append(network(scaled))
    torch.testing.assert_close(*results, equal_nan=True)


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (13, 18)])
def test_the_context_net_takes_any_size_and_precision(size):
    network = Network(ContextNet(4, bands=2), 4, bands=2)
    assert network(torch.ones(1, 2, *size, dtype=torch.float64)).shape == (1, 4, *size)


def test_the_context_net_states_its_reach(generator):
    module = ContextNet(2, width=16, dilations=(1, 2))
    module.head.data.normal_(generator=generator)
    x = torch.randn(8, 1, 48, 48, generator=generator, requires_grad=True)
    module(x)[..., 24, 27].sum().backward()
    assert (x.grad.abs().sum((0, 1)).nonzero() - torch.tensor([24, 27])).abs().max() == Network(module, 2).reach


def test_mistakes_are_named():
    with pytest.raises(TorchsarError, match=r"one score per class and pixel, \(1, 3, 4, 4\), not \(1, 1, 4, 4\)"):
        Network(nn.Identity(), 3)(torch.ones(1, 1, 4, 4))
    with pytest.raises(TorchsarError, match="must have 3 classes"):
        Network(nn.Identity(), 3, law=Gamma([1, 2]))
    with pytest.raises(TorchsarError, match="dilations"):
        ContextNet(2, dilations=[0])
