import itertools

import numpy as np
import pytest

from torchsar.inference.min_cut import MinCut
from torchsar.lattice import offsets
from torchsar.topics import Boxes, Levels, Shadows, branch_and_mincut

BOX = np.pad(np.ones((6, 10), bool), ((11, 3), (5, 5)))


def family(name):
    random = np.random.default_rng(0)
    data = np.stack([np.zeros(BOX.shape), random.normal(1 - 2 * BOX)])
    if name == "boxes":
        return Boxes(data, 1.0, 1.0, (13.5, 9.5), np.array([1.0, 3, 5, 7]), 4)
    if name == "shadows":
        return Shadows(np.roll(data, -6, 1), 1.0, 1.0, BOX, np.array([8.0, 9]))
    return Levels(random.gamma(8, np.where(BOX, 10, 1) / 8), 8, np.arange(-6, 6), np.arange(4, 20))


def cut():
    return MinCut.on_grid(np.ones((2, *BOX.shape)), offsets(4))


@pytest.mark.parametrize("name", ["boxes", "shadows", "levels"])
def test_the_bound_of_a_set_is_below_each_members_costs(name):
    members, random = family(name), np.random.default_rng(1)
    for _ in range(200):
        low, member, high = np.sort([random.choice(axis, 3) for axis in members.axes]).T.tolist()
        assert (members.costs(low, high) <= members.costs(member, member) + 1e-9).all()


@pytest.mark.parametrize("name", ["boxes", "shadows", "levels"])
def test_the_optimum_is_that_of_exhaustive_search(name):
    members, each = family(name), cut()
    optimum = branch_and_mincut(cut(), members)
    least = min(each(members.costs(member, member))[1] for member in itertools.product(*members.axes))
    assert optimum.energy == pytest.approx(least)
    assert optimum.gap == 0 and optimum.cuts < len(members) / 2
    assert np.array_equal(optimum.labels, each(members.costs(optimum.parameters, optimum.parameters))[0])


def test_the_true_parameters_are_found():
    assert branch_and_mincut(cut(), family("boxes")).parameters == (0, 5, 3, 5, 3)
    assert branch_and_mincut(cut(), family("levels")).parameters == (0, 10)


def test_the_gap_at_a_limit_covers_the_optimum():
    proven = branch_and_mincut(cut(), family("boxes"))
    for limit in (1, 25, proven.cuts - 2):
        stopped = branch_and_mincut(cut(), family("boxes"), limit)
        assert stopped.gap > 0 and stopped.cuts <= max(limit, 21)
        assert stopped.energy - stopped.gap <= proven.energy <= stopped.energy + 1e-9


def test_a_family_of_one_takes_one_cut():
    optimum = branch_and_mincut(cut(), Levels(1.0 + 9 * BOX, 8, [0], [10]))
    assert (optimum.cuts, optimum.gap) == (1, 0) and np.array_equal(optimum.labels, BOX)
