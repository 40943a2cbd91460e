import pytest
import torch

from torchsar.texture import GibbsTexture


@pytest.fixture(scope="package")
def known():
    """A texture of 8 levels with two attracting families and a repelling one, and a sample of it."""
    texture = GibbsTexture([(0, 3), (5, -2), (11, 7)], 8).requires_grad_(False)
    texture.pairs.copy_(torch.tensor([0.15, -0.15, 0.12])[:, None] * torch.arange(-7, 8).abs())
    return texture, texture.sample(200, torch.Generator().manual_seed(0), sweeps=60)
