"""Gibbs and Metropolis sweeps.

A sheet of labels is split into four planes, by the parity of row and column. No two pixels of a plane are
neighbours, and each neighbour lies at a fixed distance in the flat array, so a plane is one long vector loop.
"""

import numpy as np
from numpy import float32, int8

from .categorical import draw, exp2, exponentiate, propose
from .jit import inner, kernel
from .lanes import LOG2_E, WIDTH, Lanes, cast, load, spread, store, where
from .random import stream, uniforms
from .sheets import count
from .shuffles import collect, deal, look_up


@kernel
def arrange(spans: np.ndarray, evidence: bool, gaps: np.ndarray) -> None:
    """Put one class's flat planes of energies in the order of `deal`, and as `exp(-U)` if `evidence`. In place."""
    for span in spans:
        for i in range(span[1], span[2], WIDTH):
            energy = deal(load(gaps, i))
            store(gaps, i, exp2(energy * -LOG2_E) if evidence else energy)


@inner
def _first_four(steps: np.ndarray) -> tuple[int, ...]:
    return steps[0], steps[1], steps[2], steps[3]  # a tuple stays in registers


@inner
def _four(labels: np.ndarray, i: int, steps: tuple[int, ...]) -> tuple[Lanes, ...]:
    a, b, c, d = steps
    return load(labels, i + a), load(labels, i + b), load(labels, i + c), load(labels, i + d)


@inner
def _agreeing(four: tuple[Lanes, ...], k: int) -> Lanes:
    a, b, c, d = four
    return deal(cast(a == k, int8) + cast(b == k, int8) + cast(c == k, int8) + cast(d == k, int8))


@kernel
def sweeps(
    labels: np.ndarray,
    field: np.ndarray,
    powers: np.ndarray | None,
    around: np.ndarray,
    beta: float,
    seed: int,
    proposal_seed: int | None,
    counts: np.ndarray,
    counted: bool,
    first_sweep: int,
    temperatures: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Update some spans of the planes in order, once per temperature. Numba compiles only the branches in use.

    Args:
        labels: `(N,)` the four planes, flat; -1 for no data and in the margins.
        field: `(K, N)` float32, from `arrange`: `exp(-U)` if there are `powers`, and otherwise `U`.
        powers: `(8,)` float32 `exp(beta * n)`, which leaves no exponential to compute; or None, which suits
            any `beta` and temperature.
        around: `(4, neighbours)` the flat step from a pixel of each plane to its neighbours, the sides first.
        beta: The cost of two neighbours that differ.
        seed: The seed of the whole run.
        proposal_seed: A second one for Metropolis, or None for Gibbs.
        counts: `(K, N)` how often each pixel had each label.
        counted: Whether to add to `counts`.
        first_sweep: The number of sweeps made so far.
        temperatures: One per sweep.
        spans: `(S, 3)` the plane, the start and the stop of each span, whose length is a multiple of `WIDTH`.
    """
    weights, eight, gibbs = np.empty((len(field), WIDTH), float32), around.shape[1] == 8, proposal_seed is None
    for sweep in range(len(temperatures)):
        key = stream(seed, first_sweep + sweep)
        for span in range(len(spans)):
            steps, start, stop = around[spans[span, 0]], spans[span, 1], spans[span, 2]
            to_sides, to_corners = _first_four(steps), _first_four(steps[-4:])
            for i in range(start, stop, WIDTH):
                sides = _four(labels, i, to_sides)
                if powers is None:
                    lowest = spread(np.inf, float32)
                    for k in range(len(field)):
                        agreeing = _agreeing(sides, k)
                        if eight:
                            agreeing = agreeing + _agreeing(_four(labels, i, to_corners), k)
                        energy = load(field, (k, i)) - beta * cast(agreeing, float32)
                        store(weights, (k, 0), energy)
                        lowest = min(lowest, energy)
                    exponentiate(weights, lowest, temperatures[sweep], gibbs)
                else:
                    total = spread(0, float32)
                    for k in range(len(field)):
                        factor = look_up(powers, _agreeing(sides, k))
                        if eight:
                            factor = factor * look_up(powers, _agreeing(_four(labels, i, to_corners), k))
                        total = total + factor * load(field, (k, i)) if gibbs else factor * load(field, (k, i))
                        store(weights, (k, 0), total)
                present = load(labels, i)
                if proposal_seed is None:
                    chosen = draw(weights, uniforms(key, i))
                else:
                    proposal = uniforms(stream(proposal_seed, first_sweep + sweep), i)
                    chosen = propose(weights, deal(present), proposal, uniforms(key, i))
                store(labels, i, where(present < 0, present, collect(chosen, labels.dtype)))
            if counted:
                count(labels, counts, start, stop)
