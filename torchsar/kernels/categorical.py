"""Drawing many labels at once from their energies.

The sampling kernels work on blocks that fit the first-level cache, one simple loop at a time, so that each
loop vectorises whatever the number of classes. Indices are unsigned, which spares Numba's test for negative ones.
"""

import numpy as np
from numpy import float32, int32, uint64

from .jit import kernel
from .random import uniform

BLOCK = 512


@kernel(fastmath={"contract"})
def exp2(x: float32) -> float32:
    """`2^x` for `x <= 0`, within 3e-7, and exactly zero from -127 down. Unlike the C library's, it vectorises."""
    x = x if x > float32(-127) else float32(-127)
    whole = np.floor(x)
    f = x - whole
    series = float32(0.00901662958) + f * float32(0.00186721029)
    series = float32(0.240164142) + f * (float32(0.0558004885) + f * series)
    series = float32(1) + f * (float32(0.693151364) + f * series)
    return series * int32((int32(whole) + 127) << 23).view(float32)


@kernel(fastmath={"contract"})
def draw(
    energies: np.ndarray, lowest: np.ndarray, size: int, temperature: float, key: int, first: int, chosen: np.ndarray
) -> None:
    """Set `chosen[i]` to `k` with probability proportional to `exp(-energies[k, i] / T)`, for `i < size`.

    Args:
        energies: `(K, BLOCK)` float32. Overwritten.
        lowest: `(BLOCK,)` float32, their minimum over the classes. Overwritten.
        size: How much of the block is in use.
        temperature: `T`.
        key: The stream of random numbers.
        first: The counter, in that stream, of the block's first element.
        chosen: `(BLOCK,)` int32.
    """
    classes, scale = len(energies), float32(np.log2(np.e) / temperature)
    for i in range(uint64(size)):
        energies[0, i] = exp2((lowest[i] - energies[0, i]) * scale)
    for k in range(1, classes):
        for i in range(uint64(size)):
            energies[k, i] = energies[k - 1, i] + exp2((lowest[i] - energies[k, i]) * scale)
    thresholds = lowest
    for i in range(uint64(size)):
        thresholds[i] = uniform(key, uint64(first) + i) * energies[classes - 1, i]
        chosen[i] = energies[0, i] <= thresholds[i]
    for k in range(1, classes - 1):
        for i in range(uint64(size)):
            chosen[i] += energies[k, i] <= thresholds[i]
