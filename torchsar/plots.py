"""The former name of `torchsar.display`."""

from .moved import redirect

redirect(__name__, "torchsar.display")
