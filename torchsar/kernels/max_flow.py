"""Maximum flow by two search trees that are repaired, not rebuilt, after each augmentation.

Written from the description in Boykov and Kolmogorov, "An experimental comparison of min-cut/max-flow algorithms
for energy minimization in vision" (2004).

A graph is one of two tuples, and the code is compiled for each. A grid is its steps in the flattened image,
followed by their negatives, so no arc is stored. Any other graph is `(first, head, mate)`: node `i` owns the arcs
`first[i]:first[i + 1]`. Indices are unsigned, which spares Numba the test for a negative index at every access.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, types, uint32
from numba.extending import overload

from .jit import kernel

SINK, FREE, SOURCE = -1, 0, 1
_ROOT: Any = np.uint32(2**32 - 1)  # parents that are no node
_ORPHAN: Any = np.uint32(2**32 - 2)

# These functions allocate nothing. Without the runtime, passing them arrays costs no reference counting.
_BARE: Any = {"_nrt": False}
bare_kernel = kernel(**_BARE)


class Network(NamedTuple):
    """A residual network and its search trees. `residual` has one entry per arc, the others one per node."""

    residual: np.ndarray
    excess: np.ndarray  # what is left of the arc from the source if positive, and to the sink if negative
    tree: np.ndarray  # SOURCE, SINK or FREE
    parent: np.ndarray
    link: np.ndarray  # the arc to the parent
    depth: np.ndarray  # the distance to the root, as of the augmentation counted in `checked`
    checked: np.ndarray
    active: np.ndarray
    queue: np.ndarray  # a ring of the active nodes
    orphans: np.ndarray

    @classmethod
    def empty(cls, nodes: int, arcs: int) -> "Network":
        """A network with no capacity anywhere."""
        kinds = (np.float64, np.int8, np.uint32, np.uint32, np.int32, np.int64, np.bool_, np.uint32, np.uint32)
        return cls(np.zeros(arcs), *(np.zeros(nodes + 1, kind) for kind in kinds))


def degree(graph: Any, node: Any) -> int:
    """The number of arcs that leave a node."""
    raise NotImplementedError("only for compiled code")


def follow(graph: Any, node: Any, slot: int) -> tuple[int, int, int]:
    """A node's arc number `slot`: the arc, the node at its far end, and the arc that comes back."""
    raise NotImplementedError("only for compiled code")


def mate(graph: Any, arc: int, head: int) -> int:
    """The arc that comes back from `head`, the far end of `arc`."""
    raise NotImplementedError("only for compiled code")


def _is_grid(graph: Any) -> bool:
    return isinstance(graph[0], types.Integer)


@overload(degree, jit_options=_BARE)
def _degree(graph, node):  # type: ignore[no-untyped-def]
    if _is_grid(graph):
        return lambda graph, node: len(graph)
    return lambda graph, node: np.int64(graph[0][node + 1] - graph[0][node])


