"""Branch-and-mincut against one cut for every member of the family."""

import itertools
from collections import defaultdict

import numpy as np
from _report import table, write_page
from _topics import chips, fitted

from torchsar.topics import branch_and_mincut


def main() -> None:
    model = fitted()
    images, _ = chips("test", every=30)
    runs = defaultdict(list)
    for image in images:
        chip = model.chip(image.intensity())
        target = model.search(chip)[0] == 1
        problems = {
            "Target boxes": model.search.target_problem(chip),
            "Shadow strips": model.search.shadow_problem(chip, target),
            "Mean levels of target and rest": model.search.replace(family="levels").target_problem(chip),
        }
        for name, (_, _, cut, family) in problems.items():
            optimum = branch_and_mincut(cut, family)
            least = min(cut(family.costs(member, member))[1] for member in itertools.product(*family.axes))
            runs[name].append((len(family), optimum.cuts, abs(optimum.energy - least)))
    rows = []
    for name, found in runs.items():
        size, cuts, error = np.transpose(found)
        saving = f"{size.sum() / cuts.sum():.1f}", f"{(size / cuts).min():.1f}"
        rows.append([name, f"{size[0]:,.0f}", f"{cuts.mean():,.0f}", *saving, f"{error.max():.1g}"])
    write_page(
        __file__,
        "Branch-and-mincut against exhaustive search",
        f"The searches of the `topics` method on every 30th MSTAR test chip (DARPA/AFRL), {len(images)} in all. "
        "Exhaustive search makes one cut for each member of the family and keeps the least energy.",
        table(
            ["Family", "Members", "Mean cuts", "Times fewer", "On the worst chip", "Largest energy difference"], rows
        ),
    )


if __name__ == "__main__":
    main()
