"""Vehicle recognition on MSTAR by the network of examples/recognition.py, with and without the MRF's masks."""

import runpy
import statistics
import sys
from pathlib import Path

from _report import data_folder, table, write_page

SEEDS, EPOCHS = 3, 15


def measure(masks: bool, seed: int) -> float:
    train, test = (data_folder() / "mstar" / part / "images" for part in ("train", "test"))
    example = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "recognition.py"))
    score = example["accuracy"](*example["train"](train, masks, EPOCHS, seed), test)
    print(f"{'with' if masks else 'without'} masks, seed {seed}: {score:.1%}", file=sys.stderr)
    return score


def report(without_masks: list[float], with_masks: list[float]) -> None:
    rows = [
        [name, *(f"{score:.1%}" for score in (statistics.mean(scores), *scores))]
        for name, scores in (("image", without_masks), ("image and masks, trained jointly", with_masks))
    ]
    write_page(
        __file__,
        "Vehicle recognition with and without masks",
        "Accuracy on the 120 MSTAR test chips (BMP2, BTR70 and T72 at 15 degrees), after training on the 240 chips at "
        "17 degrees.",
        table(["The ResNet's input", "Mean", *(f"Seed {seed}" for seed in range(SEEDS))], rows),
        "One chip is 0.8 points, so read the difference against the spread between the seeds.",
        "The network is torchvision's ResNet with one block per stage and random starting weights. It sees 64 x 64 "
        f"pixels of log intensity, shifted by up to 4 pixels in training, for {EPOCHS} epochs of AdamW in batches of "
        "16. Both rows share these settings, which were not tuned. In the second row, the built-in `mstar` model adds "
        "its three class probabilities as bands, and the recognition loss trains it along with the ResNet. That model "
        "was fitted on the masks of the same training chips, so the second row has more supervision than the first.",
        "Chips: DARPA/AFRL MSTAR. Masks: SARBake, by Malmgren-Hansen and Nobel-Jørgensen.",
    )


if __name__ == "__main__":
    report(*([measure(masks, seed) for seed in range(SEEDS)] for masks in (False, True)))
