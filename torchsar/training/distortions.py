"""Augmentations that stand in for other viewing angles and other ground, and for other sensors."""

import math

import torch
from torch.nn import functional

from ..lattice import NO_LABEL
from .batches import Batch

_PATCH = 16
_BLURRED, _NOISY = 0.3, 0.5  # shares of the images


def stretched(batch: Batch, share: float, generator: torch.Generator) -> Batch:
    """Images that look up, with the part above a random row scaled by up to `1 + share` either way.

    Rows are repeated or dropped, never interpolated, so every pixel keeps its speckle law and its label.
    """
    count, _, height, _ = batch.pixels.shape
    place, amount = torch.rand(2, count, 1, generator=generator)
    rows, pivot, factor = torch.arange(height), place * (height - 1), (1 + share) ** (2 * amount - 1)
    source = torch.where(rows < pivot, pivot - (pivot - rows) / factor, rows).round().long()
    source = source.abs().clamp_max(height - 1).to(batch.pixels.device)  # mirrored beyond the top
    pixels = batch.pixels.take_along_dim(source[:, None, :, None], 2)
    return Batch(pixels, batch.targets.take_along_dim(source[..., None], 1))


def shaded(batch: Batch, decibels: float, generator: torch.Generator) -> Batch:
    """Images with smooth brighter and darker patches, some 16 pixels across. Their labels stay.

    Each image gets its own standard deviation, from zero up to `decibels`.
    """
    count, _, height, width = batch.pixels.shape
    knots = torch.randn(count, 1, height // _PATCH + 2, width // _PATCH + 2, generator=generator)
    knots *= decibels * torch.rand(count, 1, 1, 1, generator=generator)
    field = functional.interpolate(knots, (height, width), mode="bicubic").to(batch.pixels.device)
    return Batch(batch.pixels * 10 ** (field / (20 if batch.pixels.is_complex() else 10)), batch.targets)


def jittered(batch: Batch, decibels: float, generator: torch.Generator) -> Batch:
    """Images with a random gain of about so many dB. Intensity also gets a random power, of about a tenth of that."""
    gain, contrast = (decibels / 10 * torch.randn(2, len(batch.pixels), 1, 1, 1, generator=generator)).to(
        batch.pixels.device
    )
    if batch.pixels.is_complex() or (batch.pixels < 0).any():
        return Batch(batch.pixels * 10 ** (gain / (1 + batch.pixels.is_complex())), batch.targets)
    mean = batch.pixels.nanmean((2, 3), keepdim=True).clamp_min(1e-30)
    return Batch((batch.pixels / mean) ** contrast.exp() * (mean * 10**gain), batch.targets)


def regrained(batch: Batch, decibels: float, generator: torch.Generator) -> Batch:
    """Some images blurred, and some with noise of up to so many dB that keeps their mean. Their labels stay.

    Looks and resampling differ between products, and a network would tell a few images apart by their grain alone.
    """
    pixels, count = batch.pixels, len(batch.pixels)
    blur, amount = torch.rand(2, count, 1, 1, 1, generator=generator).to(pixels.device)
    if not pixels.is_complex():
        smooth = pixels
        for _ in range(2):
            smooth = functional.avg_pool2d(smooth, 3, 1, 1, count_include_pad=False)
        pixels = smooth.where((blur < _BLURRED) & smooth.isfinite(), pixels)
    spread = (1 - amount / _NOISY).clamp_min(0) * decibels * math.log(10) / 10
    noise = torch.randn(count, 1, *pixels.shape[-2:], generator=generator).to(pixels.device)
    return Batch(pixels * (spread * (noise - spread / 2) / (1 + pixels.is_complex())).exp(), batch.targets)


def zoomed(batch: Batch, share: float, generator: torch.Generator) -> Batch:
    """Images scaled by up to `1 + share` either way, by repeating or dropping pixels. Beyond the edge is no data."""
    amount, *places = torch.rand(3, len(batch.pixels), 1, generator=generator)
    pixels, targets = batch
    for axis, place in zip((-2, -1), places, strict=True):
        last = pixels.shape[axis] - 1
        source = (
            (place * last + (torch.arange(last + 1) - place * last) / (1 + share) ** (2 * amount - 1)).round().long()
        )
        source = source.to(pixels.device).unsqueeze(-1 if axis == -2 else -2)
        inside = source.clamp(0, last)
        pixels = pixels.take_along_dim(inside[:, None], axis).masked_fill((source != inside)[:, None], torch.nan)
        targets = targets.take_along_dim(inside, axis).masked_fill(source != inside, NO_LABEL)
    return Batch(pixels, targets)


def patched(batch: Batch, generator: torch.Generator) -> Batch:
    """Each image with a box of the one before pasted in, labels and all, as in CutMix (Yun and others, 2019).

    The classes then meet in new ways, so a few images cannot be learned by their layout.
    """
    row, column, height, width = torch.rand(4, len(batch.pixels), 1, 1, generator=generator)
    rows, columns = (torch.arange(side) / side for side in batch.pixels.shape[-2:])
    box = ((rows[:, None] - row).abs() < 0.15 + 0.35 * height) & ((columns - column).abs() < 0.15 + 0.35 * width)
    pixels, targets, box = *batch, box.to(batch.pixels.device)
    return Batch(pixels.roll(1, 0).where(box[:, None], pixels), targets.roll(1, 0).where(box, targets))
