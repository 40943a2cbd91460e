"""Each paper's experiment on real data, with its own method beside our default.

The real images may not be passed on, so their pictures go to out/benchmarks. The page shows simulated ones.
"""

import io as streams
import warnings
from collections.abc import Sequence
from pathlib import Path

import _despeckling
import _topics
import numpy as np
import torch
from _report import DOCS, data_folder, table, write_page
from _sas import boxes
from _terrain import GRASS, forest_scene, tree_line_scores
from PIL import Image
from scipy import ndimage

import torchsar
from torchsar import display, io, simulate
from torchsar.atomic import atomic
from torchsar.config import compose, instantiate
from torchsar.metrics import score
from torchsar.polarimetry import powers

REAL = DOCS.parent / "out" / "benchmarks"
FORMS = {"published": True, "default": False}
SMALLEST_FIELD, RIM = 300, 3  # pixels


def seeded() -> torch.Generator:
    return torch.Generator().manual_seed(0)


def unfitted(method: str, *overrides: str, published: bool = True, **values):
    return instantiate(compose(method, overrides, published=published, **values).model)


def fitted(images, labels, method: str, *overrides: str, published: bool = True, **options):
    return torchsar.fit(images, labels, method, overrides=overrides, published=published, show=None, **options)


def both(make, *arguments, **options) -> dict:
    return {name: make(*arguments, published=published, **options) for name, published in FORMS.items()}


def save(panels: Sequence[display.Panel], path: Path) -> None:
    with atomic(path) as temporary:
        Image.open(streams.BytesIO(display.png(panels))).quantize(200, Image.Quantize.MAXCOVERAGE).save(temporary)


def draw_labels(paper: str, models: dict, image: torchsar.SarImage, real: bool) -> str:
    (picture,) = panels = image.panels()
    for name, model in models.items():
        result = model.segment(image, seeded())
        panels.append(display.overlay_panel(picture, result.labels[0], result.legend))
        panels[-1].title = name
    return draw(paper, panels, real)


def draw(paper: str, panels: Sequence[display.Panel], real: bool) -> str:
    save(panels, (REAL if real else DOCS / "images") / f"published_{paper}.png")
    return f"![A simulated image, by the published method and by the default](../images/published_{paper}.png)"


def finding(claim: str, holds: bool, evidence: str) -> str:
    return f"- *{claim}* **{'Holds' if holds else 'Does not hold'}**: {evidence}"


def on_chips(models: dict) -> tuple[dict[str, float], str]:
    """Each model's PEP on the test chips, and a table of its scores."""
    images, truth = _topics.chips("test")
    scores = {name: score(model.segment(images, seeded()).labels, truth, 3) for name, model in models.items()}
    rows = [[name, f"{own.pep:.2f}", *(f"{iou:.3f}" for iou in own.iou[1:])] for name, own in scores.items()]
    return {name: own.pep for name, own in scores.items()}, table(["Method", "PEP", "Target IoU", "Shadow IoU"], rows)


def weisenseel() -> list[str]:
    models = both(unfitted, "vehicle")
    gibbs = "inference=gibbs", "inference.sweeps=300", "inference.burn_in=0", "inference.start=random"
    pep, scores = on_chips(
        {
            "`--published`: cluster updates": models["published"],
            "The same with Gibbs updates": unfitted("vehicle", *gibbs),
            "The same with cluster updates and `model.estimate=mode`": unfitted("vehicle", "model.estimate=mode"),
            "Default": models["default"],
        }
    )
    cluster, local, *_ = pep.values()
    draw_labels("weisenseel", models, _topics.chips("test", 120)[0][0], real=True)
    return [
        "## Weisenseel, Karl, Castañón and Brower: `vehicle`",
        "The 120 chips of `mstar/test`. The paper gives neither `beta` nor the Rayleigh scales, so they were chosen on "
        "`mstar/train`.",
        scores,
        draw_labels("weisenseel", models, simulate.vehicle_chip(generator=seeded())[0], real=False),
        finding(
            "At `alpha` 0.5, cluster updates segment no better than local ones.",
            cluster >= local,
            f"their PEP is {cluster:.2f} against {local:.2f}.",
        )
        + "\n- *Cluster updates decorrelate much faster at a small `alpha`.* [Mixing](mixing.md) tests that.",
    ]


