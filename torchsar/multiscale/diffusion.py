"""Stabilised inverse diffusion equations (SIDEs)."""

import math

import numpy as np
import torch
from torch import Tensor

from ..component import Component
from ..errors import require, require_choice, require_number
from ..lattice import painted
from .merge_tree import MergeTree

FORCES = ("constant", "inverse_root", "inverse", "inverse_square", "exponential")
"""The force functions. The kernel knows each by its place in this list."""


class InverseDiffusion(Component):
    """Neighbouring regions attract each other, more strongly the closer their values, and merge when they meet:

        m_i du_i/dt = sum_j p_ij^border_power F(|u_j - u_i|) (u_j - u_i) / |u_j - u_i|

    `m_i` is a region's area, `p_ij` the length of a shared border, and `|.|` the root mean square over the bands.
    It runs on the CPU. A signal is `(N,)`, `(H, W)` or `(C, H, W)`, so `(C, 1, N)` for several bands in one
    dimension, and NaN is no data.

    Args:
        force: `F(v)`, with `x = v / contrast`: `constant` 1, `inverse_root` `(1 + x)^-0.5`, `inverse` `1 / (1 + x)`,
            `inverse_square` `(1 + x)^-2` or `exponential` `exp(-x)`.
        contrast: The gap at which the force begins to fall, in the signal's units.
        border_power: Below 1, long thin regions last longer and small compact ones less long.
        step: The share by which the scale grows in one time step. The error is proportional to it.
    """

    exportable = False

    def __init__(
        self, force: str = "inverse", contrast: float = 1.0, border_power: float = 1.0, step: float = 0.1
    ) -> None:
        super().__init__()
        require_choice("force", force, FORCES)
        require_number("contrast", contrast, minimum=1e-30, maximum=1e30)
        require_number("border_power", border_power, minimum=0, maximum=1)
        require_number("step", step, minimum=1e-5, maximum=1)
        self.force, self.contrast, self.border_power, self.step = force, contrast, border_power, step

    def forward(self, signal: Tensor) -> MergeTree:
        """Evolve a signal until it is flat, and return the record of its merges."""
        return self._run(*_samples(signal), math.inf)[0]

    def evolve(self, signal: Tensor, scale: float) -> Tensor:
        """The piecewise-constant signal `u` at a scale, in float64. It has the input's shape, mean and no data."""
        require_number("scale", scale, minimum=0)
        samples, valid = _samples(signal)
        tree, values = self._run(samples.copy(), valid, scale)
        labels = tree.cut(max(len(values), 1))
        if len(values):
            values = _within(values, np.bincount(labels.numpy()[valid]), samples.min(0), samples.max(0))
        return painted(torch.from_numpy(values), labels).movedim(-1, 0).reshape(signal.shape)

    def _run(self, samples: np.ndarray, valid: np.ndarray, stop: float) -> tuple[MergeTree, np.ndarray]:
        from ..kernels.side import evolve

        borders = _borders(valid)
        some = borders[:: len(borders) // 100_000 + 1]
        gaps = np.sqrt(np.square(samples[some[:, 0]] - samples[some[:, 1]]).mean(1))
        # About when four neighbours close a typical gap: before that, the steps need not be shorter.
        head_start = float(np.median(gaps[gaps > 0])) / 4 if gaps.any() else 0.0
        settings = map(float, (self.contrast, self.border_power, self.step, head_start, stop))
        merges, scales, values = evolve(samples, borders, FORCES.index(self.force), *settings)
        order = np.argsort(scales, kind="stable")
        return MergeTree(*map(torch.from_numpy, (valid, merges.take(order, 0), scales[order]))), values


def _samples(signal: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The samples that have data, `(N, C)` in float64, and their mask."""
    signal = torch.as_tensor(signal)
    require(
        1 <= signal.ndim <= 3 and signal.numel() and not signal.is_complex(),
        f"a signal is real, and (N,), (H, W) or (C, H, W), not {signal.dtype} {tuple(signal.shape)}",
    )
    bands = (signal if signal.ndim == 3 else signal[None]).detach().cpu().double().numpy()
    valid = np.isfinite(bands).all(0)
    require(valid.size < 2**30, "a signal must have fewer than 2^30 samples; crop it")
    samples = np.stack([band[valid] for band in bands], 1)
    require(-1e30 < samples.min(initial=0) <= samples.max(initial=0) < 1e30, "values must be within 1e30; rescale them")
    return samples, valid


def _borders(valid: np.ndarray) -> np.ndarray:
    """`(E, 2)`: the pairs of 4-neighbours among the samples that have data, in reading order."""
    valid = np.atleast_2d(valid)
    index = np.where(valid, valid.cumsum(dtype=np.int32).reshape(valid.shape) - 1, -1)
    pairs = np.full((*valid.shape, 2, 2), -1, np.int32)
    pairs[..., 0] = index[..., None]
    pairs[:, :-1, 0, 1], pairs[:-1, :, 1, 1] = index[:, 1:], index[1:]
    pairs = pairs.reshape(-1, 2)
    return pairs.compress((pairs[:, 0] >= 0) & (pairs[:, 1] >= 0), 0)


def _within(values: np.ndarray, areas: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Values `(R, C)` brought into a range, with the same area-weighted means.

    The equation never leaves the input's range, but a time step can overshoot in a band that is nearly flat, while
    the other bands keep the regions apart. What is clipped is shared out in proportion to the room that is left.
    """
    clipped = values.clip(low, high)
    excess = areas @ (values - clipped)
    room = np.where(excess > 0, high, low) - clipped
    filled = np.divide(excess, areas @ room, out=np.zeros_like(excess), where=areas @ room != 0)
    return (clipped + filled * room).clip(low, high)  # only rounding is left to clip
