import copy

import torch

from torchsar.training.soap import Soap


def descend(optimiser, weights, steps):
    """Least squares whose inputs are strongly correlated, as neighbouring pixels are."""
    generator = torch.Generator().manual_seed(0)
    inputs = torch.randn(8, 200, generator=generator) + 10 * torch.randn(200, generator=generator)
    outputs = torch.randn(3, 8, generator=generator) @ inputs
    for _ in range(steps):
        optimiser.zero_grad()
        loss = (weights @ inputs - outputs).square().mean()
        loss.backward()
        optimiser.step()
    return loss


def test_it_beats_adam_in_a_narrow_valley():
    weights = [torch.zeros(3, 8, requires_grad=True) for _ in range(2)]
    soap = descend(Soap(weights[:1], 0.05), weights[0], 100)
    assert soap < descend(torch.optim.Adam(weights[1:], 0.05), weights[1], 100) / 5


def test_it_resumes_exactly_from_its_state():
    weights = torch.zeros(3, 8, requires_grad=True)
    optimiser = Soap([weights], 0.05)
    descend(optimiser, weights, 7)
    copied = weights.detach().clone().requires_grad_()
    resumed = Soap([copied], 0.05)
    resumed.load_state_dict(copy.deepcopy(optimiser.state_dict()))
    assert descend(resumed, copied, 8) == descend(optimiser, weights, 8)
