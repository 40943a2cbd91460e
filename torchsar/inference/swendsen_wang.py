"""The Swendsen-Wang cluster sampler."""

from .sampler import Sampler


class SwendsenWang(Sampler):
    """Redraws whole clusters of pixels at once (Weisenseel et al.). `Sampler` lists the settings.

    Equal neighbours are tied with probability `1 - exp(-beta)`. Each cluster `C` of tied pixels then takes
    class `k` with probability proportional to `exp(-alpha * sum_{i in C} U_i(k))`.
    """

    moves = ("cluster",)
