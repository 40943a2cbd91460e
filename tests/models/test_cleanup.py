import pytest
import torch

from torchsar.models import CastShadow, LargestRegions


def picture(text):
    return torch.tensor([[[" .TS".index(letter) - 1 for letter in row] for row in text.split("|")]])


def test_largest_regions():
    assert torch.equal(LargestRegions()(picture("T.TT SS.S")), picture("..TT SS.."))


@pytest.mark.parametrize("turns", range(4))
def test_a_shadow_is_what_lies_behind_the_target_whichever_way(turns):
    found = picture("SSSSSSSS|SSSSSSSS|........|SSSSS...|...SS...|........|...TT..T|...TT.. |........")
    wanted = picture("........|........|........|...SS...|...SS...|........|...TT...|...TT.. |........")
    assert torch.equal(CastShadow(gap=1)(found.rot90(turns, (1, 2))), wanted.rot90(turns, (1, 2)))


def test_without_a_target_the_largest_shadow_stays():
    assert torch.equal(CastShadow()(picture("S.SS.")), picture("..SS."))
