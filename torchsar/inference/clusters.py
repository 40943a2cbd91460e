"""Connected components in tensor operations."""

import torch
from torch import Tensor


def connected_components(links: Tensor, nodes: int) -> tuple[Tensor, int]:
    """The component `(nodes,)` of each node, from zero, and the number of components. `links` are pairs `(2, L)`.

    In each round, every node joins its lowest neighbour, and the graph shrinks to one node per tree. A node
    that neither joins nor is joined has a lower neighbour in the next round, so two rounds at least halve a
    component: the rounds grow like the logarithm of its size, whatever its shape.
    """
    first, second = links
    apart = (first != second).nonzero()[:, 0]
    own = torch.arange(nodes, device=links.device)
    if not len(apart):
        return own, nodes
    first, second = first.index_select(0, apart), second.index_select(0, apart)
    parent = own.scatter_reduce(0, first.maximum(second), first.minimum(second), "amin")
    while not torch.equal(grandparent := parent.index_select(0, parent), parent):
        parent = grandparent
    roots = (parent == own).cumsum(0)
    tree = roots.index_select(0, parent) - 1
    links = torch.stack([tree.index_select(0, first), tree.index_select(0, second)])
    component, count = connected_components(links, int(roots[-1]))
    return component.index_select(0, tree), count
