"""A whole short run of Gibbs or Metropolis sweeps in one call.

It takes the steps of `inference.sheet.Sheet`, and gives the same labels. On chips, Python between those steps
would cost as much as the sweeps, and the threads would wait for each other's turn at it.
"""

import numpy as np

from . import local_sweeps, sheets
from .jit import inner, kernel


@inner
def _copy(source: np.ndarray, top: int, target: np.ndarray, target_top: int, height: int, width: int) -> None:
    for y in range(height):
        row, copy = source[top + y], target[target_top + y]
        for x in range(width):
            copy[x] = row[x]


@kernel
def run(
    labels: np.ndarray,
    energies: np.ndarray,
    images: np.ndarray,
    counts: np.ndarray,
    modes: np.ndarray,
    layout: sheets.Layout,
    limit: float,
    powers: np.ndarray,
    seed: int,
    proposal_seed: int | None,
    sweeps: int,
    burn_in: int,
) -> None:
    """Advance the lattices of one sheet at temperature 1, by at most 255 counted sweeps.

    Args:
        labels: `(n, H, W)`, changed in place.
        energies: `(B, K, H, W)` float32.
        images: `(n,)`, the place in `energies` of each lattice.
        counts: `(n, K, H, W)`, filled with how often each pixel had each label.
        modes: `(n, H * W)` for `sheets.summarise`, which turns the counts into frequencies; or empty, to keep them.
        layout: That of the sheet.
        limit: As in `sheets.smooth`; negative to start from the labels as they are.
        powers, seed, proposal_seed: As in `local_sweeps.sweeps`.
        sweeps, burn_in: The number of all sweeps, and of the first ones, which are not counted.
    """
    (count, classes, height, width), rows, columns = counts.shape, layout.rows, layout.columns
    sheet, gaps = np.full((rows, columns), -1, labels.dtype), np.zeros((classes, rows, columns), np.float32)
    tops, spans = layout.edges // columns, layout.spans.reshape(-1, 3)
    for n in range(count):
        _copy(labels[n], 0, sheet, tops[n], height, width)
        for k in range(classes):
            _copy(energies[images[n], k], 0, gaps[k], tops[n], height, width)
    for band in range(len(layout.cuts) - 1 if limit >= 0 else 0):
        start, stop = layout.cuts[band], layout.cuts[band + 1]
        sheets.smooth(sheet.ravel(), gaps.reshape(classes, -1), columns, limit, start, stop)

    field = np.empty((classes, 4, rows // 2, columns // 2), np.float32)
    planes, tally = np.empty(field.shape[1:], labels.dtype), np.zeros(field.shape, np.uint8)
    sheets.split(sheet, planes)
    for k in range(classes):
        sheets.split(gaps[k], field[k])
        local_sweeps.arrange(spans, True, field[k].ravel())
    fixed = planes.ravel(), field.reshape(classes, -1), powers, layout.around, 0.0, seed, proposal_seed
    for counted, first, last in ((False, 0, burn_in), (True, burn_in, sweeps)):
        local_sweeps.sweeps(*fixed, tally.reshape(classes, -1), counted, first, np.ones(last - first), spans)

    sheets.merge(planes, sheet, False)
    for n in range(count):
        _copy(sheet, tops[n], labels[n], 0, height, width)
    merged = np.zeros((rows, columns), np.uint8)
    for k in range(classes):
        sheets.merge(tally[k], merged, False)
        for n in range(count):
            _copy(merged, tops[n], counts[n, k], 0, height, width)
    for n in range(len(modes)):
        sheets.summarise(counts[n].reshape(classes, -1), sweeps - burn_in, modes[n], 0, height * width)
