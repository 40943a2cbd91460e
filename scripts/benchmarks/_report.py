"""What the benchmarks share: the data folder, a timer, the command line, and the page that each writes."""

import contextlib
import io
import math
import multiprocessing
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar
from unittest import mock

import numpy as np
import torch

from torchsar.atomic import atomic
from torchsar.cli import main
from torchsar.cli.start import PATIENCE
from torchsar.io import read, read_labels

DOCS = Path(__file__).resolve().parents[2] / "docs"
SKIPPED = 77

Key = TypeVar("Key")
Value = TypeVar("Value")


def data_folder() -> Path:
    """The real data. Without it, the benchmark stops and leaves its page as it is."""
    folder = os.environ.get("TORCHSAR_DATA")
    if not folder or not Path(folder).is_dir():
        print("skipped: this benchmark needs real data; set TORCHSAR_DATA", file=sys.stderr)
        sys.exit(SKIPPED)
    return Path(folder).resolve()


def best_time(function: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    """The shortest wall time in seconds, after one call that compiles and fills caches."""
    if warm_up:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(functions: Mapping[Key, Callable[[], object]], rounds: int = 5) -> dict[Key, float]:
    """The shortest wall time of each. They take turns of at least half a second, since a machine's speed drifts."""
    times = dict.fromkeys(functions, math.inf)
    for _ in range(rounds):
        for key, function in functions.items():
            end = time.perf_counter() + 0.5
            while time.perf_counter() < end:
                times[key] = min(times[key], best_time(function, 1, warm_up=False))
    return times


def with_short_spin(function: Callable[[], Value]) -> Value:
    """Its value in a new process, where PyTorch's idle threads spin as briefly as in the `torchsar` command."""
    with mock.patch.dict(os.environ, PATIENCE), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function).result()


def printed(*words: object) -> str:
    """Run a command, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([str(word) for word in words]) == 0
    return text.getvalue()


def segmented(paths: Sequence[Path], *words: object) -> list[tuple[np.ndarray, np.ndarray]]:
    """The labels and the confidence that `torchsar segment` writes for each file."""
    with tempfile.TemporaryDirectory() as out:
        printed("segment", *paths, "--out", out, "--no-preview", *words)
        return [
            (
                read_labels(stem + "labels.tif").numpy(),
                read(stem + "confidence.tif", scale="intensity").pixels[0].numpy(),
            )
            for stem in (f"{out}/{path.name}." for path in paths)
        ]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_page(script: str, title: str, *blocks: str) -> None:
    """Print the results, and write them as `docs/benchmarks/<script's name>.md`. Pass `__file__`."""
    name = Path(script).stem
    footer = (
        f"Written by `python scripts/benchmarks/{name}.py` on {_processor()}, {os.cpu_count()} cores, no GPU, "
        f"with PyTorch {torch.__version__.partition('+')[0]}."
    )
    page = "\n\n".join([f"# {title}", *(block.strip() for block in blocks), footer]) + "\n"
    print(page)
    with atomic(DOCS / "benchmarks" / f"{name}.md") as temporary:
        temporary.write_text(page, encoding="utf-8")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