def field_looks(intensity: torch.Tensor, fields: list[np.ndarray]) -> np.ndarray:
    return np.array([float(intensity[field].mean() ** 2 / intensity[field].var()) for field in fields])


def flevoland_fields() -> tuple[torch.Tensor, list[np.ndarray]]:
    """The HH intensity `(H, W)`, and a mask of the inside of each test field."""
    folder = data_folder() / "flevoland"
    labels, fields = io.read_labels(folder / "test_labels.png").numpy(), []
    for label in range(1, labels.max() + 1):
        numbers, count = ndimage.label(ndimage.binary_erosion(labels == label, iterations=RIM))
        fields += [field for number in range(count) if (field := numbers == number + 1).sum() >= SMALLEST_FIELD]
    return powers(torchsar.read(folder / "T3").convert("matrix"), ["HH"])[0], fields


def smits() -> list[str]:
    (hh, fields), models = flevoland_fields(), both(unfitted, "despeckle")
    grid = [(0.0001, 3), (0.001, 0.1), (0.001, 1), (0.001, 3)]
    variants = {
        f"`lambda` {lambda_}, `gamma` {gamma}": unfitted(
            "despeckle", f"energy.lambda_={2 * lambda_}", f"energy.gamma={gamma}"
        )
        for lambda_, gamma in grid[:-1]
    }
    variants["`--published`: `lambda` 0.001, `gamma` 3"] = models["published"]
    variants["Update 10 as printed, which has a quarter of that pull"] = unfitted("despeckle", "energy.lambda_=0.0005")
    variants["Default"] = models["default"]
    results = {name: model.despeckle(hh).intensity[0, 0] for name, model in variants.items()}
    before = field_looks(hh, fields)
    gains = {name: field_looks(result, fields) / before for name, result in results.items()}
    rows = [
        [
            name,
            f"{np.mean(gain * before):.1f}",
            f"{np.mean(gain * before) / before.mean():.2f}",
            f"{np.median(gain):.2f}",
        ]
        for name, gain in gains.items()
    ]
    weak, small, _, large, *_ = (float(np.median(gain)) for gain in gains.values())

    chart, ours = _despeckling.Chart(4), _despeckling.filter_of(models["published"])
    classical = chart.matched(lambda setting: _despeckling.quadratic(setting / 10), chart.smoothing(ours))
    kept, lost = (chart.contrasts(run).mean() for run in (ours, classical))

    def pictures(noisy: torch.Tensor, real: bool) -> str:
        limits = display.decibel_range(noisy)
        shown = {"image": noisy} | {name: model.despeckle(noisy).intensity[0, 0] for name, model in models.items()}
        return draw("smits", [display.intensity_panel(name, x, limits) for name, x in shown.items()], real)

    pictures(hh[200:456, 400:656], real=True)
    return [
        "## Smits, Dellepiane and Vernazza: `despeckle`",
        f"The HH band of Flevoland, the paper's own site. The equivalent number of looks (ENL) is measured inside "
        f"{len(fields)} test fields, and is {before.mean():.1f} before filtering. `lambda` is in the paper's terms. "
        "The paper gives no scale for its image, so the scale was chosen on the training fields.",
        table(["Filter", "Mean ENL", "Times that before", "Median gain of a field"], rows),
        pictures(simulate.phantom(256, 4, generator=seeded())[0].pixels[0], real=False),
        "\n".join(
            [
                finding("A `lambda` of 0.0001 all but turns the filter off.", weak < 1.25, f"the gain is {weak:.2f}."),
                finding("`gamma` has a strong effect.", large > 2 * small, f"from {small:.2f} to {large:.2f}."),
                finding(
                    "Fine structure survives better than under a classical prior.",
                    kept > lost,
                    f"on a simulated phantom of 4 looks, lines and points keep {kept:.0%} of their contrast in dB, and "
                    f"{lost:.0%} under a quadratic prior that smooths flat ground as much.",
                ),
            ]
        ),
    ]


