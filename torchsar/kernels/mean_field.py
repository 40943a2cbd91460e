"""Damped mean field for priors whose message is a correlation, on pixels and on pooled blocks.

Fields have rows of whole lanes inside a border of zeros, so every neighbour is a fixed distance away in memory.
"""

import numpy as np
from numpy import float32

from .categorical import exp2
from .jit import inner, kernel
from .lanes import LOG2_E, WIDTH, Lanes, load, spread, store

Taps = tuple[np.ndarray, np.ndarray]

# Probabilities stop at 2^-60, because products of smaller ones are denormal, and slow.
_LEAST_EXPONENT = -60


def strip_costs(
    energies: np.ndarray, valid: np.ndarray, near: np.ndarray, far: np.ndarray, block: int, steps: int, damping: float
) -> np.ndarray:
    """The energies plus the damped message after the last step, `(K, H, W)` float32.

    Args:
        energies: `(K, H, W)`.
        valid: `(H, W)`, false for no data.
        near: The `(K, K, rows, columns)` kernel that turns probabilities into messages.
        far: The same for the sums of probabilities over blocks. It may be all zero.
        block: The side of the blocks.
        steps: The number of updates.
        damping: The share of the old message that each keeps.
    """
    classes, height, width = energies.shape
    padded = _round_up(width, WIDTH)
    costs, mask = np.zeros((height, classes, padded), float32), np.zeros((height, padded), float32)
    costs[..., :width], mask[:, :width] = energies.transpose(1, 0, 2), valid
    q, near_taps = _field(near * (1 - damping), height, padded)
    blocks = (-(-height // block), _round_up(-(-padded // block), WIDTH)) if far.any() else (0, 0)
    sums, far_taps = _field(far * (1 - damping), *blocks)
    message, coarse = np.zeros_like(costs), np.zeros((classes, blocks[1]), float32)
    wide = np.zeros((classes, max(padded, blocks[1] * block)), float32)  # one row of blocks, pixel by pixel
    scratch = np.zeros((classes + 1, WIDTH), float32)
    for _ in range(steps):
        _update_probabilities(costs, message, mask, q, scratch)
        if coarse.size:
            _pool(q, near.shape[2] // 2, block, sums, far.shape[2] // 2, far.shape[3] // 2, wide)
        _update_message(q, near_taps, sums, far_taps, block, float32(damping), message, coarse, wide)
    message += costs
    return message[..., :width].transpose(1, 0, 2)


def _round_up(size: int, multiple: int) -> int:
    return size + -size % multiple


def _field(weights: np.ndarray, height: int, width: int) -> tuple[np.ndarray, Taps]:
    """A bordered field `(rows, K, columns)` for a kernel, and the kernel as flat offsets and weights `(K, T)`.

    Entries that are zero are dropped, so the cost of the Potts prior grows with K and not with its square.
    """
    classes, _, rows, columns = weights.shape
    field = np.zeros((height + rows - 1, classes, width + columns - 1), float32)
    source, row, column = np.indices(weights.shape[1:]).reshape(3, -1)
    offsets = (row * classes + source) * field.shape[2] + column
    flat = weights.reshape(classes, -1).astype(float32)
    used = np.argsort(flat == 0, axis=1, kind="stable")[:, : np.count_nonzero(flat, axis=1).max()]
    return field, (np.ascontiguousarray(offsets[used]), np.ascontiguousarray(np.take_along_axis(flat, used, 1)))


@kernel
def _update_probabilities(
    costs: np.ndarray, message: np.ndarray, mask: np.ndarray, q: np.ndarray, scratch: np.ndarray
) -> None:
    """`q = mask * softmax(-costs - message)`."""
    height, classes, width = costs.shape
    border = (len(q) - height) // 2
    for y in range(height):
        for x in range(0, width, WIDTH):
            lowest, total = spread(np.inf, float32), spread(0, float32)
            for k in range(classes):
                cost = load(costs, (y, k, x)) + load(message, (y, k, x))
                store(scratch, (k, 0), cost)
                lowest = min(lowest, cost)
            for k in range(classes):
                weight = exp2(max((lowest - load(scratch, (k, 0))) * LOG2_E, _LEAST_EXPONENT))
                store(scratch, (k, 0), weight)
                total = total + weight
            store(scratch, (classes, 0), total)
            for lane in range(WIDTH):
                scratch[classes, lane] = float32(1) / scratch[classes, lane]
            scale = load(scratch, (classes, 0)) * load(mask, (y, x))
            for k in range(classes):
                store(q, (y + border, k, x + border), load(scratch, (k, 0)) * scale)


@kernel
def _pool(q: np.ndarray, border: int, block: int, sums: np.ndarray, top: int, left: int, wide: np.ndarray) -> None:
    """Add up `q` over blocks, into `sums` from row `top` and column `left` on. `wide` is scratch space."""
    height, classes, width = len(q) - 2 * border, q.shape[1], q.shape[2] - 2 * border
    for y in range(0, height, block):
        for k in range(classes):
            for x in range(0, width, WIDTH):
                total = spread(0, float32)
                for row in range(y, min(y + block, height)):
                    total = total + load(q, (row + border, k, x + border))
                store(wide, (k, x), total)
            for column in range((width + block - 1) // block):
                value = float32(0)
                for x in range(column * block, min((column + 1) * block, width)):
                    value += wide[k, np.uintp(x)]
                sums[y // block + top, k, column + left] = value


@inner
def _correlate(field: np.ndarray, start: int, offsets: np.ndarray, weights: np.ndarray, k: int, total: Lanes) -> Lanes:
    """`total` plus the message to class `k`, for the lanes whose window begins at `field[start]`."""
    for tap in range(offsets.shape[1]):
        total = total + load(field, start + offsets[k, tap]) * weights[k, tap]
    return total


@kernel
def _update_message(
    q: np.ndarray,
    near: Taps,
    sums: np.ndarray,
    far: Taps,
    block: int,
    damping: float32,
    message: np.ndarray,
    coarse: np.ndarray,
    wide: np.ndarray,
) -> None:
    """`message = damping * message + near(q) + far(sums)`. `coarse` and `wide` hold one row of blocks."""
    height, classes, width = message.shape
    flat_q, flat_sums = q.ravel(), sums.ravel()
    (near_offsets, near_weights), (far_offsets, far_weights) = near, far
    for y in range(height):
        for k in range(classes):
            if coarse.size and y % block == 0:
                start = y // block * classes * sums.shape[2]
                for x in range(0, coarse.shape[1], WIDTH):
                    total = _correlate(flat_sums, start + x, far_offsets, far_weights, k, spread(0, float32))
                    store(coarse, (k, x), total)
                for lane in range(block):
                    for column in range(coarse.shape[1]):
                        wide[k, np.uintp(column * block + lane)] = coarse[k, column]
            start = y * classes * q.shape[2]
            for x in range(0, width, WIDTH):
                total = load(message, (y, k, x)) * damping + load(wide, (k, x))
                store(message, (y, k, x), _correlate(flat_q, start + x, near_offsets, near_weights, k, total))
