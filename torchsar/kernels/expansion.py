"""Alpha-expansion: labelling by a series of minimum cuts, in each of which any node may switch to one label.

Boykov, Veksler and Zabih, "Fast approximate energy minimization via graph cuts" (2001), on the graph of Kolmogorov
and Zabih, "What energy functions can be minimized via graph cuts?" (2004), which needs no extra nodes.
"""

from typing import Any

import numpy as np
from numba import uint32

from .max_flow import SOURCE, Network, bare_kernel, degree, follow, max_flow

# A move that gains less than this share of the largest weight is rounding, and taking it could loop for ever.
_TOLERANCE = 1e-10


@bare_kernel
def expand(
    graph: Any,
    margin: int,
    weights: np.ndarray,
    tables: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    flows: np.ndarray,
    network: Network,
    max_moves: int,
) -> tuple[float, bool]:
    """Lower `sum_i costs[x_i, i] + sum_{i<j} weights[edge] * tables[slot, x_i, x_j]`.

    Args:
        graph: See `max_flow`.
        margin: The unused nodes before the first and after the last, on which a grid's outer arcs end.
        weights: `(E,)`, in the order of the arcs that lead to a higher node.
        tables: `(S, K, K)`: one per step of a grid, or one for all edges.
        costs: `(K, N)`. Plus infinity forbids a label, and each node has one that is allowed.
        labels: `(N + 2 margin,)`, the output.
        flows: `(K, E)`: what each label's last move left of each edge, NaN before the first. The next move to that
            label starts from there, in this call or a later one.
        network: Working space.
        max_moves: Stop after this many cuts.

    Returns:
        The energy reached, and whether no move lowers it more.
    """
    classes, count = costs.shape
    for index in range(count):
        label = 0
        while label + 1 < classes and costs[label, index] == np.inf:
            label += 1
        labels[uint32(index + margin)] = label
    largest = 0.0
    for weight in weights:
        largest = max(largest, weight)

    # The start is as much of label 0 as there can be. With two labels, one move reaches every labelling from it.
    label, settled = 0, 1
    for _ in range(max_moves):
        if settled == classes:
            break
        label = (label + 1) % classes
        _build_move(graph, margin, weights, tables, costs, labels, label, flows[label], network)
        gain = max_flow(graph, network)
        _keep_flow(graph, margin, count, network.residual, flows[label])
        settled += 1
        if gain > _TOLERANCE * largest:
            for node in range(len(labels)):
                labels[node] = label if network.tree[node] == SOURCE else labels[node]
            if classes > 2:
                settled = 1
    return _energy(graph, margin, weights, tables, costs, labels), settled == classes


@bare_kernel
def _energy(
    graph: Any, margin: int, weights: np.ndarray, tables: np.ndarray, costs: np.ndarray, labels: np.ndarray
) -> float:
    edge, energy = 0, 0.0
    for index in range(costs.shape[1]):
        node = uint32(index + margin)
        own = costs[labels[node], index]
        for slot in range(degree(graph, node)):
            _, other, _ = follow(graph, node, slot)
            if other > node:
                own += weights[uint32(edge)] * tables[uint32(min(slot, len(tables) - 1)), labels[node], labels[other]]
                edge += 1
        energy += own
    return energy


@bare_kernel
def _build_move(
    graph: Any,
    margin: int,
    weights: np.ndarray,
    tables: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    label: int,
    flow: np.ndarray,
    network: Network,
) -> None:
    """Set the capacities so that the source side of a minimum cut is the best set of nodes to switch to `label`."""
    residual, excess, new = network.residual, network.excess, uint32(label)
    excess[:] = 0
    edge = 0
    for index in range(costs.shape[1]):
        node = uint32(index + margin)
        mine = labels[node]
        saving = excess[node] + (costs[mine, index] - costs[new, index])
        for slot in range(degree(graph, node)):
            arc, other, reverse = follow(graph, node, slot)
            if other < node:
                continue
            kind, theirs, weight = uint32(min(slot, len(tables) - 1)), labels[other], weights[uint32(edge)]
            stay = tables[kind, mine, theirs]
            alone, both = weight * (tables[kind, new, theirs] - stay), weight * (tables[kind, new, new] - stay)
            capacity = max(alone + weight * (tables[kind, mine, new] - stay) - both, 0.0)
            # Any split of the capacity between the two arcs gives the same cut, if the excesses make up for it.
            kept = flow[uint32(edge)]
            forward = min(kept, capacity) if kept >= 0 else capacity / 2
            residual[arc], residual[reverse] = forward, capacity - forward
            saving -= alone - forward
            excess[other] -= both - (alone - forward)
            edge += 1
        excess[node] = saving


@bare_kernel
def _keep_flow(graph: Any, margin: int, count: int, residual: np.ndarray, flow: np.ndarray) -> None:
    edge = 0
    for index in range(count):
        node = uint32(index + margin)
        for slot in range(degree(graph, node)):
            arc, other, _ = follow(graph, node, slot)
            if other > node:
                flow[uint32(edge)] = residual[arc]
                edge += 1
