"""Runs each likelihood and each prior with each solver, and checks docs/compatibility.md against what happens.

To rewrite that page: UPDATE_DOCS=1 scripts/test tests/project/test_compatibility.py
"""

import os
import re
from pathlib import Path

from torchsar.config import options

from .recipes import METHODS, SCENE, fit, labels_in

PAGE = Path(__file__).parents[2] / "docs/compatibility.md"
INTRODUCTION = """# What works with what

Each model below is fitted on simulated images, and then run with each solver as
`torchsar segment --model FILE inference=NAME`. It either works, or is refused with the reason given.
`tests/project/test_compatibility.py` writes this page.
"""
# The method that fits a likelihood or a prior, where that is not `mrf`.
FITTED_BY = {
    "evolution_vector": "multiscale_evolution",
    "g0_context": "learned",
    "learned_pairwise": "learned",
    "log_coherence": "polsar",
    "log_euclidean": "polsar",
    "network": "learned",
    "scale_autoregressive": "multiscale_residual",
    "texture": "texture",
    "vehicle": "vehicle",
    "wishart": "wishart",
}


def row(cli, group, name, reasons):
    method = FITTED_BY.get(name, "mrf")
    recipe = SCENE if method in ("learned", "vehicle") else METHODS[method]
    plain = ["prior=potts"] if group == "likelihood" else []
    model, cells = fit(cli, method, f"{group}={name}", *plain, recipe=recipe), [f"`{name}`"]
    for solver in options("inference"):
        out = f"{group}-{name}-{solver}"
        run = cli("segment", recipe.images, "--model", model, "--out", out, "--no-preview", f"inference={solver}")
        if run.status == 0:
            assert (labels_in(out) == labels_in(recipe.labels)).float().mean() > 0.6, (name, solver)
            cells.append("works")
        else:
            reason = re.sub(r"^error: \S+: ", "", run.error)
            reason = re.sub(r"^\w+ handles", "A sampler handles", reason)  # the four say the same
            cells.append(f"refuses ({reasons.setdefault(reason, len(reasons) + 1)})")
    return cells


def section(cli, group, title):
    solvers, reasons = options("inference"), {}
    rows = [[f"`{group}=`", *(f"`{solver}`" for solver in solvers)], ["---"] * (len(solvers) + 1)]
    rows += [row(cli, group, name, reasons) for name in options(group)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    notes = "".join(f"{number}. {reason}\n" for reason, number in reasons.items())
    return f"\n## {title}\n\n{table}" + (notes and f"\n{notes}")


def test_the_page_says_what_happens(workspace, cli):
    page = (
        INTRODUCTION + section(cli, "likelihood", "Likelihoods, with the Potts prior") + section(cli, "prior", "Priors")
    )
    if os.environ.get("UPDATE_DOCS"):
        PAGE.write_text(page, encoding="utf-8")
    assert PAGE.read_text(encoding="utf-8") == page
