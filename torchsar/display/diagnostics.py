"""Energy traces and their autocorrelation."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from torch import Tensor

from ..diagnostics import autocorrelation, autocorrelation_time


def plot_traces(axes: Axes, traces: Mapping[str, Tensor], burn_in: int = 0) -> None:
    """Draw named traces `(chains, sweeps)`, one colour each, scaled to what follows the burn-in."""
    for index, (name, trace) in enumerate(traces.items()):
        first, *_ = axes.plot(trace.cpu().T, color=f"C{index}", linewidth=0.6, alpha=0.7)
        first.set_label(name)
    low = min(float(trace[:, burn_in:].min()) for trace in traces.values())
    high = max(float(trace[:, burn_in:].max()) for trace in traces.values())
    if high > low:
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 2)
    axes.axvspan(0, burn_in, color="0.92", zorder=0)
    axes.set(xlabel="sweep (burn-in shaded)" if burn_in else "sweep", ylabel="energy")
    axes.margins(x=0)


def plot_autocorrelation(axes: Axes, traces: Mapping[str, Tensor]) -> None:
    """Draw `C(tau)` of named traces `(chains, sweeps)` that are past their burn-in, and state each one's time."""
    for index, (name, trace) in enumerate(traces.items()):
        time = autocorrelation_time(trace)
        label = f"{name}: {time:.1f} sweeps" if time.isfinite() else f"{name}: never moves"
        axes.plot(autocorrelation(trace)[: trace.shape[-1] // 2], color=f"C{index}", label=label)
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(xlabel="lag τ (sweeps)", ylabel="C(τ)", ylim=(-0.2, 1.05), xlim=(0, None))
    axes.legend(title="autocorrelation time", frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def mixing_figure(traces: Mapping[str, Tensor], burn_in: int = 0) -> Figure:
    """Named traces `(chains, sweeps)` beside their autocorrelation after the burn-in."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_traces(left, traces, burn_in)
    plot_autocorrelation(right, {name: trace[:, burn_in:] for name, trace in traces.items()})
    return figure
