"""The loss curves of a fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..atomic import atomic


def plot_losses(epochs: Sequence[Mapping[str, float]], path: Path) -> None:
    """Draw `train_loss` and `val_loss` against the epoch."""
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="epoch", ylabel="loss")
    for key, label in (("train_loss", "training"), ("val_loss", "validation")):
        if points := [(epoch, losses[key]) for epoch, losses in enumerate(epochs, 1) if key in losses]:
            axes.plot(*zip(*points, strict=True), marker=".", label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False)
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=110)