def on_strips(overrides: list[str], published: bool = True) -> float:
    """The accuracy on the sidescan test strips."""
    folder = data_folder() / "sidescan"
    files = folder / "train/images", folder / "train/labels"
    model = fitted(*files, "texture", *overrides, published=published, scale="amplitude")
    pairs = io.pair_by_name(*(io.find_images(folder / "test" / kind) for kind in ("images", "labels")))
    found = torch.cat([model.segment(torchsar.read(image, scale="amplitude")).labels[0] for image, _ in pairs], 1)
    return score(found, torch.cat([model.legend.decode(io.read_labels(labels)) for _, labels in pairs], 1), 3).accuracy


def on_boxes(overrides: list[str], published: bool = True) -> tuple[float, float]:
    """Ripples against flat seabed, fitted on the first box of each: the mean accuracy on those, and on the others."""
    kinds = [
        [
            torchsar.read(np.asarray(picture), scale="amplitude")
            for _, label, picture in boxes()
            if label.startswith(kind)
        ]
        for kind in ("flat", "ripple")
    ]
    labels = [torch.full(own[0].shape, index) for index, own in enumerate(kinds)]
    model = fitted([own[0] for own in kinds], labels, "texture", *overrides, published=published)
    shares = [[(model.segment(image).labels == k).float().mean() for image in own] for k, own in enumerate(kinds)]
    return float(np.mean([own[0] for own in shares])), float(np.mean([np.mean(own[1:]) for own in shares]))


def myers() -> list[str]:
    forms = {
        "`--published`": {"overrides": []},
        "The same with `task.averaged=false`": {"overrides": ["task.averaged=false"]},
        "Default": {"overrides": [], "published": False},
    }
    accuracy = {name: (*on_boxes(**options), on_strips(**options)) for name, options in forms.items()}
    _, two, three = accuracy["`--published`"]
    converged = []
    for _, _, picture in boxes():
        lines: list[str] = []
        torchsar.fit(np.asarray(picture), None, "texture", published=True, scale="amplitude", show=lines.append)
        converged.append("NOT converged" not in "".join(lines))

    def pictures(image: torchsar.SarImage, real: bool) -> str:
        shown = {
            name: model.synthesize(256, None, seeded()) for name, model in both(fitted, image, None, "texture").items()
        }
        amplitudes = {name: own.intensity()[0].sqrt() for name, own in ({"image": image} | shown).items()}
        return draw("myers", [display.scalar_panel(name, x / x.mean(), 0, 3) for name, x in amplitudes.items()], real)

    pictures(torchsar.read(np.asarray(next(boxes())[2]), scale="amplitude"), real=True)
    return [
        "## Myers: `texture`",
        "The paper tells ripples from flat seabed. Here that is fitted on one model-labelled box of each in synthetic "
        "aperture sonar, and scored on the other boxes, where chance is 50%. The sidescan strips are harder: they have "
        "three classes, and are fitted on `sidescan/train` and scored on `sidescan/test`. The published form saves a "
        "running average of the potentials, because the last ones, in the second row, fail even on the training boxes.",
        table(
            ["Method", "The two training boxes", "The other boxes", "Sidescan strips"],
            [[name, *(f"{value:.1%}" for value in values)] for name, values in accuracy.items()],
        ),
        pictures(simulate.seabed(256, seeded(), "ripple")[0], real=False),
        "\n".join(
            [
                finding(
                    "The stochastic approximation converges on real sonar.",
                    np.mean(converged) > 0.5,
                    f"it meets the stopping rule on {sum(converged)} of {len(converged)} boxes of synthetic aperture "
                    "sonar. With the paper's full step, the chain swings about the data's histograms, and the rule "
                    "stops it as it passes. [Synthesis](texture_synthesis.md) judges fresh samples of those models.",
                ),
                finding(
                    "The likeliest texture of each pixel, with a clean-up, tells ripples from flat seabed.",
                    two > 0.8,
                    f"{two:.0%} of the boxes' pixels are right, and {three:.0%} of the strips'.",
                ),
            ]
        ),
    ]


