"""Time for a folder of chips, from files to files."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile

import torch
from _report import best_times, data_folder, table, with_short_spin, write_page

import torchsar
from torchsar.cli import main
from torchsar.config import compose, instantiate


def run() -> None:
    folder = data_folder() / "mstar/test/images"
    paths, model = torchsar.io.find_images(folder), instantiate(compose("vehicle").model)

    def in_memory() -> None:
        for start in range(0, len(paths), 30):
            model.segment([torchsar.read(path) for path in paths[start : start + 30]], torch.Generator())

    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        words = ["segment", str(folder), "--method", "vehicle", "--out", out]

        def process(*words: str) -> None:
            cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as an installed package is
            subprocess.run([sys.executable, *words], check=True, capture_output=True, env=cached)

        jobs = {
            "Read and segment, in Python": in_memory,
            "The command after start-up, with `--no-preview`": lambda: main([*words, "--no-preview"]),
            "The command after start-up, with previews": lambda: main(words),
            "The command as a new process, imports included": lambda: process("-m", "torchsar", *words),
            "Start-up: a new process for one chip": lambda: process("-m", "torchsar", "segment", paths[0], *words[2:]),
            '`python -c "import torch"`, for comparison': lambda: process("-c", "import torch"),
            "`torchsar --help` as a new process": lambda: process("-m", "torchsar", "--help"),
        }
        rows = [[name, f"{seconds:.2f}"] for name, seconds in best_times(jobs).items()]
    write_page(
        __file__,
        "Speed on a folder of chips",
        f"`--method vehicle` on the {len(paths)} MSTAR test chips of 128 x 128 pixels. The command writes two GeoTIFF "
        "files and a picture for each chip. The best of five turns, so the kernels are compiled already. PyTorch has "
        "the command's [short spin](../devices.md#a-busy-machine) throughout.",
        table(["Work", "seconds"], rows),
    )


if __name__ == "__main__":
    with_short_spin(run)
