"""The most probable labelling, by graph cuts."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchsarError, require, require_count
from ..lattice import NO_LABEL, Offset, offsets, one_hot, pairs
from ..priors import ContrastPotts, Potts, Prior
from ..result import Result
from .base import Solver
from .min_cut import MinCut


class GraphCut(Solver):
    """Finds the labelling of least energy: exactly for two classes, and by alpha-expansion for more.

    It runs on the CPU only, one image to a thread: tensors on another device are copied there and back. The
    result's probabilities are the indicators of its labels, and have no gradient.

    Args:
        max_cycles: The most times that expansion tries each class. It stops as soon as none lowers the energy.
    """

    exportable = False

    def __init__(self, max_cycles: int = 100) -> None:
        super().__init__()
        require_count("max_cycles", max_cycles)
        self.max_cycles = max_cycles

    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        batch, classes = energies.shape[:2]
        steps, weights, tables = _pair_costs(prior, energies.shape)
        costs, present = _array(energies), valid.cpu().numpy()
        labels = np.empty(present.shape, np.int64)

        def cut(index: int) -> None:
            linked = weights[index] if present[index].all() else _linked(weights[index], steps, present[index])
            labels[index] = MinCut.on_grid(linked, steps, tables)(costs[index], self.max_cycles)

        with ThreadPoolExecutor(min(torch.get_num_threads(), batch)) as pool:
            list(pool.map(cut, range(batch)))
        found = torch.from_numpy(labels).to(energies.device).masked_fill_(~valid, NO_LABEL)
        return Result(found, one_hot(found, classes, energies.dtype).masked_fill_(~valid[:, None], torch.nan))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().to("cpu", torch.promote_types(tensor.dtype, torch.float32)).numpy()


def _pair_costs(prior: Prior, shape: torch.Size) -> tuple[Sequence[Offset], np.ndarray, np.ndarray | int]:
    """The prior as `MinCut.on_grid` takes it: offsets, weights `(B, S, H, W)`, and tables."""
    batch, classes, height, width = shape
    # A subclass with a message of its own is another energy.
    if isinstance(prior, Potts) and type(prior).message is Potts.message:
        steps = offsets(prior.neighbours)
        return steps, np.broadcast_to(_array(prior.beta), (batch, len(steps), height, width)), classes
    if isinstance(prior, ContrastPotts) and type(prior).message is ContrastPotts.message:
        weights = _array(prior.weights)
        require(
            (len(weights), *weights.shape[2:]) == (batch, height, width),
            "the prior was given other images than those of the unary energies; call prior.given again",
        )
        return offsets(prior.neighbours), weights, classes
    raise TorchsarError(
        f"GraphCut cannot write {type(prior).__name__} as costs of pixel pairs; use MeanField (inference=mean_field)"
    )


def _linked(weights: np.ndarray, steps: Sequence[Offset], valid: np.ndarray) -> np.ndarray:
    """The weights `(S, H, W)` without the pairs that touch no data."""
    linked, mask = torch.tensor(weights), torch.from_numpy(valid)
    for weight, step in zip(linked, steps, strict=True):
        pairs(weight, step)[0].mul_(torch.logical_and(*pairs(mask, step)))
    return linked.numpy()
