"""Minimum cuts of one graph, in NumPy: the layer between the solvers and the max-flow kernel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import TorchsarError, require, require_count, warn
from ..lattice import Offset, pairs

_MAX_ARCS = 2**32 - 3  # the kernel's indices have 32 bits


class MinCut:
    """Minimises `sum_i costs[x_i, i] + sum_{i~j} w_ij V(x_i, x_j)` on a fixed graph, for any number of `costs`.

    The minimum is exact for two labels. For more it is found by alpha-expansion. Each call starts from the flow
    that the last one left, so it is quick when the costs have changed little. Make one with `on_grid` or
    `on_edges`, and do not share it between threads.
    """

    def __init__(
        self, graph: tuple, shape: tuple[int, ...], margin: int, weights: np.ndarray, tables: np.ndarray
    ) -> None:
        from ..kernels.max_flow import Network

        require(
            0 <= weights.min(initial=0) <= weights.max(initial=0) < np.inf,
            "edge weights must be finite and not negative",
        )
        self.graph, self.shape, self.margin, nodes = graph, shape, margin, math.prod(shape)
        self.weights = np.ascontiguousarray(weights, np.float64).ravel()
        self.tables = np.ascontiguousarray(tables, np.float64)
        require_submodular(self.tables)
        arcs = len(graph) * (nodes + 2 * margin) if margin else 2 * len(self.weights)
        require(arcs <= _MAX_ARCS, f"{nodes:,} nodes are too many for one graph cut; work in tiles (--tile)")
        self.network = Network.empty(nodes + 2 * margin, arcs)
        self.flows = np.full((tables.shape[-1], len(self.weights)), np.nan)

    @classmethod
    def on_grid(
        cls,
        weights: np.ndarray,
        offsets: Sequence[Offset],
        tables: np.ndarray | int = 2,
        valid: np.ndarray | None = None,
    ) -> "MinCut":
        """A pixel grid.

        Args:
            weights: `(S, H, W)`: the weight of the pair `(i, i + offsets[s])` at `i`. Pairs that leave the image
                are ignored.
            offsets: `S` steps `(rows, columns)`, each downwards or to the right along a row.
            tables: `V` for each offset, `(S, K, K)`, or the number of labels for Potts's `[x_i != x_j]`.
            valid: `(H, W)`, false for pixels that link no neighbours.
        """
        require(weights.ndim == 3 and len(weights) == len(offsets) > 0, "give one (H, W) map of weights per offset")
        _, height, width = weights.shape
        interleaved = np.zeros((height, width, len(offsets)))
        present = np.ones((height, width), bool) if valid is None else valid
        require(present.shape == (height, width), f"valid must be {height} x {width}, like the weights")
        steps = []
        for slot, (rows, columns) in enumerate(offsets):
            require((rows, columns) > (0, 0), f"the offset {(rows, columns)} points backwards; give its negative")
            fields: tuple[Any, ...] = present, weights[slot], interleaved[..., slot]
            (here, there), (given, _), (kept, _) = (pairs(field, (rows, columns)) for field in fields)
            kept[:] = given * (here & there)
            steps.append(max(int(rows * width + columns), 1))  # an offset longer than the image has no pairs
        graph = (*steps, *(-step for step in steps))
        return cls(graph, (height, width), max(steps), interleaved, _tables(tables, len(offsets)))

    @classmethod
    def on_edges(cls, nodes: int, edges: np.ndarray, weights: np.ndarray | float, classes: int = 2) -> "MinCut":
        """Any graph, such as that of adjacent regions, with Potts's `V`. `edges` is `(E, 2)`, `weights` `(E,)`."""
        require_count("nodes", nodes)
        edges = np.sort(np.asarray(edges, np.int64).reshape(-1, 2), 1)
        if ((edges < 0) | (edges >= nodes)).any() or (edges[:, 0] == edges[:, 1]).any():
            raise TorchsarError(f"an edge must join two different nodes among 0 to {nodes - 1}")
        require(np.shape(weights) in ((), (len(edges),)), "give one weight, or one for each edge")
        tails, heads = edges.T.ravel(), edges.T[::-1].ravel()  # each edge forwards, then each backwards
        order = np.argsort(tails, kind="stable")
        first = np.searchsorted(tails[order], np.arange(nodes + 1))
        mates = np.argsort(order)[np.roll(np.arange(len(order)), len(edges))][order]
        graph = tuple(part.astype(np.uint32) for part in (first, heads[order], mates))
        forward = order[order < len(edges)]
        return cls(graph, (nodes,), 0, np.broadcast_to(weights, len(edges))[forward], _tables(classes, 1))

    def __call__(self, costs: np.ndarray, max_cycles: int = 100) -> tuple[np.ndarray, float]:
        """The labels and their energy, for costs `(K, H, W)` or `(K, nodes)` in which plus infinity forbids a label.

        Expansion tries every label in turn until none lowers the energy, and warns if `max_cycles` were too few.
        """
        from ..kernels.expansion import expand

        classes = len(self.flows)
        if costs.shape != (classes, *self.shape):
            nodes = " x ".join(map(str, self.shape))
            raise TorchsarError(f"expected costs for {classes} labels at {nodes} nodes, not of shape {costs.shape}")
        flat = np.require(costs, np.float64, ["C", "W"]).reshape(classes, -1)
        require(np.isfinite(flat.min(0)).all(), "every node needs a finite cost, and none may be NaN or minus infinity")
        labels = np.zeros(flat.shape[1] + 2 * self.margin, np.uint32)
        arrays = self.weights, self.tables, flat, labels, self.flows
        energy, settled = expand(self.graph, self.margin, *arrays, self.network, max_cycles * classes)
        if not settled:
            warn(f"alpha-expansion was still improving after {max_cycles} cycle(s); raise max_cycles")
        return labels[self.margin : len(labels) - self.margin].astype(np.int64).reshape(self.shape), energy


def _tables(tables: np.ndarray | int, count: int) -> np.ndarray:
    if np.ndim(tables) == 0:
        require_count("the number of labels", tables)
        return np.tile(1 - np.eye(int(tables)), (count, 1, 1))
    tables = np.asarray(tables)
    require(tables.shape == (count, *2 * tables.shape[-1:]), f"expected {count} square tables, not {tables.shape}")
    return tables


def require_submodular(tables: np.ndarray) -> None:
    """Refuse pair costs `(S, K, K)` for which a move is not a minimum cut."""
    require(np.isfinite(tables).all(), "pair costs must be finite")
    for a in range(tables.shape[-1]):
        excess = tables[:, a, a, None, None] + tables - tables[:, :, a, None] - tables[:, None, a, :]
        if excess.max() > 1e-6 * np.abs(tables).max():  # float32 parameters are rounded
            _, b, c = np.unravel_index(excess.argmax(), excess.shape)
            raise TorchsarError(
                f"the prior is not submodular: V({a},{a}) + V({b},{c}) exceeds V({b},{a}) + V({a},{c}) by "
                f"{excess.max():.3g}, so graph cuts cannot minimise it; use inference=mean_field"
            )
