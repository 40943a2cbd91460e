"""The clusters of bonded pixels, in tensor operations of fixed shapes.

This is label equivalence, as GPUs usually do it, on the runs of bonded pixels along the rows. Each run points to an
earlier one of its cluster, and a root to itself. In a round, every root is hooked to the lowest root that it is bonded
to, and pointers jump to the new roots.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ..component import inspectable

_SPARE_LINKS = 64  # small lattices stray far from the usual shares


class Bonds(NamedTuple):
    """Pixel `i` of `L` flat lattices is bonded to pixel `i - steps[d]` where `tied[d]`, `(L, N)` int32, is 1.

    The first step is 1, along a row, and the others lead one row up. `N` is the product of the `shape`, whose last
    row and column have no bonds.
    """

    tied: list[Tensor]
    steps: list[int]
    shape: tuple[int, int]


def cluster_sums(bonds: Bonds, values: Tensor) -> tuple[Tensor, Tensor]:
    """Each pixel's cluster `(L, N)`, and the clusters' sums `(L, K, R)` of `values` `(L, K, N)`.

    A cluster has the number of its first run. `R` is `N`, or on a CPU the most runs of a lattice. It waits for the
    device once, or twice in the rare case that the quick rounds were not enough.
    """
    if torch.compiler.is_compiling():
        return torch.ops.torchsar.cluster_sums(bonds.tied, bonds.steps, bonds.shape, values)
    for_cpu = values.is_cpu and inspectable(values)
    root, complete = quick_clusters(bonds, for_cpu)
    if inspectable(root) and not complete:
        root = certain_clusters(bonds).to(root.dtype)
    sums = values.new_zeros(*values.shape[:2], int(root[:, -1].amax()) + 1 if for_cpu else root.shape[1])
    for total, part in zip(sums.unbind(1), values.unbind(1), strict=True):
        total.scatter_add_(1, root, part)
    return root, sums


# One operator to `torch.compile`, which would take a minute to turn the chains of gathers into slower code.
@torch.library.custom_op("torchsar::cluster_sums", mutates_args=())
def _operator(tied: list[Tensor], steps: list[int], shape: list[int], values: Tensor) -> tuple[Tensor, Tensor]:
    root, sums = cluster_sums(Bonds(tied, steps, (shape[0], shape[1])), values)
    return root, functional.pad(sums, (0, values.shape[2] - sums.shape[2]))


@_operator.register_fake
def _(tied: list[Tensor], steps: list[int], shape: list[int], values: Tensor) -> tuple[Tensor, Tensor]:
    return torch.empty_like(tied[0], dtype=torch.int64 if values.is_cpu else torch.int32), torch.empty_like(values)


def quick_clusters(bonds: Bonds, for_cpu: bool = False) -> tuple[Tensor, Tensor]:
    """Each pixel's root `(L, N)`, and whether that is complete, as it nearly always is. It never waits.

    Few links are still open after the first round. They go on in buffers that shrink from round to round.
    `for_cpu` trims all buffers to their contents, since a look costs a CPU no wait, and keeps the places that index
    several times in 64 bits, to which its kernels would widen them each time.
    """
    index, runs = torch.int64 if for_cpu else torch.int32, _runs(bonds)
    lower, upper = _links(runs, bonds)
    lower, pixels = lower.to(index), runs.shape[1]
    parent = _places(runs[:, : int(runs[:, -1].amax()) + 1] if for_cpu else runs).contiguous()
    parent, run = parent.scatter_reduce_(1, lower, upper, "amin").to(index), lower[:, :pixels]
    for _ in range((bonds.shape[0] - 2).bit_length()):  # each pointer leads one row up
        parent = parent.gather(1, parent)
    room = (len(bonds.steps) - 1) * pixels // 6  # random bonds leave at most a seventh open
    moved: list[Tensor] = []
    *links, fitted = _still_open(*_links(parent.int().gather(1, run), bonds), room, for_cpu)
    first, second = links = [ends.to(index) for ends in links]
    for jumps in range(max(sum(bonds.shape).bit_length() - 3, 5), 1, -1):
        if moved:
            first, second, _ = _still_open(first, second, room := room // 3, for_cpu)
        if not first.numel():
            break
        high, low = first.maximum(second), first.minimum(second)
        first = parent.scatter_reduce_(1, high, low, "amin").gather(1, high)
        for _ in range(jumps):
            parent.scatter_(1, high, first := parent.gather(1, first))
        second = parent.gather(1, low)
        moved.append(high)
    for high in reversed(moved):
        parent.scatter_(1, high, parent.gather(1, parent.gather(1, high)))
    return parent.gather(1, parent).gather(1, run), fitted & _closed(*(parent.gather(1, ends) for ends in links))


def certain_clusters(bonds: Bonds) -> Tensor:
    """Each pixel's root `(L, N)` for any bonds at all, with one wait for the device.

    A root that neither hooks nor is hooked to has a lower neighbour in the next round. So two rounds at least halve
    the roots of a cluster, whatever its shape, and `2 log2 N` rounds are enough.
    """
    run = _runs(bonds)
    parent, bits = _places(run), run.shape[1].bit_length()
    for done in range(2 * bits):
        first, second = _links(parent.gather(1, run), bonds)
        if done == bits // 2 and _closed(first, second):
            break
        parent = parent.scatter_reduce(1, first.maximum(second), first.minimum(second), "amin")
        for _ in range(bits):
            parent = parent.gather(1, parent)
    return parent.gather(1, run)


def _runs(bonds: Bonds) -> Tensor:
    """The number of each pixel's run of bonds along a row, from 0."""
    starts = bonds.tied[0] ^ 1
    starts[:, 0] = 0
    return starts.cumsum_(1)


def _places(like: Tensor) -> Tensor:
    return torch.arange(like.shape[1], dtype=like.dtype, device=like.device).expand_as(like)


def _links(root: Tensor, bonds: Bonds) -> tuple[Tensor, Tensor]:
    """The roots at the lower and the upper end of each bond between rows. Where there is none, the two are equal."""
    upwards = zip(bonds.tied[1:], bonds.steps[1:], strict=True)
    ends = [root.roll(step).sub_(root).mul_(tied).add_(root) for tied, step in upwards]
    return (root, ends[0]) if len(ends) == 1 else (root.repeat(1, len(ends)), torch.cat(ends, 1))


def _still_open(first: Tensor, second: Tensor, room: int, trim: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The links between different roots, in buffers with about this room, and whether they all fitted.

    The first link fills any room that is left.
    """
    room = min(room + _SPARE_LINKS, first.shape[1])
    apart = (first ^ second).clamp_max_(1)
    slots = apart.cumsum(1, dtype=apart.dtype)
    most = slots[:, -1].amax()
    fitted = most <= room
    if trim:
        room = min(room, int(most))
    slots.mul_(apart).clamp_max_(room + 1)  # the first and the last slot are thrown away
    kept = first.new_zeros(len(first), room + 2).scatter_(1, slots, _places(first))[:, 1:-1]
    return first.gather(1, kept), second.gather(1, kept), fitted


def _closed(first: Tensor, second: Tensor) -> Tensor:
    return (first ^ second).amax() == 0 if first.numel() else first.new_ones((), dtype=torch.bool)
