"""Mean field's compiled path: which priors it takes, and how the work is shared out."""

import numpy as np
import torch
from torch import Tensor

from ..lattice import offsets
from ..priors import LearnedPairwise, Potts, Prior
from ..strips import Strip, strips

_STRIP_ROWS = 128


def has_stencil(prior: Prior) -> bool:
    """Whether the prior's message is one that `stencil` knows, and not a subclass's own."""
    return type(prior).message in (Potts.message, LearnedPairwise.message)


def stencil(prior: Prior, classes: int) -> tuple[np.ndarray, np.ndarray, int]:
    """A prior's message, up to a term that is the same for all classes, as `strip_costs`'s `near`, `far`, `block`."""
    if isinstance(prior, LearnedPairwise):
        prior.check_classes(classes)
        near, far = (kernel.detach().cpu().numpy() for kernel in prior.kernels())
        return near, far / prior.block**2, prior.stride
    assert isinstance(prior, Potts)
    window = np.zeros((3, 3))
    for row, column in offsets(prior.neighbours):
        window[1 + row, 1 + column] = window[1 - row, 1 - column] = -float(prior.beta.detach())
    return np.eye(classes)[..., None, None] * window, np.zeros((classes, classes, 1, 1)), 1


def compiled_logits(energies: Tensor, valid: Tensor, prior: Prior, steps: int, damping: float) -> Tensor:
    """`MeanField`'s logits `(B, K, H, W)`, for float32 energies on the CPU.

    Tall images are solved in strips that stay in the cache. Each has a margin as wide as information can travel,
    so the result is that of the whole image.
    """
    from ..kernels.jit import in_parallel
    from ..kernels.mean_field import strip_costs

    batch, classes, height, _ = energies.shape
    near, far, block = stencil(prior, classes)
    margin = -(-steps * prior.reach // block) * block
    values, mask = energies.detach().numpy(), valid.numpy()
    logits = np.empty(energies.shape, np.float32)

    def solve(image: int, strip: Strip) -> None:
        costs = strip_costs(values[image, :, strip.padded], mask[image, strip.padded], near, far, block, steps, damping)
        np.negative(costs[:, strip.crop], logits[image, :, strip.own])

    in_parallel(solve, range(batch), strips(height, max(_STRIP_ROWS * block, 8 * margin), margin))
    return torch.from_numpy(logits)
