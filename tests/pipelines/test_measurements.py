import math

import numpy as np
import pytest
import torch

from torchsar import Legend
from torchsar.pipelines import measure


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_a_turned_rectangle(degrees):
    rows, columns = np.mgrid[:128, :128]
    place = ((columns - 70.5) - 1j * (rows - 50.5)) * np.exp(-1j * math.radians(degrees))
    found = measure(torch.from_numpy(1 * ((abs(place.real) < 30) & (abs(place.imag) < 10))))
    expected = {"area": 1200, "row": 50.5, "column": 70.5, "orientation": degrees, "length": 60, "width": 20}
    assert {key: found[f"target_{key}"] for key in expected} == pytest.approx(expected, rel=0.03)
    assert found["shadow_area"] == 0 and math.isnan(found["shadow_length"])


def test_the_legend_says_which_class_is_which():
    labels = torch.tensor([[0, 1, -1]])
    found = measure(labels, Legend(["shadow", "grass"], [5, 6]))
    assert found == {f"shadow_{key}": 0 for key in ("row", "column", "orientation")} | {
        f"shadow_{key}": 1 for key in ("area", "length", "width")
    }
    assert measure(labels, Legend.of_values([0, 1])) == {}