@overload(follow, jit_options=_BARE)
def _follow(graph, node, slot):  # type: ignore[no-untyped-def]
    def on_grid(graph, node, slot):  # type: ignore[no-untyped-def]
        count, head = len(graph), node + graph[slot]
        return uint32(node * count + slot), uint32(head), uint32(head * count + (slot + count // 2) % count)

    def listed(graph, node, slot):  # type: ignore[no-untyped-def]
        arc = uint32(graph[0][node] + slot)
        return arc, graph[1][arc], graph[2][arc]

    return on_grid if _is_grid(graph) else listed


@overload(mate, jit_options=_BARE)
def _mate(graph, arc, head):  # type: ignore[no-untyped-def]
    if _is_grid(graph):
        return lambda graph, arc, head: uint32(head * len(graph) + (arc + len(graph) // 2) % len(graph))
    return lambda graph, arc, head: graph[2][arc]


@bare_kernel
def max_flow(graph: Any, network: Network) -> float:
    """Push all the flow that fits, starting from whatever flow `network` holds.

    Afterwards `network.tree == SOURCE` marks the smallest source side of a minimum cut. Returns the excess that
    could not reach the sink.
    """
    residual, excess, tree, parent, link, depth, checked, active, queue, _ = network
    size = len(queue)
    _push_to_neighbours(graph, residual, excess)

    front = back = clock = 0
    for index in range(size):
        side = (excess[index] > 0) - (excess[index] < 0)
        tree[index], parent[index], depth[index], checked[index] = side, _ROOT, 1, 0
        # The cut is found once the source's tree cannot grow, so the sink's roots need not be visited.
        active[index] = side == SOURCE
        queue[uint32(back)] = index
        back += side == SOURCE

    while front != back:
        node = queue[uint32(front)]
        side = tree[node]
        bridge = -1
        if side != FREE:
            for slot in range(degree(graph, node)):
                arc, other, reverse = follow(graph, node, slot)
                if tree[other] == side or residual[arc if side == SOURCE else reverse] <= 0:
                    continue
                if tree[other] != FREE:
                    bridge = slot
                    break
                tree[other], parent[other], link[other] = side, node, reverse
                depth[other], checked[other] = depth[node] + 1, checked[node]
                back = _activate(other, active, queue, back)
        if bridge < 0:
            active[node] = False
            front = front + 1 if front + 1 < size else 0
            continue
        arc, other, reverse = follow(graph, node, bridge)
        if side == SINK:
            node, other, arc, reverse = other, node, reverse, arc
        clock += 1
        back = _adopt(graph, network, _augment(graph, network, node, other, arc, reverse), clock, back)

    left = 0.0
    for index in range(size):
        left += max(excess[index], 0.0)
    return left


@bare_kernel
def _push_to_neighbours(graph: Any, residual: np.ndarray, excess: np.ndarray) -> None:
    """Saturate the paths of one arc. Under speckle they carry most of the flow, and they need no tree."""
    for node in range(len(excess)):
        left = excess[node]
        if left > 0:
            for slot in range(degree(graph, node)):
                arc, other, reverse = follow(graph, node, slot)
                flow = max(min(left, -excess[other], residual[arc]), 0.0)
                residual[arc] -= flow
                residual[reverse] += flow
                excess[other] += flow
                left -= flow
            excess[node] = left


@bare_kernel
def _activate(node: int, active: np.ndarray, queue: np.ndarray, back: int) -> int:
    if active[node]:
        return back
    active[node] = True
    queue[uint32(back)] = node
    return back + 1 if back + 1 < len(queue) else 0


@njit(inline="always")
def _augment(graph: Any, network: Network, tail: int, head: int, bridge: int, reverse: int) -> int:
    """Saturate the path through the arc that joins the trees. Returns the number of nodes that lost their parent."""
    residual, excess, _, parent, link, _, _, _, _, orphans = network
    flow = residual[bridge]
    node = tail
    while parent[node] != _ROOT:
        flow = min(flow, residual[mate(graph, link[node], parent[node])])
        node = parent[node]
    flow = min(flow, excess[node])
    node = head
    while parent[node] != _ROOT:
        flow = min(flow, residual[link[node]])
        node = parent[node]
    flow = min(flow, -excess[node])

    residual[bridge] -= flow
    residual[reverse] += flow
    count = 0
    for side, node in ((SOURCE, tail), (SINK, head)):
        while parent[node] != _ROOT:
            above = parent[node]
            along, against = link[node], mate(graph, link[node], above)
            if side == SOURCE:
                along, against = against, along
            residual[along] -= flow
            residual[against] += flow
            if residual[along] <= 0:
                parent[node], orphans[uint32(count)] = _ORPHAN, node
                count += 1
            node = above
        excess[node] -= side * flow
        if excess[node] == 0:
            parent[node], orphans[uint32(count)] = _ORPHAN, node
            count += 1
    return count


@njit(inline="always")
def _adopt(graph: Any, network: Network, count: int, clock: int, back: int) -> int:
    """Give each orphan the parent nearest to a root, or else free it. Returns the new end of the queue."""
    residual, _, tree, parent, link, depth, checked, active, queue, orphans = network
    while count:
        count -= 1
        node = orphans[uint32(count)]
        side, nearest = tree[node], 2**31
        best, best_arc = _ORPHAN, _ORPHAN
        for slot in range(degree(graph, node)):
            arc, other, reverse = follow(graph, node, slot)
            if tree[other] == side and residual[reverse if side == SOURCE else arc] > 0:
                distance = _distance_to_root(other, parent, depth, checked, clock)
                if distance < nearest:
                    nearest, best, best_arc = distance, other, arc
        if best != _ORPHAN:
            parent[node], link[node], depth[node], checked[node] = best, best_arc, nearest + 1, clock
            continue
        tree[node] = FREE
        for slot in range(degree(graph, node)):
            arc, other, reverse = follow(graph, node, slot)
            if tree[other] == side:
                if residual[reverse if side == SOURCE else arc] > 0:
                    back = _activate(other, active, queue, back)
                if parent[other] == node:
                    parent[other], orphans[uint32(count)] = _ORPHAN, other
                    count += 1
    return back


@bare_kernel
def _distance_to_root(start: int, parent: np.ndarray, depth: np.ndarray, checked: np.ndarray, clock: int) -> int:
    """The number of nodes from `start` to its root, or 2**31 if it hangs from an orphan."""
    node, distance = start, 0
    while checked[node] != clock:
        if parent[node] == _ORPHAN:
            return 2**31
        if parent[node] == _ROOT:
            depth[node], checked[node] = 1, clock
            break
        node, distance = parent[node], distance + 1
    distance += depth[node]
    node, left = start, distance
    while checked[node] != clock:  # the next orphan's walk can stop anywhere on this path
        depth[node], checked[node] = left, clock
        node, left = parent[node], left - 1
    return distance
