import torch
from scipy import ndimage

from torchsar.simulate import terrain
from torchsar.topics import Watershed, adjacency
from torchsar.topics.words import relative_decibels


def test_regions_follow_the_edges_under_single_look_speckle(generator):
    image, truth = terrain(128, [1, 8], 1, generator)
    regions = Watershed()(relative_decibels(image.pixels[None]))[0]
    counts = torch.bincount((2 * regions + truth).flatten(), minlength=2 * (regions.max() + 1)).reshape(-1, 2)
    assert counts.amin(1).sum() / truth.numel() < 0.03
    assert len(counts) < truth.numel() / 20


def test_every_pixel_with_data_is_in_one_connected_region(generator):
    images = torch.stack([torch.zeros(20, 20), torch.randn(20, 20, generator=generator)])
    images[torch.rand(2, 20, 20, generator=generator) < 0.4] = torch.nan
    for image, regions in zip(images, Watershed()(images), strict=True):
        assert torch.equal(regions < 0, image.isnan())
        assert all(ndimage.label(regions == index)[1] == 1 for index in range(regions.max() + 1))


def test_adjacency_counts_shared_sides():
    edges, lengths = adjacency(torch.tensor([[0, 0, 1], [2, 2, 1], [2, -1, 3]]))
    assert edges.tolist() == [[0, 1], [0, 2], [1, 2], [1, 3]]
    assert lengths.tolist() == [1, 2, 1, 1]
