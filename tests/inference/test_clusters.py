"""Both paths' clusters, against SciPy's connected components."""

import math

import numpy as np
import pytest
import torch
from scipy import sparse

from torchsar.inference import clusters, sheet
from torchsar.inference.schedule import Stage


def components(first, second, nodes):
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(nodes, nodes))
    return sparse.csgraph.connected_components(graph, directed=False)


def same_partition(a, b):
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


@pytest.mark.parametrize("links", [0, 300, 600, 3000])
def test_tensor_components_match_scipy(links, generator):
    pairs = torch.randint(1000, (2, links), generator=generator)
    found, count = clusters.connected_components(pairs, 1000)
    expected_count, expected = components(*pairs.numpy(), 1000)
    assert count == expected_count == found.max() + 1 and same_partition(found.tolist(), expected)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_snake_takes_logarithmically_many_rounds(shuffled, generator, monkeypatch):
    nodes, rounds, search = 2**15, [], clusters.connected_components
    order = torch.randperm(nodes, generator=generator) if shuffled else torch.arange(nodes)
    monkeypatch.setattr(clusters, "connected_components", lambda *graph: rounds.append(1) or search(*graph))
    assert search(torch.stack([order[:-1], order[1:]]), nodes)[1] == 1
    assert 1 <= len(rounds) <= math.log2(nodes)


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
