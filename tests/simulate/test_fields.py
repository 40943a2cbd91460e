import math

import pytest
import torch

from torchsar import TorchsarError
from torchsar.simulate import potts_field


def test_a_single_row_is_the_markov_chain_of_the_prior(generator):
    labels = potts_field((1, 20_000), classes=4, beta=1.5, sweeps=30, generator=generator)[0]
    assert (labels.diff() == 0).float().mean().item() == pytest.approx(math.exp(1.5) / (math.exp(1.5) + 3), abs=0.012)
    assert (labels.bincount() / len(labels) - 0.25).abs().max() < 0.02


def test_above_the_critical_beta_only_local_sweeps_leave_a_mosaic(generator):
    ordered, mosaic = (potts_field(96, 3, 1.3, sweeps=n, equilibrium=n > 20, generator=generator) for n in (600, 20))
    assert ordered.shape == (96, 96) and ordered.dtype == torch.int64
    assert ordered.flatten().bincount().max() > 0.9 * 96**2 and mosaic.flatten().bincount().min() > 0.15 * 96**2


def test_an_impossible_size_is_refused():
    with pytest.raises(TorchsarError, match="size"):
        potts_field(0)
