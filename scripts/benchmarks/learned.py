"""The learned MRF against a U-Net on MSTAR: accuracy and calibration, by the number of training chips.

This takes about a quarter of an hour.
"""

from collections.abc import Callable, Sequence

import torch
from _report import data_folder, table, write_page
from _unet import BATCH, CROP, STEPS, Chip, UNet, subset, train_unet, without_median
from torch import Tensor

import torchsar
from torchsar import io
from torchsar.metrics import score

COUNTS, SEEDS, SETS = (5, 240), (0, 1, 2), ("test", "other")
BINS = 15

Predictor = Callable[[Tensor], Tensor]


def read_chips(name: str) -> list[Chip]:
    folder = data_folder() / "mstar" / name
    pairs = io.pair_by_name(io.find_images([folder / "images"]), io.find_labels([folder / "labels"]))
    return [(torchsar.read(image).intensity(), io.read_labels(labels)) for image, labels in pairs]


def mrf(chips: Sequence[Chip], seed: int) -> torchsar.Segmenter:
    return torchsar.fit(chips, seed=seed, look_direction="up", show=None)


def unet(chips: Sequence[Chip], seed: int) -> Predictor:
    network = train_unet(chips, seed)
    return lambda intensity: network(without_median(intensity))


def calibration_error(confidence: Tensor, right: Tensor) -> float:
    """The gap between confidence and accuracy, averaged over pixels in bins of confidence, in percent."""
    bins = (confidence * BINS).long().clamp_max(BINS - 1)
    return 100 * float(bins.bincount(confidence.double() - right.double()).abs().sum()) / len(bins)


@torch.no_grad()
def measure(predict: Predictor, chips: Sequence[Chip]) -> Tensor:
    """PEP, target IoU, shadow IoU and calibration error."""
    log_p, labels = zip(*(predict(intensity[None])[0].max(0) for intensity, _ in chips), strict=True)
    truth = [chip[1] for chip in chips]
    scores = score(labels, truth, 3)
    log_p, labels, truth = (torch.cat([field.flatten() for field in fields]) for fields in (log_p, labels, truth))
    return torch.tensor([scores.pep, *scores.iou[1:].tolist(), calibration_error(log_p.exp(), labels == truth)])


def cells(runs: Tensor) -> list[str]:
    """The mean of each measure over runs `(N, 4)`, and the range of the PEP."""
    pep, target, shadow, calibration = runs.mean(0).tolist()
    spread = f" ({runs[:, 0].min():.2f} to {runs[:, 0].max():.2f})" if len(runs) > 1 else ""
    return [f"{pep:.2f}{spread}", f"{target:.3f}", f"{shadow:.3f}", f"{calibration:.2f}"]


def main() -> None:
    training, sets = read_chips("train"), {name: read_chips(name) for name in SETS}
    built_in = torchsar.load("mstar")
    rows: dict[str, list[list[object]]] = {name: [] for name in SETS}
    for count in COUNTS:
        ours = [mrf(subset(training, count, seed), seed) for seed in SEEDS]
        for title, models in (("learned MRF", ours), ("U-Net", [unet(subset(training, count, 0), 0)])):
            for name, chips in sets.items():
                rows[name].append([count, title, *cells(torch.stack([measure(model, chips) for model in models]))])
    for name, chips in sets.items():
        rows[name].append([len(training), "built-in `mstar`", *cells(measure(built_in, chips)[None])])
    header = ["Training chips", "Model", "PEP (range)", "Target IoU", "Shadow IoU", "Calibration error"]
    sizes = [sum(parameter.numel() for parameter in model.parameters()) for model in (ours[0], UNet())]
    write_page(
        __file__,
        "The learned MRF against a U-Net",
        f"""
The MRF is [`fit --method learned`](../methods/learned.md) with its defaults.
It has {sizes[0]:,} parameters with all the chips.
Its figures are means over {len(SEEDS)} seeds, which also pick the chips from `mstar/train`. The U-Net has widths
8/16/32/64, batch norm and {sizes[1]:,} parameters. It gets the first seed's chips, and takes {STEPS:,} steps of Adam
on {BATCH} random {CROP} x {CROP} crops, mirrored in cross-range, of chips divided by their median. It was not tuned.
The MRF's network and its stretching of shadows were chosen on `mstar/train`, by fitting on some of its vehicles and
scoring the others. We had seen scores on `mstar/other` by then, so that set is not strictly held out.
The built-in model has [a smaller network and more augmentation](../mstar-model.md), so its row is no equal comparison.

PEP is the percentage of error pixels; it and IoU are means over chips. The calibration error is the gap between
confidence and accuracy, in percent, averaged over all pixels in {BINS} bins of confidence.
Times are in [their own table](learned_speed.md), and the data is credited in the [model card](../mstar-model.md).
""",
        f"## Vehicles seen in training (`mstar/test`, {len(sets['test'])} chips)",
        table(header, rows["test"]),
        f"## Other vehicles (`mstar/other`, {len(sets['other'])} chips)",
        table(header, rows["other"]),
    )


if __name__ == "__main__":
    main()
