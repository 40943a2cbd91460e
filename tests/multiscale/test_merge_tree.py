import itertools

import pytest
import torch
from skimage import measure

from torchsar import TorchsarError, TorchsarWarning
from torchsar.multiscale import InverseDiffusion, MergeTree
from torchsar.multiscale.merge_tree import group_regions


@pytest.fixture
def signal(generator):
    signal = torch.randn(2, 30, 41, generator=generator)
    signal[0, 10:14, 10:20] = torch.nan
    return signal


def test_cuts_are_nested_connected_and_of_the_size_asked_for(signal):
    tree, valid = InverseDiffusion()(signal), ~signal[0].isnan()
    cuts = {count: tree.cut(count) for count in (1, 2, 7, 50, 400, int(valid.sum()))}
    for count, cut in cuts.items():
        assert torch.equal(cut >= 0, valid) and cut[valid].unique().tolist() == list(range(count))
        assert measure.label(cut.numpy(), background=-1, connectivity=1).max() == count
    for coarse, fine in itertools.pairwise(cuts):
        assert torch.stack([cuts[coarse][valid], cuts[fine][valid]]).unique(dim=1).shape[1] == fine


def test_a_cut_at_a_scale_has_the_regions_of_the_evolved_signal(signal):
    diffusion = InverseDiffusion(step=0.01)
    tree, evolved = diffusion(signal), diffusion.evolve(signal, 0.5)[0].nan_to_num(99)
    pairs = torch.stack([tree.cut(scale=0.5), evolved]).flatten(1).unique(dim=1)
    assert 10 < tree.regions_at(0.5) + 1 == len(evolved.unique()) == pairs.shape[1]
    assert tree.cut(1000, scale=0.5).max() == 999


def test_pieces_that_no_data_separates_stay_apart():
    with pytest.warns(TorchsarWarning, match="2 pieces"):
        assert InverseDiffusion()(torch.tensor([1, 2, torch.nan, 2, 5])).cut(1).tolist() == [0, 0, -1, 1, 1]


def test_a_saved_tree_gives_the_same_cuts(signal, tmp_path):
    tree, path = InverseDiffusion()(signal), tmp_path / "tree.safetensors"
    tree.save(path)
    assert torch.equal(MergeTree.load(path).cut(scale=0.3), tree.cut(scale=0.3))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(TorchsarError, match="not a merge tree"):
        MergeTree.load(path)


def test_groups_follow_the_large_regions_and_run_from_dark_to_bright():
    means = torch.tensor([[10.0], [0.0], [40.0], [1.0], [11.0]], dtype=torch.float64)
    assert group_regions(means, torch.tensor([900, 900, 1, 900, 900]), 2).tolist() == [1, 0, 1, 0, 1]
    assert group_regions(means[[0, 0]], torch.tensor([5, 5]), 3).tolist() == [0, 0]