def kim() -> list[str]:
    image, marked, truth = forest_scene()
    residual, evolution = (both(fitted, image, marked, f"multiscale_{name}") for name in ("residual", "evolution"))
    whole = residual["published"].replace(decision=residual["published"].decision.replace(smallest=33))
    models = {
        "Residual, `--published`": residual["published"],
        "The same, without deferring": whole,
        "Residual, default": residual["default"],
        "Evolution, `--published`": evolution["published"],
        "Evolution, default": evolution["default"],
    }
    found = {name: model.segment(image).labels[0] == GRASS for name, model in models.items()}
    rows = [[name, *tree_line_scores(grass, marked, truth)] for name, grass in found.items()]
    refined, unrefined, _, parametric, _ = (
        (grass == (truth == GRASS))[marked < 0].float().mean() for grass in found.values()
    )
    commonest = float(truth[marked < 0].bincount().max() / (marked < 0).sum())
    draw_labels("kim", residual, image, real=True)
    generator = seeded()
    simulated = both(fitted, *simulate.clutter_mosaic(512, generator), "multiscale_residual")
    return [
        "## Kim, Pollak, Krim and Willsky: `multiscale_residual` and `multiscale_evolution`",
        "A real tree line, from four model-labelled boxes; [Multiscale classifiers](multiscale.md) describes the "
        "measures. The scene is detected, and the paper's was complex. Its third method is the [SIDE](side.md).",
        table(["Method", "Agreement outside the boxes", "Median distance to the tree line, pixels"], rows),
        draw_labels("kim", simulated, simulate.clutter_mosaic(256, generator, width=64)[0], real=False),
        "\n".join(
            [
                finding(
                    "Change across scales tells forest from grass.",
                    min(refined, parametric) > commonest + 0.05,
                    f"the two classifiers agree on {refined:.0%} and {parametric:.0%}, where the commoner class has "
                    f"{commonest:.0%}.",
                ),
                finding(
                    "Deferring the decision to smaller windows improves the result.",
                    refined > unrefined,
                    f"{refined:.1%} against {unrefined:.1%} on this tree line. It does help at the sharp borders of "
                    "[simulated clutter](multiscale.md).",
                ),
            ]
        ),
    ]


def lin() -> list[str]:
    images = data_folder() / "mstar/train/images"
    models = both(fitted, images, None, "topics")
    pep, scores = on_chips(
        {
            "Spatial LDA alone": fitted(images, None, "topics", "topic_model.coupling=0", "search=null"),
            "With the MRF": models["published"].replace(search=None),
            "`--published`: with branch-and-mincut too": models["published"],
            "Default": models["default"],
        }
    )
    plain, coupled, whole, _ = pep.values()
    draw_labels("lin", models, _topics.chips("test", 120)[0][0], real=True)
    generator = seeded()
    chip, *others = (simulate.vehicle_chip(generator=generator)[0] for _ in range(13))
    return [
        "## Lin, Xu, Dong and Xie: `topics`",
        "Fitted on `mstar/train` without labels, and scored on `mstar/test`. The paper gives no values and no family "
        "of shapes. The published form keeps our shapes and costs, and its coupling was chosen on training chips.",
        scores,
        draw_labels("lin", both(fitted, others, None, "topics"), chip, real=False),
        finding(
            "The method makes fewer errors than spatial LDA.",
            whole < plain,
            f"the MRF takes the PEP from {plain:.2f} to {coupled:.2f}, and the search to {whole:.2f}.",
        ),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", torchsar.TorchsarWarning)
    write_page(
        __file__,
        "The papers as published",
        "Each section runs one paper's method with [`--published`](../published.md) on real data, beside the default, "
        "and says which of the paper's findings hold there. PEP is the percentage of error pixels. The pictures are of "
        "simulated images; the script draws those of the [real data](index.md#the-data) in `out/benchmarks`. The "
        "published forms' numbers were chosen on training data, but the test scores had been seen for the defaults "
        "and for Myers's running average.",
        *(block for paper in (weisenseel, smits, myers, kim, lin) for block in paper()),
    )
