"""Random numbers from an explicit generator, wherever it lives. PyTorch's global generator is never used."""

import torch
from torch import Tensor

from .component import inspectable

# For hashing a counter: the golden ratio spreads it out, and the other two are from Wellons's 32-bit mixer.
SPREAD, FIRST_MIX, SECOND_MIX = 0x9E3779B9, 0x21F0AAAD, 0x735A2D97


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
    if tensor.device.type == "cpu" and inspectable(tensor) and 2**15 <= tensor.numel() < 2**31:
        return _hashed(draw_seed(generator), tensor.numel()).view(tensor.shape)
    return torch.rand(tensor.shape, generator=generator, dtype=torch.float32, device=generator.device).to(tensor.device)


def _hashed(key: int, count: int) -> Tensor:
    """`kernels.random.uniform` in tensor operations, which use every core; `torch.rand` uses one."""
    low, high, spread = ((value + 2**31) % 2**32 - 2**31 for value in (key, key >> 32, SPREAD))
    x = torch.arange(count, dtype=torch.int32, device="cpu").mul_(spread).add_(low)
    shifted = x >> 16  # PyTorch shifts the sign bit in, so each shift needs a mask
    x.bitwise_xor_(shifted.bitwise_and_(2**16 - 1)).mul_(FIRST_MIX).bitwise_xor_(high)
    x.bitwise_xor_(torch.bitwise_right_shift(x, 15, out=shifted).bitwise_and_(2**17 - 1)).mul_(SECOND_MIX)
    return shifted.view(torch.float32).copy_(x.bitwise_right_shift_(8).bitwise_and_(2**24 - 1)).mul_(2.0**-24)
