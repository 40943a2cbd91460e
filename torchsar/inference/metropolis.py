"""The Metropolis sampler."""

from .sampler import Sampler


class Metropolis(Sampler):
    """Proposes a class for each pixel, and accepts it with `min(1, exp(-dE))`. `Sampler` lists the settings.

    The proposal is uniform over all the classes, the present one included. If it always differed, a
    two-class chain would flip every tied pixel in lockstep, and could not reach every labelling.
    """

    moves = ("metropolis",)
