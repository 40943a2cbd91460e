"""Both paths' clusters, against SciPy's connected components."""

import math

import numpy as np
import pytest
import torch
from scipy import sparse

from torchsar.inference import SwendsenWang, clusters, sheet
from torchsar.inference.schedule import Stage
from torchsar.priors import Potts


def components(first, second, nodes):
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(nodes, nodes))
    return sparse.csgraph.connected_components(graph, directed=False)


def same_partition(a, b):
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


def bonds_of(tied):
    """From `(neighbours / 2, L, H, W)` wishes for a bond, of which those that would wrap around are dropped."""
    height, width = tied.shape[-2] + 1, tied.shape[-1] + 1
    inside = torch.nn.functional.pad(torch.ones_like(tied[0]), (0, 1, 0, 1)).flatten(1)
    tied, steps = torch.nn.functional.pad(tied, (0, 1, 0, 1)).flatten(2), [1, width, width + 1, width - 1][: len(tied)]
    tied = [(one & inside & inside.roll(step)).int() for one, step in zip(tied, steps, strict=True)]
    return clusters.Bonds(tied, steps, (height, width))


def assert_right(bonds, root):
    direction, pixel = torch.stack(bonds.tied).flatten(1).nonzero().T.numpy()
    expected = components(pixel, pixel - np.array(bonds.steps)[direction], root.numel())[1]
    assert same_partition((root + root.shape[1] * torch.arange(len(root))[:, None]).flatten().tolist(), expected)


@pytest.mark.parametrize("shape", [(5, 1, 1), (2, 1, 300), (2, 300, 1), (3, 37, 50), (1, 128, 128)])
@pytest.mark.parametrize(("directions", "chance"), [(2, 0), (2, 0.5), (2, 0.7), (2, 1), (4, 0.25), (4, 0.5)])
def test_tensor_clusters_match_scipy(shape, directions, chance, generator):
    bonds = bonds_of(torch.rand(directions, *shape, generator=generator) < chance)
    root, complete = clusters.quick_clusters(bonds)
    assert complete and root.dtype == torch.int32
    assert_right(bonds, root)
    trimmed, complete = clusters.quick_clusters(bonds, for_cpu=True)
    assert complete and trimmed.equal(root.long())
    assert_right(bonds, clusters.certain_clusters(bonds))


def bricks():
    """Pairs of pixels in a staggered wall. Nearly half of the links are open after the first round."""
    rows, columns = torch.meshgrid(torch.arange(64), torch.arange(64), indexing="ij")
    return torch.stack([(rows + columns) % 2 == 0, (rows % 2 == 1) | (columns % 7 == 0)])[:, None]


def maze():
    """One cluster of long, winding corridors."""
    pixels = np.arange(150 * 150).reshape(150, 150)
    ends = np.r_[pixels[:, 1:].flat, pixels[1:].flat], np.r_[pixels[:, :-1].flat, pixels[:-1].flat]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(pixels.size,) * 2).tocsr()
    order = np.random.default_rng(0).permutation(pixels.size)
    tree = sparse.csgraph.depth_first_tree(graph[order][:, order], 0, directed=False).tocoo()
    first, second = order[tree.row], order[tree.col]
    tied = np.zeros((2, pixels.size), bool)
    tied[(abs(first - second) > 1).astype(int), np.maximum(first, second)] = True
    return torch.from_numpy(tied).view(2, 1, 150, 150)


@pytest.mark.parametrize("pattern", [bricks, maze])
def test_the_labelling_is_never_cut_short(pattern, generator):
    bonds = bonds_of(pattern())
    values = torch.randn(1, 2, bonds.tied[0].shape[1], generator=generator)
    root, sums = clusters.cluster_sums(bonds, values)
    assert not clusters.quick_clusters(bonds)[1]
    assert_right(bonds, root)
    np.testing.assert_allclose(sums[0, 1], np.bincount(root[0], values[0, 1], sums.shape[2]), atol=1e-2)


def test_float32_is_enough_for_a_large_cluster_between_two_like_classes(generator):
    # One cluster of 40,000 pixels, which all prefer a third class by a wide margin, but for one that forbids it.
    unary = 100 + torch.rand(1, 1, 200, 200, generator=generator).mul(64).round().div(64).repeat(1, 3, 1, 1)
    unary[:, 2], unary[:, 2, 0, 0] = 0, torch.inf
    unary[:, 1, 100:104] += 2.0**-10
    labels, sampler = torch.zeros(100, 200, 200, dtype=torch.long), SwendsenWang(backend="tensor")
    drawn = sampler.step(labels, unary.expand(100, -1, -1, -1), Potts(40.0), generator)[:, 0, 0]
    assert drawn.float().mean().item() == pytest.approx(1 / (1 + math.exp(800 / 1024)), abs=0.12)


@pytest.mark.parametrize("band", [128, 1024, 2**17])
@pytest.mark.parametrize("shape", [(1, 40, 151), (9, 31, 6), (2, 33, 31)])
@pytest.mark.parametrize(("neighbours", "beta"), [(4, 0.9), (4, 2.5), (8, 0.4)])
def test_compiled_clusters_and_their_energies_match_scipy(band, shape, neighbours, beta, monkeypatch):
    monkeypatch.setattr(sheet, "BAND_PIXELS", band)
    random = np.random.default_rng(0)
    labels = random.choice([-1, 0, 1], shape, p=[0.03, 0.9, 0.07]).astype(np.int8)
    gaps = np.exp(3 * random.normal(size=(shape[0], 4, *shape[1:]))).astype(np.float32)
    laid_out = sheet.Sheet(labels, gaps, beta, neighbours, 0, sheet.Threads(1))
    laid_out.sweep_clusters(Stage("cluster", [1.0], False))

    work, size = laid_out._workspace, laid_out.labels.size
    direction, pixel = work.bonds.nonzero()
    expected = components(pixel, pixel - work.distances[direction], size)[1]
    inside = np.flatnonzero(laid_out.labels >= 0)
    found = work.leader[work.cluster[work.run[inside]]]
    assert same_partition(found, expected[inside]) and same_partition(found, 4 * found + laid_out.labels.flat[inside])
    for totals, energies in zip(work.totals, work.gaps, strict=True):
        np.testing.assert_allclose(totals[found], np.bincount(expected, energies)[expected[inside]], 1e-9, 1e-8)
