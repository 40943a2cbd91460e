"""Fits with their defaults on oil slicks, ships and seabed relief, beside a U-Net.

This takes over an hour on two cores. Results wait in out/benchmarks/tasks.json under a checksum of the code that made
them, so a run that was stopped goes on.
"""

import functools
import hashlib
import json
import multiprocessing
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

import _tasks
import numpy as np
import torch
from _report import DOCS, best_time, printed, table, write_page
from _tasks import TASKS, Task, grey, train_unet, unet_predictor
from _unet import UNet
from torch import Tensor

import torchsar
from torchsar.atomic import atomic
from torchsar.metrics import confusion_matrix

SEEDS, FEW = (0, 1, 2), 5
LAWLESS = (TASKS[2],)  # where the plan leaves the law out
KEPT = DOCS.parent / "out" / "benchmarks" / "tasks.json"
WORDS = {
    "learned": ("--method", "learned"),
    "law": ("--method", "learned", "likelihood=g0_context"),
    "no law": ("--method", "learned", "likelihood=network"),
    "no prior": ("--method", "learned", "prior=potts", "prior.beta=0", "inference.steps=1"),
    "texture": ("--method", "texture"),
    "mrf": ("--method", "mrf"),
}


class Run(NamedTuple):
    """One fit, of the `U-Net` or with some `WORDS`, on all the training images or on `count` of them."""

    task: Task
    model: str
    seed: int = 0
    count: int | None = None

    @property
    def timed(self) -> bool:
        """Whether it gets the machine to itself. A step of the U-Net costs the same on every task."""
        return not (self.seed or self.count) and (
            self.model == "learned" or (self.model, self.task) == ("U-Net", TASKS[0])
        )

    @property
    def key(self) -> str:
        return f"{self.task.name} {self.model} {self.seed} {self.count} {checksum(self.model == 'U-Net')}"


