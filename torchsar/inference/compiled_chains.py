"""The samplers' compiled path: lays the chains out for the kernels, and shares the work among threads.

How the work is cut up depends on the sizes alone, and so the result does not depend on the number of threads.
"""

import numpy as np
import torch
from torch import Tensor

from ..kernels.jit import Threads
from ..kernels.random import stream
from ..priors import Potts
from ..randomness import draw_seed
from .schedule import Run, Schedule
from .sheet import BAND_PIXELS, Sheet

# Small lattices are stacked up to this many pixels, which stay in a core's own cache through all their sweeps.
SHEET_PIXELS = 20_000


def run(gaps: Tensor, labels: Tensor, prior: Potts, schedule: Schedule, generator: torch.Generator | None) -> Run:
    """Advance chains `(B, chains, H, W)` under the energies `gaps`, `(B, K, H, W)`."""
    images, chains, height, width = labels.shape
    lattices, classes, seed = images * chains, gaps.shape[1], draw_seed(generator)
    energies, beta = gaps.numpy(), float(prior.beta)
    state = labels.numpy().astype(np.int8 if classes < 128 else np.int32, order="C").reshape(lattices, height, width)
    counts = np.empty((lattices, classes, height, width), np.int32)
    trace = np.empty((lattices, schedule.sweeps if schedule.trace else 0))
    stacked = max(SHEET_PIXELS // ((height + 1) * (width + 2)), 1)

    def advance(first: int, workers: Threads) -> None:
        part = slice(first, min(first + stacked, lattices))
        own_energies = (
            energies[np.arange(part.start, part.stop) // chains] if stacked > 1 else energies[first // chains]
        )
        sheet = Sheet(state[part], own_energies, beta, prior.neighbours, stream(seed, first), workers)
        for index, stage in enumerate(schedule):
            if threads.stopping.is_set():
                return
            (sheet.cluster_sweeps if stage.move == "cluster" else sheet.local_sweeps)(stage)
            if schedule.trace:
                trace[part, index] = sheet.energies()
        state[part], counts[part] = sheet.lattices(sheet.labels), sheet.lattices(sheet.counts)

    firsts = range(0, lattices, stacked)
    with Threads() as threads:
        if len(firsts) < threads.count and height * width >= 2 * BAND_PIXELS:
            for first in firsts:
                advance(first, threads)
        else:
            threads.each(lambda first: advance(first, Threads(1)), firsts)
    by_chain = torch.from_numpy(counts).unflatten(0, (images, chains))
    return Run(
        torch.from_numpy(state).view(labels.shape),
        by_chain.sum(1) if chains > 1 else by_chain[:, 0],
        torch.from_numpy(trace).view(images, chains, -1) if schedule.trace else None,
    )
