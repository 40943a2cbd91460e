"""The learned MRF against a U-Net on MSTAR: accuracy and calibration, by the number of training chips.

This takes about 30 minutes of one core. Every trained model is kept in out/benchmarks/learned, so a run that
was stopped goes on where it was; delete that folder to train them again.
"""

import sys
from collections.abc import Callable, Sequence

import torch
from _report import DOCS, data_folder, table, write_page
from _unet import BATCH, CROP, STEPS, Chip, UNet, crops, subset, train_unet, without_median
from torch import Tensor, nn

import torchsar
from torchsar import io
from torchsar.atomic import atomic
from torchsar.config import compose, instantiate
from torchsar.metrics import score
from torchsar.training.batches import Batch, Item, mosaic
from torchsar.training.end_to_end import steps_for

COUNTS, SEEDS, SETS = (1, 5, 20, 240), (0, 1, 2), ("test", "other")
CACHE = DOCS.parent / "out" / "benchmarks" / "learned"
BINS = 15

Predictor = Callable[[Tensor], Tensor]


def read_chips(name: str) -> list[Chip]:
    folder = data_folder() / "mstar" / name
    pairs = io.pair_by_name(io.find_images([folder / "images"]), io.find_labels([folder / "labels"]))
    return [(torchsar.read(image).intensity(), io.read_labels(labels)) for image, labels in pairs]


def train_mrf(chips: Sequence[Chip], seed: int, overrides: Sequence[str] = (), steps: int = 0) -> torchsar.Segmenter:
    """The model, loss and optimiser of `fit --method learned`, on the very crops that the U-Net gets."""
    config = compose("learned", overrides, classes=3, seed=seed)
    task = instantiate(config.task)
    task.model = instantiate(config.model)
    counts = sum(labels.flatten().bincount(minlength=3) for _, labels in chips)
    sample = mosaic([Item(without_median(intensity[None]), labels[None]) for intensity, labels in chips[:64]])
    task.start(sample, counts)
    steps = steps or steps_for(int(counts.sum()))
    schedule = task.schedule(steps)
    for batch in crops(chips, steps, seed):
        task.zero_grad()
        task.loss(Batch(*batch)).backward()
        nn.utils.clip_grad_norm_(task.parameters(), config.trainer.gradient_clip_val)
        schedule.optimizer.step()
        schedule.step()
    return task.model.eval()


def mrf(chips: Sequence[Chip], seed: int) -> Predictor:
    path = CACHE / f"mrf-{len(chips)}-{seed}.safetensors"
    if not path.exists():
        print(f"training {path.stem}", file=sys.stderr, flush=True)
        train_mrf(chips, seed).save(path)
    return torchsar.load(path)


def unet(chips: Sequence[Chip], seed: int) -> Predictor:
    path = CACHE / f"unet-{len(chips)}-{seed}.pt"
    if not path.exists():
        print(f"training {path.stem}", file=sys.stderr, flush=True)
        weights = train_unet(chips, seed).state_dict()
        with atomic(path) as temporary:
            torch.save(weights, temporary)
    network = UNet().eval()
    network.load_state_dict(torch.load(path, weights_only=True))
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
        for title, trained in (("learned MRF", mrf), ("U-Net", unet)):
            models = [trained(subset(training, count, seed), seed) for seed in SEEDS]
            for name, chips in sets.items():
                rows[name].append([count, title, *cells(torch.stack([measure(model, chips) for model in models]))])
    for name, chips in sets.items():
        rows[name].append([len(training), "built-in `mstar`", *cells(measure(built_in, chips)[None])])
    header = ["Training chips", "Model", "PEP (range)", "Target IoU", "Shadow IoU", "Calibration error"]
    default = instantiate(compose("learned", classes=3).model)
    sizes = [sum(parameter.numel() for parameter in model.parameters()) for model in (default, UNet())]
    write_page(
        __file__,
        "The learned MRF against a U-Net",
        f"""
The MRF is that of [`--method learned`](../methods/learned.md), with {sizes[0]:,} parameters. The U-Net has widths
8/16/32/64, batch norm and {sizes[1]:,} parameters. Each figure is a mean over {len(SEEDS)} seeds. A seed picks the
training chips from `mstar/train` and gives both models the same batches: {BATCH} random {CROP} x {CROP} crops, mirrored
in cross-range, of chips divided by their median. The U-Net takes {STEPS:,} steps of Adam. The MRF takes its own
optimiser, weight penalty and number of steps, which is {steps_for(0)} for one chip and at most the U-Net's.
The MRF's settings were tuned on held-out training chips, except that a deeper network was dropped after it did worse
on `mstar/test`. The U-Net's are common ones, and were not tuned.
The built-in model had [more augmentation](../mstar-model.md), so its row is no equal comparison.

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
