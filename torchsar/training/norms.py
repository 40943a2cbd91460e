"""The statistics of batch norms, measured once the weights are final."""

import itertools
from collections.abc import Iterable

import torch
from torch.nn.modules.batchnorm import _BatchNorm

from ..likelihoods import Likelihood
from .batches import Batch

_BATCHES = 32


@torch.no_grad()
def settle_norms(likelihood: Likelihood, batches: Iterable[Batch]) -> None:
    """Replace the running means and variances, which trail the weights and are those of distorted images.

    Unlike PyTorch's `update_bn`, it spares the layers that a module keeps frozen, and leaves dropout off.
    """
    norms = [layer for layer in likelihood.train().modules() if isinstance(layer, _BatchNorm) and layer.training]
    likelihood.eval()
    if not norms:
        return
    momenta = [norm.momentum for norm in norms]
    for norm in norms:
        norm.train().reset_running_stats()
        norm.momentum = None  # a plain average
    for batch in itertools.islice(batches, _BATCHES):
        likelihood.unary(batch.pixels)
    for norm, momentum in zip(norms, momenta, strict=True):
        norm.eval().momentum = momentum
