"""Random numbers from an explicit generator, wherever it lives. PyTorch's global generator is never used."""

import torch
from torch import Tensor

from .component import inspectable


def own_generator(generator: torch.Generator | None) -> torch.Generator:
    """The generator itself or, for None, a new one that the operating system seeds."""
    if generator is None:
        generator = torch.Generator()
        generator.seed()
    return generator


def draw_seed(generator: torch.Generator | None) -> int:
    """A seed for a kernel or for another generator."""
    generator = own_generator(generator)
    return int(torch.randint(2**62, (), generator=generator, device=generator.device))


def generator_beside(tensor: Tensor, generator: torch.Generator | None) -> torch.Generator:
    """A generator on the tensor's device, seeded from the given one if that lives elsewhere."""
    generator = own_generator(generator)
    if generator.device == tensor.device or not inspectable(tensor):
        return generator
    return torch.Generator(tensor.device).manual_seed(draw_seed(generator))


def uniform_like(tensor: Tensor, generator: torch.Generator) -> Tensor:
    """Float32 numbers in [0, 1), with the tensor's shape and device."""
    count, device = tensor.numel(), generator.device
    if device.type != "cpu" or count < 4096:
        return torch.rand(tensor.shape, generator=generator, dtype=torch.float32, device=device).to(tensor.device)
    # The CPU's generator is serial, and gives 64 bits in less time than two floats.
    words = torch.empty((count + 1) // 2, dtype=torch.int64, device=device).random_(generator=generator)
    numbers = words.view(torch.int32)[:count].bitwise_and_(2**24 - 1).float().mul_(2.0**-24)
    return numbers.view(tensor.shape).to(tensor.device)
