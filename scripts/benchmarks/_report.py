"""What the benchmarks share: the data folder, a timer, and the page that each writes in docs/benchmarks."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import torch

from torchsar.atomic import atomic

DOCS = Path(__file__).resolve().parents[2] / "docs"
SKIPPED = 77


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
