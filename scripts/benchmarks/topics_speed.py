"""The time that each stage of the topics method takes for one chip."""

from functools import partial

import numpy as np
from _report import best_time, table, write_page
from _topics import chips, fitted


def main() -> None:
    full = fitted(every=8)
    images, _ = chips("test", every=5)
    models = {"Regions, words and topics": full.replace(search=None), "With branch-and-mincut (default)": full}
    full.segment(images[0])
    rows = []
    for name, model in models.items():
        times = [best_time(partial(model.segment, image), 1, warm_up=False) for image in images]
        rows.append([name, f"{np.mean(times):.3f}", f"{max(times):.3f}"])
    write_page(
        __file__,
        "Speed of the topic model",
        f"`model.segment` on {len(images)} MSTAR test chips of 128 x 128 pixels, one at a time, after one call that "
        "loads the compiled code. The model is fitted on every eighth training chip.",
        table(["Stages", "Mean seconds a chip", "Slowest chip"], rows),
    )


if __name__ == "__main__":
    main()
