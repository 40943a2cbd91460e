import pytest
import torch

from torchsar import Legend, TorchsarError


@pytest.mark.parametrize("values", [(0, 127, 255), (1, 15), (-1, 0, 1), tuple(range(256)), (2**24 + 5, 65535)])
def test_no_data_is_none_of_the_classes_and_values_round_trip(values):
    legend, labels = Legend.of_values(values), torch.arange(-1, len(values))
    assert legend.nodata not in values
    assert legend.encode(labels).tolist() == [legend.nodata, *values]
    assert torch.equal(legend.decode(legend.encode(labels)), labels)


def test_two_classes_cannot_share_a_value():
    with pytest.raises(TorchsarError, match="value of its own"):
        Legend(["a", "b"], [1, 1])
