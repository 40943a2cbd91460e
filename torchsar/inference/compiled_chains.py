"""The samplers' compiled path: stacks the chains into sheets, and shares the work among threads.

How the work is cut up depends on the sizes alone, and so the result does not depend on the number of threads.
"""

import numpy as np
import torch
from torch import Tensor

from ..kernels.jit import Threads, stop_spinning
from ..kernels.random import stream
from ..kernels.sheets import summarise
from ..priors import Potts
from ..randomness import CommonNumbers, draw_seed
from ..result import Result
from .schedule import Run, Schedule
from .sheet import Sheet, short_runs

# Small lattices are stacked up to this many pixels, which stay in a core's own cache through all their sweeps.
_SHEET_PIXELS = 20_000


def run(gaps: Tensor, labels: Tensor, prior: Potts, schedule: Schedule, generator: torch.Generator | None) -> Run:
    """Advance chains `(B, chains, H, W)` under the energies `gaps`, `(B, K, H, W)`."""
    images, chains, height, width = labels.shape
    lattices, classes, seed = images * chains, gaps.shape[1], draw_seed(generator)
    energies, beta = gaps.contiguous().numpy(), float(prior.beta)
    state = labels.numpy().astype(np.int8 if classes < 128 else np.int32, order="C").reshape(lattices, height, width)
    counts = np.empty((lattices, classes, height, width), np.float32)  # they become the frequencies
    modes = np.empty((images, height * width), np.int64)
    trace = np.empty((lattices, schedule.sweeps if schedule.trace else 0))
    stacked = max(_SHEET_PIXELS // ((height + 1) * (width + 2)), 1)
    group = chains if isinstance(generator, CommonNumbers) else lattices  # groups of lattices get the same numbers
    short_run = short_runs(schedule, height * width, beta, prior.neighbours)

    def advance(first: int, workers: Threads) -> None:
        part = slice(first, min(first + stacked, first - first % group + group))
        own, key = np.arange(part.start, part.stop) // chains, stream(seed, first % group)
        if short_run:
            short_run(key, state[part], energies, own, counts[part], modes[part] if chains == 1 else modes[:0])
            return
        sheet = Sheet(state[part], energies[own if stacked > 1 else own[0]], beta, prior.neighbours, key, workers)
        if schedule.smooth:
            sheet.smooth()
        for index, stage in enumerate(schedule):
            if threads.stopping.is_set():
                return
            (sheet.sweep_clusters if stage.move == "cluster" else sheet.sweep_pixels)(stage)
            if schedule.trace:
                trace[part, index] = sheet.energies()
        state[part] = sheet.lattices(sheet.labels)
        workers.each(lambda k: np.copyto(counts[part, k], sheet.lattices(sheet.counts[k]), "unsafe"), range(classes))

    stop_spinning(gaps)
    with Threads() as threads:
        firsts = [start + first for start in range(0, lattices, group) for first in range(0, group, stacked)]
        if len(firsts) < threads.count and Sheet.worth_sharing(height * width, schedule.moves):
            for first in firsts:
                advance(first, threads)
        else:
            threads.each(lambda first: advance(first, Threads(1)), firsts)
        shares = (counts.reshape(images, chains, -1).sum(1) if chains > 1 else counts).reshape(images, classes, -1)
        if chains > 1 or not short_run:
            threads.each(
                lambda n, at: summarise(shares[n], chains * schedule.samples, modes[n], at, at + _SHEET_PIXELS),
                range(images),
                range(0, height * width, _SHEET_PIXELS),
            )
    result = Result(*(torch.from_numpy(field).unflatten(-1, (height, width)) for field in (modes, shares)))
    result.trace = torch.from_numpy(trace).view(images, chains, -1) if schedule.trace else None
    return Run(torch.from_numpy(state).view(labels.shape), result)
