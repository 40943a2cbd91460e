"""Polarimetric scenes whose classes differ in how they scatter."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..errors import require, require_count
from ..image import SarImage, outer_product
from ..randomness import own_generator
from .land import patches
from .noise import complex_speckle

# Coherency matrices of equal total power, so that brightness alone cannot tell them apart.
MECHANISMS = (
    ((0.80, 0.22, 0), (0.22, 0.15, 0), (0, 0, 0.05)),  # a rough surface
    ((0.50, 0, 0), (0, 0.25, 0), (0, 0, 0.25)),  # a canopy
    ((0.25, 0.1 + 0.15j, 0), (0.1 - 0.15j, 0.65, 0), (0, 0, 0.10)),  # double bounce
)


def polarimetric_scene(
    size: int | Sequence[int] = 128,
    covariances: Tensor | None = None,
    looks: int = 4,
    generator: torch.Generator | None = None,
) -> tuple[SarImage, Tensor]:
    """A Wishart-distributed T3 or C2 image of patches, and its labels `(H, W)`.

    Args:
        size: A side, or a height and a width.
        covariances: Each class's mean matrix, `(K, 3, 3)` or `(K, 2, 2)`. By default, the three `MECHANISMS`.
        looks: The number of single-look matrices that each pixel averages.
    """
    require_count("looks", looks)
    matrices = torch.as_tensor(MECHANISMS if covariances is None else covariances).to(torch.complex64)
    require(matrices.shape[1:] in ((2, 2), (3, 3)), f"covariances are (K, 3, 3) or (K, 2, 2), not {matrices.shape}")
    factors, failed = torch.linalg.cholesky_ex(matrices)
    require(not failed.any(), "each class's covariance must be positive definite")
    generator = own_generator(generator)
    labels = patches(size, len(matrices), generator=generator)
    noise = complex_speckle((looks, matrices.shape[1], *labels.shape), generator=generator)
    pixels = outer_product(torch.einsum("hwij,ljhw->lihw", factors[labels], noise)).mean(0)
    basis = "T3" if matrices.shape[1] == 3 else "C2"
    return SarImage(pixels, "matrix", looks, metadata={"basis": basis}, name="simulated polarimetry"), labels
