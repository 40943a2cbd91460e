"""Cluster and local sweeps in turn."""

from .sampler import Sampler


class Alternating(Sampler):
    """A Swendsen-Wang sweep, then a Gibbs sweep, and so on; each counts as one. `Sampler` lists the settings.

    Cluster sweeps change whole regions, and Gibbs sweeps move the borders between them.
    """

    moves = ("cluster", "gibbs")
