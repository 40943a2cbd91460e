"""How fast chains mix, judged from traces `(..., chains, sweeps)` such as `Result.trace`.

Cut off the burn-in first. Results are float64 on the CPU, and NaN for a trace that never changes.
"""

import torch
from torch import Tensor

from .errors import require

SHORTEST = 4


def _checked(trace: Tensor) -> Tensor:
    require(isinstance(trace, Tensor), "there is no trace; run the sampler with trace=True")
    require(
        trace.ndim >= 2 and trace.shape[-1] >= SHORTEST,
        f"a trace is (..., chains, sweeps) with at least {SHORTEST} sweeps, not {tuple(trace.shape)}",
    )
    trace = trace.detach().cpu().double()
    return trace - trace[..., :1, :1]  # a constant trace becomes exactly zero, and leaves no rounding error


def _autocovariance(trace: Tensor) -> Tensor:
    """`(..., sweeps)`: each chain's about its own mean, averaged over the chains."""
    sweeps = trace.shape[-1]
    spectrum = torch.fft.rfft(trace - trace.mean(-1, keepdim=True), 2 * sweeps)
    return torch.fft.irfft(spectrum.abs().square())[..., :sweeps].mean(-2) / sweeps


def _integrate(correlation: Tensor) -> Tensor:
    """`1 + 2 sum C(tau)` by Geyer's initial monotone sequence, which stops where noise takes over."""
    sweeps = correlation.shape[-1]
    pairs = correlation[..., : sweeps // 2 * 2].unflatten(-1, (-1, 2)).sum(-1)
    return (2 * pairs.cummin(-1).values.clamp_min(0).sum(-1) - 1).clamp_min(1 / sweeps)


def autocorrelation(trace: Tensor) -> Tensor:
    """`C(tau)`, `(..., sweeps)`: equation 14 of Weisenseel et al., with the chains pooled."""
    covariance = _autocovariance(_checked(trace))
    return covariance / covariance[..., :1]


def autocorrelation_time(trace: Tensor) -> Tensor:
    """`1 + 2 sum_{tau > 0} C(tau)`, `(...)`: the sweeps per independent sample. It needs 50 times as many."""
    return _integrate(autocorrelation(trace))


def effective_sample_size(trace: Tensor) -> Tensor:
    """`(...)`: how many independent samples all the chains are worth. Chains that disagree are worth few."""
    trace = _checked(trace)
    chains, sweeps = trace.shape[-2:]
    between = trace.mean(-1).var(-1, correction=min(chains - 1, 1), keepdim=True)
    covariance = _autocovariance(trace) + between
    return chains * sweeps / _integrate(covariance / covariance[..., :1])


def r_hat(trace: Tensor) -> Tensor:
    """Gelman and Rubin's split R-hat, `(...)`: near 1 if all half-chains agree, and above 1.05 if they do not."""
    trace = _checked(trace)
    half = trace.shape[-1] // 2
    halves = torch.cat([trace[..., :half], trace[..., -half:]], -2)
    within, between = halves.var(-1).mean(-1), halves.mean(-1).var(-1)
    return ((half - 1) / half + between / within).sqrt()
