"""The speed of the offset search, of synthesis, and of a whole fit, on a 256 x 256 patch of ripples."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from _report import best_time, table, write_page
from _sas import boxes

import torchsar
from torchsar.config import compose
from torchsar.texture import interactions
from torchsar.training import fit

LEVELS, WINDOW, SWEEPS = 33, 60, 10


def search_by_bincount(image):
    """The counts that `interactions` holds, one offset at a time."""
    image, (height, width) = image.astype(np.int8), image.shape
    shifted, counts = image + np.int8(LEVELS - 1), np.zeros((WINDOW + 1, 2 * WINDOW + 1, 2 * LEVELS - 1), np.int64)
    for down in range(WINDOW + 1):
        for right in range(-WINDOW, WINDOW + 1):
            own = shifted[: height - down, max(-right, 0) : width - max(right, 0)]
            other = image[down:, max(right, 0) : width + min(right, 0)]
            counts[down, right + WINDOW] = np.bincount((own - other).ravel(), minlength=2 * LEVELS - 1)
    return counts


def main():
    picture = next(picture for _, label, picture in boxes() if label == "ripple" and min(picture.size) >= 256)
    with tempfile.TemporaryDirectory() as out:
        picture.crop((0, 0, 256, 256)).save(path := Path(out) / "patch.png")
        config = compose("texture", ["data.reading.scale=amplitude"], images=[str(path)], out=out)
        in_python = best_time(lambda: fit(config), repeats=1)
        words = ["fit", "--method", "texture", "--images", path, "--scale", "amplitude", "--out", out]
        command = best_time(lambda: subprocess.run([sys.executable, "-m", "torchsar", *words], check=True), 1, False)
        textures = torchsar.load(Path(out) / "model.safetensors").textures
        image = textures.quantiser(torchsar.read(path, scale="amplitude").intensity()[0])

    if not np.array_equal(interactions(image).counts, search_by_bincount(image.numpy())):
        sys.exit("the two searches count differently")
    ours = best_time(lambda: interactions(image).characteristic(), repeats=10)
    peer = best_time(lambda: search_by_bincount(image.numpy()), repeats=2, warm_up=False)
    generator = torch.Generator().manual_seed(0)
    compiled, tensor = (
        best_time(lambda backend=backend: textures[0].sample(256, generator, SWEEPS, backend=backend), 2) / SWEEPS
        for backend in ("compiled", "tensor")
    )
    rows = [
        ["Offset search", f"{1000 * ours:.0f} ms"],
        [
            "The same counts, by a NumPy `bincount` per offset",
            f"{1000 * peer:.0f} ms ({peer / ours:.0f} times as long)",
        ],
        [f"One steered sweep with {len(textures.offsets)} families, compiled path", f"{1000 * compiled:.1f} ms"],
        ["The same on the tensor path", f"{1000 * tensor:.1f} ms"],
        ["A whole fit with its figures, in a running Python", f"{in_python:.1f} s"],
        ["`torchsar fit --method texture`, start-up included", f"{command:.1f} s"],
    ]
    write_page(
        __file__,
        "Texture speed",
        f"A 256 x 256 patch of SASSED ripples, {LEVELS} grey levels, and offsets up to {WINDOW} pixels each way. "
        f"Wall times, with Numba's cache warm and {torch.get_num_threads()} thread(s); NumPy uses one. "
        "The two searches give equal counts, and ours also takes the distances and the threshold.",
        table(["Work", "Time"], rows),
    )


if __name__ == "__main__":
    main()
