"""The former name of `torchsar.topics`."""

from .moved import redirect

redirect(__name__, "torchsar.topics")
