"""Drawing labels from their energies, one per lane."""

import numpy as np
from numpy import float32, int32

from .jit import inner
from .lanes import LOG2_E, Lanes, cast, load, spread, store, view, where

# Adding this rounds a small float32 to a whole number, and leaves that number plus 127 in its lowest bits.
_ROUNDER = 1.5 * 2**23 + 127


@inner
def exp2(x: Lanes) -> Lanes:
    """`2^x` for float32 `x <= 0`, within 3e-7 of its value, and exactly zero from -127 down."""
    x = max(x, -127)
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    series = 1 + f * (0.69314686 + f * (0.24022238 + f * (0.055508931 + f * (0.0096717072 + f * 0.0013218677))))
    return series * view(view(rounded, int32) << 23, float32)


@inner
def exponentiate(energies: np.ndarray, lowest: Lanes, temperature: float, running: bool) -> None:
    """Turn float32 energies `(K, WIDTH)` into weights `exp(-(energies - lowest) / T)`, or their running sums."""
    scale, total = LOG2_E / temperature, spread(0, float32)
    for k in range(len(energies)):
        weight = exp2((lowest - load(energies, (k, 0))) * scale)
        total = total + weight if running else weight
        store(energies, (k, 0), total)


@inner
def draw(sums: np.ndarray, uniforms: Lanes) -> Lanes:
    """Int32 labels, drawn in proportion to weights whose running sums are `(K, WIDTH)`."""
    threshold, chosen = uniforms * load(sums, (len(sums) - 1, 0)), spread(0, int32)
    for k in range(len(sums) - 1):
        chosen = chosen + cast(load(sums, (k, 0)) <= threshold, int32)
    return chosen


@inner
def propose(weights: np.ndarray, labels: Lanes, proposal: Lanes, acceptance: Lanes) -> Lanes:
    """Int32 labels after one Metropolis proposal each, given the weights `(K, WIDTH)` and two uniform numbers."""
    proposed = cast(proposal * len(weights), int32)
    before = after = spread(0, float32)
    for k in range(len(weights)):
        weight = load(weights, (k, 0))
        before, after = where(labels == k, weight, before), where(proposed == k, weight, after)
    return where(acceptance * before < after, proposed, labels)
