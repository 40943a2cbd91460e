import numpy as np
import pytest
import torch

import torchsar
from torchsar import TorchsarError
from torchsar.config import compose, instantiate
from torchsar.models import SideSegmenter
from torchsar.simulate import speckled, terrain


@pytest.fixture
def disc(generator):
    rows, columns = torch.meshgrid(torch.arange(63), torch.arange(70), indexing="ij")
    inside = (rows - 30).square() + (columns - 40).square() < 400
    return speckled(torch.where(inside, 4.0, 1.0), 1, generator=generator), inside.long()


def test_it_finds_a_disc_in_single_look_speckle_at_any_gain(disc):
    intensity, truth = disc
    intensity[::7, ::9], intensity[:4, :30] = 0, torch.nan
    result, valid = SideSegmenter().segment(intensity), ~intensity.isnan()
    assert torch.equal(result.labels[0] >= 0, valid) and (result.labels[0] == truth)[valid].float().mean() > 0.96
    assert torch.equal(SideSegmenter().segment(intensity * 1e-7).labels, result.labels)
    for label in range(2):
        region = result.labels[0] == label
        assert result.layers()["piecewise"][0, 0, region].allclose(intensity[region].mean())


def test_a_band_that_alone_holds_the_edge_is_enough(disc, generator):
    intensity, truth = disc
    bands = torch.stack([speckled(torch.ones_like(intensity), 4, generator=generator), intensity, intensity * 0])
    assert (SideSegmenter().segment(bands).labels[0] == truth).float().mean() > 0.95


def test_groups_are_the_terrain_classes(generator):
    image, truth = terrain(128, generator=generator)
    result = SideSegmenter(60, groups=3).segment(image)
    assert (result.labels[0] == truth).float().mean() > 0.93
    assert len(result.legend) == 3 and result.regions.max() == 59


@pytest.mark.parametrize("pixels", [torch.ones(1, 1), torch.zeros(2, 3, 3), torch.rand(3, 1, 2) * 0 + torch.nan])
def test_images_with_nothing_in_them(pixels):
    result = SideSegmenter(2, groups=2).segment(pixels)
    assert set(result.labels.unique().tolist()) == {-1 if pixels.isnan().all() else 0}
    assert result.report(0)["scale"] == 0 and len(result.panels()) == 2


def test_a_scene_is_refused_before_any_work():
    with pytest.raises(TorchsarError, match="at most 16,777,216 pixels"):
        SideSegmenter().segment(torch.ones(1).expand(1, 1, 4097, 4096))


def test_the_config_has_the_constructors_defaults():
    assert repr(instantiate(compose("side").model)) == repr(SideSegmenter())


def test_the_command_writes_regions_means_and_further_cuts(cli, disc, tmp_path):
    np.save(tmp_path / "a.npy", disc[0].numpy())
    command = "segment", tmp_path / "a.npy", "--scale", "intensity", "--method", "side", "--out"
    assert cli(*command, tmp_path / "n", "--classes", 300, "side.cuts=[2,9]").status == 0
    tree = SideSegmenter().segment(disc[0]).trees[0]
    for name, count in (("labels", 300), ("regions_2", 2), ("regions_9", 9)):
        assert torch.equal(torchsar.io.read_labels(tmp_path / f"n/a.npy.{name}.tif"), tree.cut(count))
    piecewise = torchsar.read(tmp_path / "n/a.npy.piecewise.tif").pixels
    assert len(piecewise.unique()) == 300 and piecewise.mean().allclose(disc[0].mean())
    assert cli(*command, tmp_path / "s", "side.scale=20").status == 0
    assert torchsar.io.read_labels(tmp_path / "s/a.npy.labels.tif").max() + 1 == tree.regions_at(20) > 2
    assert "more regions with --classes" in cli(*command, tmp_path / "g", "side.groups=3").error


def test_flevoland_fields(data):
    from sklearn.metrics import adjusted_rand_score

    crop = ..., slice(121, 702), slice(308, 913)
    labels = SideSegmenter(255).segment(torchsar.read(data / "flevoland/T3").intensity()[crop]).labels
    truth = torchsar.io.read_labels(data / "flevoland/field_regions.png")[crop]
    assert adjusted_rand_score(truth.flatten(), labels.flatten()) >= 0.70
