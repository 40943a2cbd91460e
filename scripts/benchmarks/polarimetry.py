"""Terrain classification on the Flevoland scene: held-out training fields, and the test fields."""

from collections.abc import Iterator
from pathlib import Path

import torch
from _report import data_folder, table, write_page
from scipy import ndimage
from torch import Tensor

from torchsar import Segmenter, fit, io
from torchsar.lattice import NO_LABEL, one_hot

CLASSES = 15
MARGIN = 24
OWN_COVARIANCE = ["likelihood.pooling=0", "likelihood.ridge=0.001", "likelihood.between=0", "likelihood.freedom=null"]
TEXTBOOK = ["likelihood=log_euclidean", "likelihood.window=5", "prior.alpha=0.25", *OWN_COVARIANCE]
MEAN_FIELD = ["inference=mean_field", "prior.neighbours=8", "prior.beta=1"]
MODELS = {
    "Wishart, each pixel alone": ("wishart", ["prior.beta=0", "inference=icm"]),
    "`wishart`": ("wishart", []),
    "`wishart`, keeping pixels that contradict their label": ("wishart", ["+task.trim=null"]),
    "Gaussian on the matrix logarithm of 5 x 5 means, graph cut": ("polsar", [*TEXTBOOK, "prior.beta=4.5"]),
    "`polsar`": ("polsar", []),
    "`polsar`, `likelihood.capped=false`": ("polsar", ["likelihood.capped=false"]),
    "`polsar`, mean field": ("polsar", MEAN_FIELD),
    "`polsar`, no covariance between fields": ("polsar", ["likelihood.between=0", "prior.alpha=0.25"]),
}


def fields(matrices: Tensor, labels: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Each connected training field with its surroundings, as matrices and labels."""
    for k in range(CLASSES):
        numbered, _ = ndimage.label((labels[0] == k).numpy())
        for number, box in enumerate(ndimage.find_objects(numbered), 1):
            rows, columns = (slice(max(part.start - MARGIN, 0), part.stop + MARGIN) for part in box)
            inside = torch.from_numpy(numbered[rows, columns] == number)
            yield matrices[..., rows, columns], torch.where(inside, k, NO_LABEL)[None]


def correct(model: Segmenter, matrices: Tensor, labels: Tensor) -> Tensor:
    return (model.segment(matrices).labels == labels)[labels != NO_LABEL]


def fitted(folder: Path, method: str, overrides: list[str]) -> Segmenter:
    return fit(folder / "T3", folder / "train_labels.png", method, overrides=overrides, ignore=0, show=None)


@torch.no_grad()
def scores(model: Segmenter, matrices: Tensor, train: Tensor, test: Tensor) -> list[str]:
    tested = correct(model, matrices, test)
    crops = list(fields(matrices, train))
    parts = [model.likelihood.statistics(x, one_hot(y, CLASSES)) for x, y in crops]
    total, classes = sum(parts), [int(y.max()) for _, y in crops]
    held_out = []
    for crop, part, k in zip(crops, parts, classes, strict=True):
        if classes.count(k) > 1:
            model.likelihood.update(total - part)
            held_out.append(correct(model, *crop))
    return [f"{hits.float().mean():.1%}" for hits in (torch.cat(held_out), tested)]


def main() -> None:
    folder = data_folder() / "flevoland"
    matrices = io.read(folder / "T3").pixels[None]
    train, test = (io.read_labels(folder / f"{split}_labels.png")[None] - 1 for split in ("train", "test"))
    rows = [[name, *scores(fitted(folder, *recipe), matrices, train, test)] for name, recipe in MODELS.items()]
    write_page(
        __file__,
        "Polarimetric terrain",
        "The AIRSAR Flevoland scene (NASA/JPL): a 736 x 1024 T3 image with 15 classes. `torchsar fit` is given "
        "the training fields. Scores are the share of labelled pixels that get their class.",
        table(["Model", "Held-out training fields", "Test fields"], rows),
        "For the middle column, each training field in turn is left out of a plain maximum-likelihood fit, and is "
        f"segmented with {MARGIN} pixels of its surroundings. Five classes have a single training field and cannot be "
        "left out, and three of them are among the worst classified on the test fields. So that column flatters "
        "the models, and ranks them differently. Whole fields are right or wrong together, so a small change to a "
        "model can move its test score by several points.",
        "The numeric settings were chosen by leaving out training fields, but the form of `polsar`, and its cap above "
        "all, was chosen with the test scores in view, so expect less on another scene.",
    )


if __name__ == "__main__":
    main()
