"""Random numbers from an explicit generator, wherever it lives. PyTorch's global generator is never used."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .component import inspectable

# For hashing a counter: the golden ratio spreads it out, and the other two are from Wellons's 32-bit mixer.
SPREAD, FIRST_MIX, SECOND_MIX = 0x9E3779B9, 0x21F0AAAD, 0x735A2D97
_STREAMS = 8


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


def uniform_like(tensor: Tensor, generator: torch.Generator | None) -> Tensor:
    """Float32 numbers in [0, 1), with the tensor's shape and device."""
    generator = own_generator(generator)
    if tensor.device == generator.device and not (tensor.is_cpu and 2**15 <= tensor.numel() < 2**31):
        return torch.rand(tensor.shape, generator=generator, dtype=torch.float32, device=generator.device)
    key = draw_seed(generator) if inspectable(tensor) else 0
    start = _signed(key * pow(SPREAD, -1, 2**32))
    return _as_uniform(_hashed(start, _signed(key >> 32), [tensor.numel()], tensor.device)).view(tensor.shape)


class CommonNumbers(torch.Generator):
    """A generator from which every image of a batch gets the numbers that it would get alone."""


@contextmanager
def common_numbers(generator: torch.Generator | None) -> Iterator[torch.Generator | None]:
    """The generator as `CommonNumbers`. It has moved on afterwards, as if it had been used itself."""
    if generator is None:  # nothing can be repeated then, and an export cannot make a generator
        yield None
        return
    common = CommonNumbers(generator.device)
    common.set_state(generator.get_state())
    yield common
    generator.set_state(common.get_state())


class Noise(NamedTuple):
    """Random numbers as a hash of their place, which any device computes alike and `torch.compile` can fuse.

    Attributes:
        keys: The two halves of each stream's key, as int32 scalars on the CPU. A kernel takes those with no copy.
        common: Whether the images of a batch share their numbers.
    """

    keys: Tensor
    common: bool

    def uniform(self, like: Tensor, stream: int, first: int | None = None) -> Tensor:
        """Float32 numbers in [0, 1) for a batch `(B, ...)`, or only the `first` of them along its last axis.

        Each of `_STREAMS` streams has other numbers.
        """
        return _as_uniform(self._bits(like, stream, first))

    def below(self, like: Tensor, stream: int, chance: Tensor) -> Tensor:
        """Int32 numbers that are 1 with this chance, and otherwise 0."""
        limit = ((chance * 2**24).round().int() - 2**23).clamp_max(2**23 - 1) * 2**8
        return self._bits(like, stream).lt_(limit)

    def _bits(self, like: Tensor, stream: int, first: int | None = None) -> Tensor:
        shape = (1, *like.shape[1:]) if self.common else like.shape
        return _hashed(self.keys[stream, 0], self.keys[stream, 1], shape, like.device, first)


def noises(like: Tensor, generator: torch.Generator | None) -> Iterator[Noise]:
    """One independent `Noise` after the other, for tensors like this one."""
    source = np.random.default_rng(draw_seed(generator) if inspectable(like) else 0)
    common = isinstance(generator, CommonNumbers)
    while True:
        for keys in torch.from_numpy(source.integers(-(2**31), 2**31, (32, _STREAMS, 2), np.int32)):
            yield Noise(keys, common)


def _signed(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31


def _hashed(
    start: int | Tensor, high: int | Tensor, shape: Sequence[int], device: torch.device, first: int | None = None
) -> Tensor:
    """The bits of `kernels.random.uniform` in tensor operations, which use every core; `torch.rand` uses one.

    The key's low half is `start * SPREAD`. Were the places multiplied first, `torch.compile` would make that product
    part of a C++ index, whose overflow is undefined.
    """
    rows = torch.arange(math.prod(shape[:-1]), dtype=torch.int32, device=device).view(*shape[:-1], 1)
    columns = torch.arange(first or shape[-1], dtype=torch.int32, device=device).add_(start)
    x = torch.add(columns, rows, alpha=shape[-1]).mul_(_signed(SPREAD))
    # PyTorch shifts the sign bit in, so each shift needs a mask.
    x.bitwise_xor_((x >> 16).bitwise_and_(2**16 - 1)).mul_(FIRST_MIX).bitwise_xor_(high)
    return x.bitwise_xor_((x >> 15).bitwise_and_(2**17 - 1)).mul_(SECOND_MIX)


def _as_uniform(bits: Tensor) -> Tensor:
    return bits.bitwise_right_shift_(8).bitwise_and_(2**24 - 1).float().mul_(2.0**-24)
