"""Preconditioned heavy-ball steps on the discontinuity-adaptive energy; see `despeckling.Relaxation`.

Every inner loop runs over whole rows without a branch or a library call, so that it is vectorised.
"""

import numpy as np

from .jit import kernel

INTERACTIONS = ("linear", "lorentzian", "geman_mcclure", "welsch", "quadratic")
"""The kernel knows an interaction function by its place in this list."""

_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
_SIXTH, _SHRINK, _LIMIT = np.float32(1 / 6), np.float32(1 / 256), np.float32(40)


@kernel(inline="always")
def _exp(x: np.float32) -> np.float32:
    """`exp(x)` as the 256th power of a cubic, in terms of `exp - 1` so that nothing is rounded away."""
    x = min(max(x, -_LIMIT), _LIMIT) * _SHRINK
    excess = x * (_ONE + x * (_HALF + x * _SIXTH))
    for _ in range(8):
        excess += excess + excess * excess
    return excess + _ONE


@kernel(fastmath={"contract"})
def _springs(
    here: np.ndarray,
    there: np.ndarray,
    coupling: np.ndarray,
    interaction: int,
    gamma: np.float32,
    stiffness: np.ndarray,
) -> None:
    """`stiffness = coupling * h(here - there)`."""
    if interaction == 0:
        for i in range(len(here)):
            stiffness[i] = coupling[i] * gamma / (gamma + abs(here[i] - there[i]))
    elif interaction == 3:
        for i in range(len(here)):
            eta = here[i] - there[i]
            stiffness[i] = coupling[i] * _exp(-eta * eta / gamma)
    else:
        for i in range(len(here)):
            eta = here[i] - there[i]
            h = _ONE if interaction == 4 else gamma / (gamma + eta * eta)
            stiffness[i] = coupling[i] * (h * h if interaction == 2 else h)


@kernel(fastmath={"contract"})
def _pull(
    here: np.ndarray, there: np.ndarray, stiffness: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> None:
    """Add a row of springs to the gradient and the curvature of their `here` ends."""
    for i in range(len(here)):
        gradient[i] += stiffness[i] * (here[i] - there[i])
        curvature[i] += stiffness[i]


@kernel(fastmath={"contract"})
def _ratio(field: np.ndarray, observed: np.ndarray, ratio: np.ndarray) -> None:
    for i in range(len(field)):
        ratio[i] = _exp(observed[i] - field[i])


@kernel(fastmath={"contract"})
def _move(
    field: np.ndarray,
    velocity: np.ndarray,
    observed: np.ndarray,
    ratio: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    gaussian: bool,
    caution: np.float32,
) -> None:
    """Add the data term to a row's gradient and curvature, move the row, and clear both."""
    for i in range(len(field)):
        slope = gradient[i] + (field[i] - observed[i] if gaussian else _ONE - ratio[i])
        own = _ONE if gaussian else _HALF * (_ONE + ratio[i])
        total = own + curvature[i]
        root = np.sqrt(own * (total + curvature[i]))
        step = _TWO / (total + root)
        velocity[i] = (step * total - _ONE) * velocity[i] - caution * step * slope
        field[i] += velocity[i]
    gradient[:] = _ZERO
    curvature[:] = _ZERO


@kernel(fastmath={"contract"})
def relax(
    field: np.ndarray,
    velocity: np.ndarray,
    observed: np.ndarray,
    coupling: np.ndarray,
    offsets: np.ndarray,
    interaction: int,
    gamma: np.float32,
    gaussian: bool,
    caution: np.float32,
    steps: int,
) -> None:
    """Take `steps` steps in place, on one band. Arrays and real numbers are float32.

    Args:
        field: `(H, W)` log reflectivity.
        velocity: `(H, W)` the last step.
        observed: `(H, W)` log intensity.
        coupling: `(K, H, W)` `2 lambda w / L` between each pixel and the one at each offset from it.
        offsets: `(K, 2)` rows (0 or 1) and columns.
        interaction: An index into `INTERACTIONS`.
        gamma: The scale of the interaction function.
        gaussian: Whether the data term is Gaussian, not Gamma.
        caution: The share of the ideal step that is taken.
    """
    height, width = field.shape
    # A row can move once its springs to the row below are counted, so only two rows of sums are kept.
    kept = 2
    gradient, curvature = np.zeros((kept, width), np.float32), np.zeros((kept, width), np.float32)
    stiffness, ratio = np.empty(width, np.float32), np.empty(width, np.float32)
    for _ in range(steps):
        for row in range(height):
            top = row % kept
            for k in range(len(offsets)):
                below, shift = row + offsets[k, 0], offsets[k, 1]
                if below >= height or abs(shift) >= width:
                    continue
                a, b, bottom = max(-shift, 0), width - max(shift, 0), below % kept
                c, d = a + shift, b + shift
                here, there = field[row, a:b], field[below, c:d]
                _springs(here, there, coupling[k, row, a:b], interaction, gamma, stiffness)
                _pull(here, there, stiffness, gradient[top, a:b], curvature[top, a:b])
                _pull(there, here, stiffness, gradient[bottom, c:d], curvature[bottom, c:d])
            _ratio(field[row], observed[row], ratio)
            _move(field[row], velocity[row], observed[row], ratio, gradient[top], curvature[top], gaussian, caution)
