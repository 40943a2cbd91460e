"""The former name of `torchsar.training.discriminative`."""

from ..moved import redirect

redirect(__name__, "torchsar.training.discriminative")
