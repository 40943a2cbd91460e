"""Figures 3 and 4 of Weisenseel et al., redrawn on a real chip: how fast local and cluster updates decorrelate."""

import torch
from _report import DOCS, data_folder, table, write_page
from matplotlib.figure import Figure

import torchsar
from torchsar.config import compose, instantiate
from torchsar.diagnostics import autocorrelation_time, r_hat
from torchsar.display.diagnostics import plot_autocorrelation
from torchsar.inference import Alternating, Gibbs, SwendsenWang
from torchsar.priors import Potts

ALPHAS, BETAS = (0.002, 0.02, 0.5), (1.0, 1.5)
SAMPLERS = Gibbs, SwendsenWang, Alternating
SWEEPS, BURN_IN, CHAINS = 5000, 1000, 4


def main() -> None:
    image = torchsar.read(min((data_folder() / "mstar/train/images").iterdir()))
    model, generator = instantiate(compose("vehicle").model), torch.Generator().manual_seed(0)
    figure = Figure(figsize=(10, 8), layout="constrained")
    rows = []
    for beta, panels in zip(BETAS, figure.subplots(len(SAMPLERS), len(BETAS), sharey=True).T, strict=True):
        cells = {alpha: [] for alpha in ALPHAS}
        for kind, axes in zip(SAMPLERS, panels, strict=True):
            traces, solver = {}, kind(SWEEPS, BURN_IN, CHAINS, start="random", trace=True)
            for alpha in ALPHAS:
                result = model.replace(prior=Potts(beta, 4, alpha), solver=solver).segment(image, generator)
                trace = traces[f"alpha {alpha}"] = result.trace[0, :, BURN_IN:]
                cells[alpha].append(f"{autocorrelation_time(trace):.1f} ({r_hat(trace):.2f})")
            plot_autocorrelation(axes, traces)
            axes.set_title(f"{kind.__name__}, beta {beta}")
        rows += [(beta, alpha, *cells[alpha]) for alpha in ALPHAS]
    figure.savefig(DOCS / "images/mixing.png", dpi=80)
    write_page(
        __file__,
        "Mixing of local and cluster updates",
        "The experiment behind figures 3 and 4 of Weisenseel et al., on the first MSTAR training chip (DARPA/AFRL), "
        "with the three class levels of `--method vehicle` and the paper's 4 neighbours. The paper does not give its "
        "`beta`, so there are two: 1.0, the critical coupling of three classes, and 1.5, which smooths strongly. "
        f"Each run has {CHAINS} chains of {SWEEPS} sweeps from random labels, and drops the first {BURN_IN}.",
        "![The autocorrelation of the energy for each sampler, beta and alpha](../images/mixing.png)",
        "The table gives the energy's integrated autocorrelation time in sweeps, with R-hat in brackets. Where R-hat "
        "is above 1.05 the chains have not met, and the true time is longer than the estimate.",
        table(["`beta`", "`alpha`", *(f"`{kind.__name__}`" for kind in SAMPLERS)], rows),
        "As in the paper, cluster updates decorrelate much faster where the data count for little, and the advantage "
        "shrinks as `alpha` grows. Two findings go beyond it. At the paper's working value, `alpha` 0.5, the advantage "
        "is gone or reversed, and a cluster sweep also [costs several local ones](sampler_speed.md). And with a strong "
        "prior, cluster updates alone can be slow to mix at a middling `alpha`; alternating the two moves was not.",
    )


if __name__ == "__main__":
    main()
