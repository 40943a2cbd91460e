"""What a short fit costs while other programs keep every core busy. It needs no data."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from _report import best_time, table, write_page

from torchsar import io, simulate

CHIPS, STEPS, RIVALS = 24, 100, 3


def seconds(folder: Path, rivals: int, **environment: str) -> float:
    words = "fit", "--method", "learned", "--images", "images", "--labels", "labels", "--out", "run", "task.refit=0"
    command = [sys.executable, "-m", "torchsar", *words, "trainer.max_epochs=1", f"data.steps={STEPS}"]
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(rivals)]
    try:
        options = {"cwd": folder, "env": os.environ | environment, "check": True, "capture_output": True}
        return best_time(lambda: subprocess.run(command, **options), 1, warm_up=not rivals)
    finally:
        for process in busy:
            process.kill()
            process.wait()


def main() -> None:
    generator, threads = torch.Generator().manual_seed(0), torch.get_num_threads()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index in range(CHIPS):
            image, labels = simulate.vehicle_chip(generator=generator)
            io.write_raster(folder / "images" / f"{index}.tif", image.intensity(), scale="intensity")
            io.write_raster(folder / "labels" / f"{index}.tif", labels.byte())
        times = {
            "Alone": seconds(folder, 0),
            f"Beside {RIVALS} busy processes": seconds(folder, RIVALS),
            "The same, with OpenMP's own spin": seconds(folder, RIVALS, GOMP_SPINCOUNT="300000", KMP_BLOCKTIME="200"),
        }
    write_page(
        __file__,
        "A fit on a busy machine",
        f"`torchsar fit --method learned` for {STEPS} steps on {CHIPS} simulated chips, as a new process. With an "
        f"equal share of the cores for each thread, it would take {(threads + RIVALS) / threads:.1f} times as long as "
        "alone. [Devices](../devices.md#a-busy-machine) explains the spin.",
        table(
            ["Machine", "seconds", "Times as long"],
            [[title, f"{time:.0f}", f"{time / times['Alone']:.1f}"] for title, time in times.items()],
        ),
    )


if __name__ == "__main__":
    main()
