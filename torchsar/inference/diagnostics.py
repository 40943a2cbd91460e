"""The former name of `torchsar.diagnostics`."""

from ..moved import redirect

redirect(__name__, "torchsar.diagnostics")
