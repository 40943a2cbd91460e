"""Accuracy of the methods that need no labels, through the command line."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

from _report import data_folder, table, write_page

from torchsar.cli import main


def scores(images: Path, truth: Path, segment: list[str], evaluate: list[str]) -> dict:
    with tempfile.TemporaryDirectory() as out:
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["segment", str(images), "--out", out, "--no-preview", *segment]) == 0
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(["evaluate", out, str(truth), "--json", *evaluate]) == 0
    return json.loads(printed.getvalue())


def run() -> None:
    data, chips, flood = data_folder(), [], []
    for solver in ("gibbs", "alternating", "mean_field", "graph_cut"):
        row = [f"`{solver}`"]
        for split in ("test", "other"):
            folder = data / "mstar" / split
            found = scores(folder / "images", folder / "labels", ["--method", "vehicle", f"inference={solver}"], [])
            row += [f"{found['pep']:.2f}", f"{found['iou']['target']:.3f}", f"{found['iou']['shadow']:.3f}"]
        chips.append(row)
        image, truth = (data / "flood" / f"Spain_7370579_{kind}Hand.tif" for kind in ("S1", "Label"))
        found = scores(image, truth, [f"inference={solver}"], ["--ignore", "-1", "--match"])
        flood.append([f"`{solver}`", f"{found['iou']['class 1']:.3f}"])
    write_page(
        __file__,
        "Segmentation without labels",
        "## Vehicle chips",
        "`torchsar segment --method vehicle inference=...` on MSTAR, scored against the SARBake masks of "
        "Malmgren-Hansen and Nobel-Jørgensen. Scores are means over chips; PEP is the percentage of error pixels. "
        "The method reads no labels. Its constants were chosen for `gibbs`, the default, by PEP on `mstar/train`. "
        "The rule that a shadow lies behind its target was added after seeing dark ground taken for shadow in `other`. "
        "`test` has 120 chips of the same three vehicles, and `other` 36 chips of three other vehicles.",
        table(["Solver", "test PEP", "target IoU", "shadow IoU", "other PEP", "target IoU", "shadow IoU"], chips),
        "## Flood",
        "`torchsar segment --method mrf --classes 2 inference=...` on the VV and VH bands of one Sen1Floods11 chip, "
        "scored against its authors' labels. The darker class is water. No setting was chosen on this chip.",
        table(["Solver", "water IoU"], flood),
    )


if __name__ == "__main__":
    run()
