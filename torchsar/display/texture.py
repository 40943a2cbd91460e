"""Real and simulated textures beside their interactions, as in Myers's figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import torch
from matplotlib.figure import Figure
from PIL import Image
from torch import Tensor

from ..atomic import atomic
from .panels import Panel

if TYPE_CHECKING:
    from ..texture import Quantiser


def plot_textures(rows: Mapping[str, tuple[Tensor, Tensor, Panel]], quantiser: "Quantiser", path: Path) -> None:
    """Draw a row for each name: real and simulated grey levels `(H, W)` on one scale, and the interaction map."""
    height = 2.9 * len(rows) + 0.3
    figure = Figure(figsize=(9, height))
    grid = figure.subplots(len(rows), 3, squeeze=False)
    figure.subplots_adjust(0.04, 0.25 / height, 0.99, 1 - 0.3 / height, 0.15, 0.12)
    amplitudes = quantiser.shades.median(1).values.cpu()
    for axes, (name, (real, simulated, panel)) in zip(grid, rows.items(), strict=True):
        for axis, levels in zip(axes, (real.cpu(), simulated.cpu()), strict=False):
            picture = torch.where(levels < 0, torch.nan, amplitudes[levels]).numpy()
            axis.imshow(picture, "gray", vmin=0, vmax=float(amplitudes[-1]), interpolation="nearest")
            axis.set(xticks=[], yticks=[], facecolor="lightsteelblue")
        down, right = panel.rgb.shape[0] / 2, panel.rgb.shape[1] / 2
        axes[2].imshow(panel.rgb, extent=(-right, right, down, -down), interpolation="nearest")
        axes[2].tick_params(labelsize="x-small")
        axes[0].set_ylabel(name, parse_math=False)
    for axis, title in zip(grid[0], ("real", "simulated", "interactions, and chosen offsets"), strict=True):
        axis.set_title(title, fontsize="medium")
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=100)


def save_sample(amplitude: Tensor, quantiser: "Quantiser", path: Path) -> None:
    """Write a synthesised amplitude `(H, W)` as an 8-bit grey picture, in which the top grey level is white."""
    brightness = (amplitude / quantiser.shades[-1].median()).nan_to_num().clamp(0, 1)
    with atomic(path) as temporary:
        Image.fromarray((255 * brightness).round().byte().cpu().numpy()).save(temporary)
