"""Counter-based random numbers: a draw is a hash of where and when it is made.

There is no state to share, so loops vectorise and results do not depend on how threads split the work:

    key = stream(seed, sweep)
    for pixel in range(pixels):
        u = uniform(key, pixel)
"""

import numpy as np
from numpy import float32, int32, uint32, uint64

from ..randomness import FIRST_MIX, SECOND_MIX, SPREAD
from .jit import inner, kernel
from .lanes import Lanes, cast, numbered


@kernel
def stream(seed: int, index: int) -> np.int64:
    """The key of a seed's `index`-th stream, by SplitMix64. A key can be the seed of further streams."""
    x = uint64(seed) + (uint64(index) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64(x ^ (x >> uint64(31)))


@kernel
def uniform(key: int, counter: int) -> float32:
    """The `counter`-th number of a stream: a float32 in [0, 1), with 24 random bits. Counters wrap at 2^32."""
    # Numba's operators would widen to 64 bits, and halve the vectors.
    x = np.add(np.multiply(uint32(counter), uint32(SPREAD)), uint32(key))
    x = np.multiply(np.bitwise_xor(x, np.right_shift(x, uint32(16))), uint32(FIRST_MIX))
    x = np.bitwise_xor(x, uint32(key >> 32))
    x = np.multiply(np.bitwise_xor(x, np.right_shift(x, uint32(15))), uint32(SECOND_MIX))
    return float32(int32(np.right_shift(x, uint32(8)))) * float32(2.0**-24)


@inner
def uniforms(key: int, counter: int) -> Lanes:
    """`uniform` for `counter` and those that follow it, one per lane."""
    x = numbered(int32) * SPREAD + (counter * SPREAD + key)
    x = ((x ^ (x >> 16)) * FIRST_MIX) ^ (key >> 32)
    x = (x ^ (x >> 15)) * SECOND_MIX
    return cast(x >> 8, float32) * 2.0**-24
