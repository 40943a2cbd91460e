"""Graph cuts against PyMaxflow: time, energy and memory."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import maxflow
import numpy as np
import torch
from _report import best_time, data_folder, table, write_page
from maxflow.fastmin import aexpansion_grid
from torch import Tensor

from torchsar import io
from torchsar.gain import median_gain
from torchsar.inference import GraphCut
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.simulate import terrain

BETA = 1.5
LARGE = 2048


def ours(unary: Tensor) -> Tensor:
    return GraphCut()(unary, Potts(BETA)).labels


def peer(unary: Tensor, cycles: int | None = None) -> Callable[[], Tensor]:
    """PyMaxflow, ready to run on arrays in its own layout."""
    arrays = unary.movedim(1, -1).double().contiguous().numpy()

    def one(costs: np.ndarray) -> np.ndarray:
        if costs.shape[-1] > 2:
            return aexpansion_grid(costs, BETA * (1 - np.eye(costs.shape[-1])), max_cycles=cycles)
        graph = maxflow.GraphFloat(costs.size // 2, costs.size)
        nodes = graph.add_grid_nodes(costs.shape[:2])
        graph.add_grid_edges(nodes, BETA, np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]), symmetric=True)
        graph.add_grid_tedges(nodes, costs[..., 1], costs[..., 0])
        graph.maxflow()
        return graph.get_grid_segments(nodes)

    return lambda: torch.from_numpy(np.stack([one(costs) for costs in arrays])).long()


@torch.no_grad()
def energy(unary: Tensor, labels: Tensor) -> Tensor:
    costs = (unary - unary.amin(1, keepdim=True)).double()  # without the constant, which would flatter a ratio
    return costs.gather(1, labels[:, None]).sum((1, 2, 3)) + Potts(BETA).double()(labels)


@torch.no_grad()
def simulated(count: int, size: int, means: list[float]) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    return Gamma(means)(torch.stack([terrain(size, means, 1, generator)[0].pixels for _ in range(count)]))


@torch.no_grad()
def real(means: list[float]) -> Tensor:
    files = sorted((data_folder() / "mstar/test/images").iterdir())[:96:3]
    intensity = torch.stack([io.read(file).intensity() for file in files])
    return Gamma(means)(intensity / median_gain(intensity))


def added_memory(solver: str, unary: np.ndarray) -> float:
    """The rise of this process's peak resident memory during one solve, in MB. Linux only."""

    def status(key: str) -> float:
        return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    costs = torch.from_numpy(unary)
    ours(costs[..., :8, :8])
    run = partial(ours, costs) if solver == "torchsar" else peer(costs, cycles=1)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    run()
    return status("VmHWM") - before


def main() -> None:
    problems = {
        "MSTAR chips, 3 classes": real([1.4, 20, 0.3]),
        "Simulated terrain, 3 classes": simulated(32, 128, [1, 3, 9]),
        "MSTAR chips, 2 classes": real([1.4, 0.3]),
        "Simulated terrain, 2 classes": simulated(32, 128, [1, 3]),
    }
    threads, rows = torch.get_num_threads(), []
    for name, unary in problems.items():
        theirs = peer(unary)
        difference = energy(unary, ours(unary)) / energy(unary, theirs()) - 1
        row = [name, f"{1e3 * (reference := best_time(theirs, 2, warm_up=False)):.0f}"]
        for count in (1, threads):
            torch.set_num_threads(count)
            seconds = best_time(partial(ours, unary), 4, warm_up=False)
            row.append(f"{1e3 * seconds:.0f} ({reference / seconds:.1f}x)")
        rows.append([*row, f"{difference.mean():+.3%}", f"{difference.max():+.3%}"])

    large = simulated(1, LARGE, [1, 3, 9]).numpy()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        solvers = ("torchsar", "PyMaxflow")
        memory = [f"{size:,.0f}" for size in pool.map(added_memory, solvers, [large] * 2)]
    write_page(
        __file__,
        "Graph cuts against PyMaxflow",
        f"Each problem is 32 single-look images of 128 x 128 pixels, with Gamma energies and a 4-neighbour Potts prior "
        f"of beta {BETA}. The chips are DARPA/AFRL's. PyMaxflow {maxflow.__version__} runs `aexpansion_grid` for three "
        "classes and one grid cut for two, on one thread. Both solvers run until no move helps, and both times include "
        "building the graphs. Times are the best of several runs, in milliseconds for the batch.",
        table(
            [
                "Problem",
                "PyMaxflow",
                "torchsar, 1 thread",
                f"torchsar, {threads} threads",
                "Mean energy",
                "Worst energy",
            ],
            rows,
        ),
        "The energy columns give ours relative to PyMaxflow's, image by image, after each pixel's least cost is taken "
        "off. Expansion finds a local minimum, and the two solvers start from different labellings.",
        f"Memory is the rise of the peak resident size while one {LARGE} x {LARGE} image with three classes is solved, "
        "each in a fresh process. PyMaxflow is stopped after its first cycle, which can only lower its figure.",
        table(["", *solvers], [["Memory (MB)", *memory]]),
    )


if __name__ == "__main__":
    main()
