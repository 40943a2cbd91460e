import itertools

import numpy as np
import pytest

from torchsar import TorchsarError, TorchsarWarning
from torchsar.inference.min_cut import MinCut
from torchsar.lattice import offsets


def energies(labellings, costs, edges, weights):
    labellings = np.atleast_2d(labellings)
    differing = labellings[:, edges[:, 0]] != labellings[:, edges[:, 1]]
    return costs[labellings, np.arange(costs.shape[1])].sum(1) + differing @ weights


def random_graph(random, nodes, count):
    """Edges in any order and direction, some of them twice."""
    edges = random.integers(nodes, size=(count, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    return edges, random.exponential(size=len(edges))


def test_two_labels_equal_brute_force_on_any_graph_and_after_any_earlier_costs():
    random = np.random.default_rng(0)
    for nodes in list(range(1, 11)) * 3:
        edges, weights = random_graph(random, nodes, 2 * nodes)
        cut, every = MinCut.on_edges(nodes, edges, weights), np.array(list(itertools.product((0, 1), repeat=nodes)))
        for _ in range(5):
            costs = 2 * random.normal(size=(2, nodes))
            costs[random.integers(2), random.random(nodes) < 0.2] = np.inf
            labels, energy = cut(costs)
            assert energy == pytest.approx(energies(every, costs, edges, weights).min())
            assert energy == pytest.approx(energies(labels, costs, edges, weights)[0])


def test_no_expansion_move_improves_the_result():
    random = np.random.default_rng(1)
    switched = np.array(list(itertools.product((False, True), repeat=9)))
    for _ in range(30):
        edges, weights = random_graph(random, 9, 20)
        costs = 2 * random.normal(size=(4, 9))
        costs[random.integers(4, size=9), np.arange(9)] = np.inf
        labels, energy = MinCut.on_edges(9, edges, weights, 4)(costs)
        moves = np.concatenate([np.where(switched, label, labels) for label in range(4)])
        assert energy == pytest.approx(energies(moves, costs, edges, weights).min())


@pytest.mark.parametrize("neighbours", [4, 8])
@pytest.mark.parametrize("whole", [False, True], ids=["real", "ties"])
def test_large_grids_reach_pymaxflows_minimum(neighbours, whole):
    maxflow = pytest.importorskip("maxflow")
    random = np.random.default_rng(2)
    rounded = np.round if whole else np.asarray
    weights = rounded(random.exponential(4 / neighbours, (neighbours // 2, 90, 121)))
    cut = MinCut.on_grid(weights, offsets(neighbours))
    for spread in (4, 1, 8):
        costs = rounded(spread * random.random((2, 90, 121)))
        graph = maxflow.GraphFloat()
        nodes = graph.add_grid_nodes((90, 121))
        for weight, (rows, columns) in zip(weights, offsets(neighbours), strict=True):
            structure = np.zeros((3, 3))
            structure[1 + rows, 1 + columns] = 1
            graph.add_grid_edges(nodes, weight, structure, symmetric=True)
        graph.add_grid_tedges(nodes, costs[1], costs[0])
        assert cut(costs)[1] == pytest.approx(graph.maxflow(), rel=1e-10)


def test_a_second_cut_of_the_same_costs_has_next_to_no_flow_to_find():
    costs = np.random.default_rng(3).random((2, 40, 40))
    cut = MinCut.on_grid(np.ones((2, 40, 40)), offsets(4))
    labels, _ = cut(costs)
    flows, augmentations = cut.flows.copy(), cut.network.checked.max()
    assert np.array_equal(cut(costs)[0], labels)
    assert np.allclose(cut.flows[1], flows[1]) and augmentations > 100
    cut(costs[::-1])
    cut(costs)
    assert not np.allclose(cut.flows[1], flows[1])  # another maximum flow: it did not start from nothing


def test_expansion_that_is_cut_short_says_so():
    costs = np.random.default_rng(4).random((5, 30, 30))
    with pytest.warns(TorchsarWarning, match="raise max_cycles"):
        MinCut.on_grid(np.full((2, 30, 30), 0.2), offsets(4), 5)(costs, max_cycles=1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: MinCut.on_edges(2, [[0, 2]], 1.0), "two different nodes"),
        (lambda: MinCut.on_edges(2, [[1, 1]], 1.0), "two different nodes"),
        (lambda: MinCut.on_edges(2, [[0, 1]], -1.0), "not negative"),
        (lambda: MinCut.on_edges(2, [[0, 1]], np.nan), "finite"),
        (lambda: MinCut.on_edges(2, [[0, 1]], np.ones(2)), "one for each edge"),
        (lambda: MinCut.on_edges(2, [[0, 1]], 1.0)(np.zeros((2, 3))), "at 2 nodes"),
        (lambda: MinCut.on_edges(2, [[0, 1]], 1.0)(np.full((2, 2), np.inf)), "finite cost"),
        (lambda: MinCut.on_grid(np.ones((1, 3, 3)), [(-1, 0)]), "backwards"),
        (lambda: MinCut.on_grid(np.ones((1, 3, 3)), [(1, 0)])(np.zeros((2, 1, 9))), "at 3 x 3 nodes"),
        (lambda: MinCut.on_grid(np.ones((1, 3, 3)), [(1, 0)], valid=np.ones((2, 2), bool)), "valid"),
        (lambda: MinCut.on_grid(np.ones((1, 3, 3)), [(1, 0)], np.eye(2)[None]), "not submodular"),
    ],
)
def test_mistakes_are_refused(mistake, message):
    with pytest.raises(TorchsarError, match=message):
        mistake()
