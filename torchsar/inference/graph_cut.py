"""The most probable labelling, by graph cuts."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchsarError, require, require_count
from ..lattice import NO_LABEL, Offset, offsets, one_hot
from ..priors import ContrastPotts, LearnedPairwise, Prior
from ..priors.potts import is_plain_potts
from ..result import Result
from .base import Solver
from .min_cut import MinCut, require_submodular


class GraphCut(Solver):
    """Finds the labelling of least energy: exactly for two classes, and by alpha-expansion for more.

    It runs on the CPU only, one image to a thread: tensors on another device are copied there and back. The
    result's probabilities are the indicators of its labels, and have no gradient. It takes `Potts`,
    `ContrastPotts`, and a `LearnedPairwise` that is submodular and has no costs between blocks.

    Args:
        max_cycles: The most times that expansion tries each class. It stops as soon as none lowers the energy.
    """

    exportable = False

    def __init__(self, max_cycles: int = 100) -> None:
        super().__init__()
        require_count("max_cycles", max_cycles)
        self.max_cycles = max_cycles

    def solve(self, energies: Tensor, valid: Tensor, prior: Prior, generator: torch.Generator | None) -> Result:
        from ..kernels.jit import in_parallel

        batch, classes = energies.shape[:2]
        steps, weights, tables = _pair_costs(prior, energies.shape)
        costs, present = _array(energies), valid.cpu().numpy()
        labels = np.empty(present.shape, np.int64)

        def cut(index: int) -> None:
            graph = MinCut.on_grid(weights[index], steps, tables, present[index])
            labels[index], _ = graph(costs[index], self.max_cycles)

        in_parallel(cut, range(batch))
        found = torch.from_numpy(labels).to(energies.device).masked_fill_(~valid, NO_LABEL)
        return Result(found, one_hot(found, classes, energies.dtype).masked_fill_(~valid[:, None], torch.nan))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().to("cpu", torch.promote_types(tensor.dtype, torch.float32)).numpy()


def _pair_costs(prior: Prior, shape: torch.Size) -> tuple[Sequence[Offset], np.ndarray, np.ndarray | int]:
    """The prior as `MinCut.on_grid` takes it: offsets, weights `(B, S, H, W)`, and tables."""
    batch, classes, height, width = shape
    if is_plain_potts(prior):
        steps = offsets(prior.neighbours)
        return steps, np.broadcast_to(_array(prior.beta), (batch, len(steps), height, width)), classes
    if isinstance(prior, ContrastPotts) and type(prior).message is ContrastPotts.message:
        weights = _array(prior.weights)
        require(
            (len(weights), *weights.shape[2:]) == (batch, height, width),
            "the prior was given other images than those of the unary energies; call prior.given again",
        )
        return offsets(prior.neighbours), weights, classes
    if isinstance(prior, LearnedPairwise) and type(prior).message is LearnedPairwise.message:
        prior.check_classes(classes)
        tables = _array(prior.tables)
        require_submodular(tables)
        require(
            not prior.block_tables.any(),
            "GraphCut cannot represent the costs between blocks of a LearnedPairwise prior; "
            "fit it with prior.block_radius=[0,0], or use inference=mean_field",
        )
        return prior.offsets, np.broadcast_to(1.0, (batch, len(tables), height, width)), tables
    raise TorchsarError(
        f"GraphCut cannot write {type(prior).__name__} as costs of pixel pairs; use MeanField (inference=mean_field)"
    )
