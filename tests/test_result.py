import dataclasses

import numpy as np
import pytest
import torch
from scipy import stats

from torchsar import Legend, Result

PIXELS = [[0.5, 0.05, 0.45], [0.0, 0.0, 1.0], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]]


@pytest.fixture
def result():
    return Result.from_marginals(torch.tensor(PIXELS).T.view(1, 3, 1, 4), torch.tensor([[[True, True, True, False]]]))


def test_labels_and_confidence_follow_the_marginals(result):
    assert result.labels.tolist() == [[[0, 2, 1, -1]]] and result.probabilities[..., 3].isnan().all()
    np.testing.assert_allclose(result.confidence.flatten(), [0.5, 1, 0.7, np.nan])


def test_entropy_matches_scipy(result):
    np.testing.assert_allclose(result.entropy.flatten(), [*stats.entropy(PIXELS[:3], axis=1), np.nan], rtol=1e-6)


def test_mmse_rounds_the_mean_rank(result):
    assert result.mmse().tolist() == [[[1, 2, 1, -1]]]  # half dark and half bright gives the class between
    assert result.mmse([2, 0, 1]).tolist() == [[[0, 2, 1, -1]]]


def test_mmse_ranks_a_vehicles_classes_by_brightness(result):
    chip = dataclasses.replace(result, legend=Legend(names=["background", "target", "shadow"], values=[0, 1, 2]))
    assert chip.mmse().tolist() == [[[0, 2, 1, -1]]]
