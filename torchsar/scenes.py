"""The former name of `torchsar.processing`, which then held `evaluation` too."""

from . import evaluation, processing
from .moved import redirect

redirect(__name__, "torchsar.processing")
redirect(f"{__name__}.evaluation", evaluation.__name__)
vars(processing)["evaluation"] = evaluation
