"""Gibbs and Metropolis sweeps.

A sheet of labels is split into four planes, by the parity of row and column. No two pixels of a plane are
neighbours, and each neighbour lies at a fixed distance in the flat array, so a plane is one long vector loop.
"""

import numpy as np
from numpy import float32, int8, int32

from .categorical import draw, exponentiate, propose
from .jit import inner, kernel
from .lanes import WIDTH, Lanes, cast, load, look_up, spread, store, where
from .random import stream, uniforms
from .sheets import count


@inner
def _four(labels: np.ndarray, i: int, around: np.ndarray, n: int) -> tuple[Lanes, ...]:
    a, b, c, d = i + around[n], i + around[n + 1], i + around[n + 2], i + around[n + 3]
    return load(labels, a), load(labels, b), load(labels, c), load(labels, d)


@inner
def _agreeing(four: tuple[Lanes, ...], k: int) -> Lanes:
    a, b, c, d = four
    return cast(cast(a == k, int8) + cast(b == k, int8) + cast(c == k, int8) + cast(d == k, int8), int32)


@inner
def _weights_by_table(
    labels: np.ndarray, evidence: np.ndarray, around: np.ndarray, i: int, powers: np.ndarray, weights: np.ndarray
) -> None:
    """`exp(-U(k)) * exp(beta)^n(k)` from the two factors: no exponential is left to compute."""
    sides = _four(labels, i, around, 0)
    for k in range(len(weights)):
        weight = load(evidence, (k, i)) * look_up(powers, _agreeing(sides, k))
        if len(around) == 8:
            weight = weight * look_up(powers, _agreeing(_four(labels, i, around, 4), k))
        store(weights, (k, 0), weight)


@inner
def _weights_by_energy(
    labels: np.ndarray,
    gaps: np.ndarray,
    around: np.ndarray,
    i: int,
    beta: float,
    temperature: float,
    weights: np.ndarray,
) -> None:
    """`exp(-(U(k) - beta * n(k)) / T)`, scaled so that no `beta` or `T` can make it overflow."""
    lowest = spread(np.inf, float32)
    for k in range(len(weights)):
        agreeing = _agreeing(_four(labels, i, around, 0), k)
        if len(around) == 8:
            agreeing = agreeing + _agreeing(_four(labels, i, around, 4), k)
        energy = load(gaps, (k, i)) - beta * cast(agreeing, float32)
        store(weights, (k, 0), energy)
        lowest = min(lowest, energy)
    exponentiate(weights, lowest, temperature)


@kernel
def sweeps(
    labels: np.ndarray,
    field: np.ndarray,
    tabulated: bool,
    around: np.ndarray,
    beta: float,
    redraw: bool,
    seed: int,
    counts: np.ndarray,
    counted: bool,
    first_sweep: int,
    temperatures: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Update some spans of the planes in order, once per temperature.

    Args:
        labels: `(N,)` the four planes, flat; -1 for no data and in the margins.
        field: `(K, N)` float32 energies `U`, or `exp(-U)` if `tabulated`.
        tabulated: Whether to take the faster way, which needs a temperature of 1 and a moderate `beta`.
        around: `(4, neighbours)` the flat distance from a pixel of each plane to its neighbours.
        beta: The cost of two neighbours that differ.
        redraw: Gibbs if true, and Metropolis if not.
        seed: The seed of the whole run.
        counts: `(K, N)` how often each pixel had each label.
        counted: Whether to add to `counts`.
        first_sweep: The number of sweeps made so far.
        temperatures: One per sweep.
        spans: `(S, 3)` the plane, the start and the stop of each span, whose length is a multiple of `WIDTH`.
    """
    weights, powers = np.empty((len(field), WIDTH), float32), np.empty(8, float32)
    for n in range(8):
        powers[n] = np.exp(beta * n)
    for sweep in range(len(temperatures)):
        key, temperature = stream(seed, first_sweep + sweep), temperatures[sweep]
        proposal_key = stream(key, 0)
        for span in range(len(spans)):
            distances, start, stop = around[spans[span, 0]], spans[span, 1], spans[span, 2]
            for i in range(start, stop, WIDTH):
                if tabulated:
                    _weights_by_table(labels, field, distances, i, powers, weights)
                else:
                    _weights_by_energy(labels, field, distances, i, beta, temperature, weights)
                present = load(labels, i)
                if redraw:
                    chosen = draw(weights, uniforms(key, i))
                else:
                    chosen = propose(weights, cast(present, int32), uniforms(proposal_key, i), uniforms(key, i))
                store(labels, i, where(present < 0, present, cast(chosen, labels.dtype)))
            if counted:
                count(labels, counts, start, stop)
