"""The Gibbs sampler."""

from .sampler import Sampler


class Gibbs(Sampler):
    """Redraws each pixel given its neighbours (Geman and Geman). `Sampler` lists the settings.

    `p(x_i = k | rest)` is proportional to `exp(-alpha * U_i(k) + beta * n_i(k))`, where `n_i(k)` counts the
    neighbours with label `k`.
    """

    moves = ("gibbs",)