@functools.cache
def checksum(of_unet: bool) -> str:
    ours = [*Path(torchsar.__file__).parent.rglob("*.py"), *(DOCS.parent / "configs").rglob("*.yaml")]
    files = [Path(_tasks.__file__), *([Path(_tasks.__file__).with_name("_unet.py")] if of_unet else sorted(ours))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def fitted(run: Run) -> tuple[Callable[[Path], Tensor], Callable[[Tensor], tuple[Tensor, Tensor]], float, int]:
    """How it reads a file, how it gets confidence and labels from that, the fit's seconds, and its parameters."""
    task, pairs = run.task, run.task.pairs("train", run.count, run.seed)
    if run.model == "U-Net":
        network, seconds = train_unet(task, pairs, run.seed)
        size = sum(parameter.numel() for parameter in network.parameters())
        return grey, unet_predictor(task, network.folded()), seconds, size
    with tempfile.TemporaryDirectory() as out:
        files = "--images", *(image for image, _ in pairs), "--labels", *(labels for _, labels in pairs), "--out", out
        start = time.perf_counter()
        printed(
            "fit",
            *files,
            "--seed",
            run.seed,
            *(("--ignore", task.ignore) * (task.ignore is not None)),
            *WORDS[run.model],
        )
        seconds, model = time.perf_counter() - start, torchsar.load(Path(out, "model.safetensors"))

    assert run.model != "learned" or (model.likelihood.law is None) == (task in LAWLESS)

    def read(path: Path) -> Tensor:
        image = torchsar.read(path).intensity()
        return image[len(image) // 2][None, None]  # of a coloured picture, the green, as `segment` takes it

    def predict(x: Tensor) -> tuple[Tensor, Tensor]:
        result = model.segment(x, torch.Generator().manual_seed(0))
        return result.confidence[0], result.labels[0]

    return read, predict, seconds, sum(parameter.numel() for parameter in model.parameters())


def measured(run: Run) -> dict[str, float]:
    warnings.simplefilter("ignore")
    read, predict, seconds, size = fitted(run)
    pairs, classes = run.task.pairs("test"), run.task.classes
    images, confusion, claimed = [read(path) for path, _ in pairs], torch.zeros(classes, classes), 0.0
    for x, (_, path) in zip(images, pairs, strict=True):
        (confidence, labels), truth = predict(x), run.task.truth(path)
        confusion += confusion_matrix(labels.clamp_min(0), truth, classes)  # a pixel with no result counts as class 0
        claimed += float(confidence.nan_to_num(1)[truth >= 0].sum())
    speed = best_time(lambda: list(map(predict, images[:10]))) / len(images[:10]) if run.timed else 0
    scores = {"accuracy": float(confusion.trace() / confusion.sum()), "confidence": claimed / float(confusion.sum())}
    return scores | {"figure": run.task.figure(confusion), "seconds": seconds, "size": size, "speed": speed}


def results(runs: list[Run]) -> dict[Run, dict[str, float]]:
    """Timed runs go one by one, and the others side by side with a thread each."""
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    for timed, workers, threads in ((False, torch.get_num_threads(), 1), (True, 1, torch.get_num_threads())):
        with ProcessPoolExecutor(
            workers, multiprocessing.get_context("spawn"), torch.set_num_threads, (threads,)
        ) as pool:
            waiting = {pool.submit(measured, run): run for run in runs if run.timed == timed and run.key not in kept}
            for done in as_completed(waiting):
                kept[waiting[done].key] = done.result()
                print(waiting[done].key, done.result(), file=sys.stderr, flush=True)
                with atomic(KEPT) as temporary:
                    temporary.write_text(json.dumps(kept))
    return {run: kept[run.key] for run in runs}


def run() -> None:
    def unet(task: Task, seed: int = 0, count: int | None = None) -> Run:
        return Run(task, "U-Net", seed, count)

    rows = {
        "**`learned`**": lambda task: [Run(task, "learned", seed) for seed in SEEDS],
        "U-Net": lambda task: [unet(task)],
        "`learned`, seed 0, with the law": lambda task: [Run(task, "law" if task in LAWLESS else "learned")],
        "`learned`, seed 0, without the law": lambda task: [Run(task, "learned" if task in LAWLESS else "no law")],
        "`learned`, seed 0, without the prior": lambda task: [Run(task, "no prior")],
        "`texture`": lambda task: [Run(task, "texture")],
        "`mrf`": lambda task: [Run(task, "mrf")],
        f"**`learned`, {FEW} images**": lambda task: [Run(task, "learned", seed, FEW) for seed in SEEDS],
        f"`learned`, the first {FEW}": lambda task: [Run(task, "learned", 0, FEW)],
        f"U-Net, the first {FEW}": lambda task: [unet(task, 0, FEW)],
    }
    runs = list(dict.fromkeys(run for row in rows.values() for task in TASKS for run in row(task)))
    found = results(sorted(runs, key=lambda run: run.model != "U-Net"))

    def span(values: list[float] | np.ndarray, form: str) -> str:
        return f" ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else ""

    def figures(runs: list[Run]) -> str:
        values = [found[run]["figure"] for run in runs]
        return f"{np.mean(values):.3f}" + span(values, ".3f")

    def sureness(runs: list[Run]) -> str:
        claimed, right = np.array([[found[run][key] for run in runs] for key in ("confidence", "accuracy")])
        return f"{claimed.mean():.1%} / {right.mean():.1%}" + span(100 * (claimed - right), "+.1f")

    ours, theirs = [found[Run(task, "learned")] for task in TASKS], found[unet(TASKS[0])]
    names = [f"`{task.name}`" for task in TASKS]
    costs = [
        ["Parameters of `learned`", *(f"{one['size']:,}" for one in ours)],
        ["Its fit, seconds", *(f"{one['seconds']:.0f}" for one in ours)],
        ["Its time for an image, ms", *(f"{1e3 * one['speed']:.0f}" for one in ours)],
        ["The U-Net's time for an image, ms", *(f"{1e3 * unet_speed(task):.0f}" for task in TASKS)],
    ]
    write_page(
        __file__,
        "Oil, ships and relief",
        "Every fit is `torchsar fit` with its defaults, and `--ignore 0` for `relief`. The figure is the IoU of oil or "
        "of ships, pooled over the test images, or the accuracy on the labelled pixels of `relief`. A range is that of "
        f"{len(SEEDS)} seeds, which also pick the {FEW} images. The plan's rules were chosen on validation "
        "parts of the training images, but misses on these test images prompted several of them.",
        f"The U-Net has widths 16/32/64/128, batch norm and {theirs['size']:,} parameters, and sees grey levels. It "
        "takes 1,000 steps of Adam, in one cycle up to 0.003, on 8 mirrored crops of 96 pixels, of which half hold a "
        "class other than 0. Its `relief` images are shrunk 4 times. It was not tuned, and holds no image out.",
        table(["Model", *names], [[title, *(figures(row(task)) for task in TASKS)] for title, row in rows.items()]),
        "## Confidence",
        "Mean confidence / accuracy, over the labelled pixels of the test images. In brackets is the range of their "
        "difference over the seeds, in points.",
        table(
            ["Model", *names],
            [
                [title, *(sureness(row(task)) for task in TASKS)]
                for title, row in rows.items()
                if "seed" not in title and "first" not in title
            ],
        ),
        "## Cost",
        f"With the machine to itself. The U-Net's fit takes {theirs['seconds']:.0f} s, for the same steps on every "
        "task, and its batch norms are folded away afterwards. A fit's time includes reading, the plan and the scores.",
        table(["", *names], costs),
    )


def unet_speed(task: Task) -> float:
    """Seconds an image, which do not depend on its weights."""
    predict = unet_predictor(task, UNet(_tasks.WIDTHS, task.classes, logarithm=False).folded())
    images = [grey(path) for path, _ in task.pairs("test")[:10]]
    return best_time(lambda: list(map(predict, images))) / len(images)


if __name__ == "__main__":
    run()
