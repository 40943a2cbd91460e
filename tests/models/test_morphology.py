import pytest
import torch
from scipy import ndimage

from torchsar import TorchsarError
from torchsar.models.morphology import Morphology


def test_the_majority_of_two_classes_is_a_median_filter(generator):
    labels = torch.randint(2, (1, 30, 30), generator=generator)
    expected = torch.from_numpy(ndimage.median_filter(labels[0].numpy(), 5))
    assert torch.equal(Morphology(5, 1)(labels)[0, 2:-2, 2:-2], expected[2:-2, 2:-2])


def test_the_opening_removes_small_clusters_and_keeps_the_rest():
    clean = torch.zeros(1, 30, 40, dtype=torch.long)
    clean[:, 8:20, 8:20], clean[:, :, 37:], clean[:, 12, 12] = 1, 2, -1
    specked = clean.clone()
    specked[:, 24:27, 26:30], specked[:, 2, 5:25] = 1, 2
    assert torch.equal(Morphology(1, 5)(specked), clean)


def test_an_even_side_is_refused():
    with pytest.raises(TorchsarError, match="odd"):
        Morphology(opening=4)
