"""The samplers' peak memory against the number of sweeps. Linux only; needs no data."""

import ctypes
import re
import sys
from pathlib import Path

import torch
from _report import SKIPPED, table, write_page

from torchsar.inference import Gibbs, SwendsenWang
from torchsar.priors import Potts

SIZE, CLASSES = 512, 3
SWEEPS = {"compiled": (10, 1000), "tensor": (4, 40)}
_MMAP_THRESHOLD = -3  # glibc's name for this setting of `mallopt`


def resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def bytes_per_pixel(solver: torch.nn.Module, unary: torch.Tensor) -> str:
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident("VmRSS")
    solver(unary, Potts(1.2), torch.Generator())
    return f"{(resident('VmHWM') - before) / SIZE**2:.0f}"


def main() -> None:
    if sys.platform != "linux":
        print("skipped: this benchmark reads /proc", file=sys.stderr)
        sys.exit(SKIPPED)
    ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**16)  # freed arrays go back to the system, so none is reused unseen
    unary, rows = torch.randn(1, CLASSES, SIZE, SIZE, generator=torch.Generator()), []
    for kind in (Gibbs, SwendsenWang):
        for backend, (few, many) in SWEEPS.items():
            _, *peaks = (bytes_per_pixel(kind(sweeps, backend=backend), unary) for sweeps in (few, few, many))
            rows.append((f"`{kind.__name__}`, {backend}", few, peaks[0], many, peaks[1]))
    write_page(
        __file__,
        "Sampler memory",
        f"The rise in the process's peak resident memory during one call, on a {SIZE} x {SIZE} image with {CLASSES} "
        "classes and one chain, after a first call has loaded the code. It includes the result, and not the input.",
        table(["Sampler", "Sweeps", "Bytes per pixel", "Sweeps", "Bytes per pixel"], rows),
    )


if __name__ == "__main__":
    main()
