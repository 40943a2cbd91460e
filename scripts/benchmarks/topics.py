"""The comparison of Lin, Xu, Dong and Xie: spatial LDA, with the MRF, and with branch-and-mincut."""

import numpy as np
from _report import DOCS, table, write_page
from _topics import chips, fitted
from matplotlib.figure import Figure

from torchsar.metrics import score

PLOTTED = ("Spatial LDA", "+ MRF", "+ branch-and-mincut over shapes (default)")


def plot(peps: dict[str, list[float]]) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="test chip, in order of the default method's PEP", ylabel="PEP (%)")
    order = np.argsort(peps[PLOTTED[-1]])
    for name, colour, marker in zip(PLOTTED, ("#999999", "#0072b2", "#d55e00"), "x+.", strict=True):
        axes.plot(np.take(peps[name], order), marker, color=colour, label=name)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, ncols=3, loc="lower center")
    figure.savefig(DOCS / "images" / "topics_pep.png", dpi=110)


def main() -> None:
    full = fitted()
    models = {
        "LDA, no regions": fitted("regions=null", "search=null"),
        "Spatial LDA": fitted("topic_model.coupling=0", "search=null"),
        "+ MRF": full.replace(search=None),
        "+ branch-and-mincut over shapes (default)": full,
        "+ branch-and-mincut over mean levels": full.replace(search=full.search.replace(family="levels")),
    }
    rows, peps, reports = {name: [name] for name in models}, {}, []
    for split in ("test", "other"):
        images, truth = chips(split)
        for name, model in models.items():
            results = [model.segment(image) for image in images]
            labels = [result.labels[0] for result in results]
            scores = score(labels, truth, 3)
            rows[name] += [f"{scores.pep:.2f}", *(f"{iou:.3f}" for iou in scores.iou[1:])]
            if split == "test":
                peps[name] = [score(*pair, 3).pep for pair in zip(labels, truth, strict=True)]
                reports += [result.report(0) for result in results if model is full]
    plot(peps)
    wins = np.less(peps[PLOTTED[-1]], peps[PLOTTED[0]])
    cuts = [report["cuts"] for report in reports]
    write_page(
        __file__,
        "Topic models on vehicle chips",
        "Every model is fitted on the 240 MSTAR training chips (DARPA/AFRL) without labels, and scored against the "
        "SARBake masks (Malmgren-Hansen and Nobel-Jørgensen). The default settings were chosen by their score on the "
        "training chips' masks. `test` has 120 chips of the same three vehicles at another depression angle; `other` "
        "has 36 chips of three other vehicles. PEP is the percentage of error pixels. All scores are means over chips.",
        table(
            ["Method", *(f"{s} {m}" for s in ("`test`", "`other`") for m in ("PEP", "target IoU", "shadow IoU"))],
            rows.values(),
        ),
        f"The default method beats spatial LDA on {wins.sum()} of {len(wins)} test chips. It makes "
        f"{np.mean(cuts):,.0f} cuts a chip on average and {max(cuts):,} at most, and proves both optima on "
        f"{sum(report['gap'] == 0 for report in reports)} chips.",
        "![PEP of each test chip under three methods](../images/topics_pep.png)",
        "Plain LDA has only each chip's histogram to go by, and splits the clutter's speckle among its topics. The "
        "search over mean levels has no shape prior, and keeps the outline costs that were chosen for shapes.",
    )


if __name__ == "__main__":
    main()
