"""Diagnostics against autoregressive chains, whose answers are known."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from torchsar import TorchsarError
from torchsar.diagnostics import autocorrelation, autocorrelation_time, effective_sample_size, r_hat


def autoregressive(rho, shape=(4, 100_000)):
    return torch.tensor(lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=shape)) + 1e6)


def test_autocorrelation_is_the_papers_sum():
    trace = autoregressive(0.8, (1, 51))
    centred = (trace - trace.mean())[0].numpy()
    expected = [centred[: 51 - lag] @ centred[lag:] / (centred @ centred) for lag in range(51)]
    np.testing.assert_allclose(autocorrelation(trace), expected, atol=1e-8)


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.5, 0.9])
def test_time_and_sample_size_match_the_closed_form(rho):
    trace, time = autoregressive(rho), (1 + rho) / (1 - rho)
    assert autocorrelation_time(trace).item() == pytest.approx(time, rel=0.08)
    assert effective_sample_size(trace).item() == pytest.approx(trace.numel() / time, rel=0.08)
    assert effective_sample_size(trace[:1]).item() == pytest.approx(trace.shape[1] / time, rel=0.15)
    assert r_hat(trace).item() == pytest.approx(1, abs=0.005)


def test_chains_that_disagree_or_drift_are_noticed():
    trace = autoregressive(0.0)
    apart = trace + torch.tensor([[-1], [-1], [1], [1]])
    assert r_hat(apart).item() == pytest.approx((1 + 8 / 7) ** 0.5, abs=0.02)  # 8 halves, each 1 from their mean
    assert effective_sample_size(apart) < 10
    assert r_hat(trace[:1] + torch.linspace(0, 3, trace.shape[1])) > 1.2


@pytest.mark.parametrize("diagnostic", [autocorrelation, autocorrelation_time, effective_sample_size, r_hat])
def test_batches_constant_traces_and_bad_input(diagnostic):
    trace = autoregressive(0.5, (2, 101))
    both = diagnostic(torch.stack([trace, torch.full_like(trace, 0.1)]))
    torch.testing.assert_close(both[0], diagnostic(trace))
    assert both[1].isnan().all()
    for bad in (None, trace[0], trace[:, :3]):
        with pytest.raises(TorchsarError, match="trace"):
            diagnostic(bad)
