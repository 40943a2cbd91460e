"""Despeckling quality beside classical filters: simulated speckle, real speckle, and thin details."""

from functools import partial

import numpy as np
import torch
from _despeckling import (
    DETAILS,
    WINDOWS,
    Chart,
    boxcar,
    date_errors,
    filter_of,
    flat_mean_shift,
    intensities,
    lee,
    psnr,
    quadratic,
    total_variation,
)
from _report import data_folder, table, write_page

from torchsar import Despeckler
from torchsar.config import compose, instantiate
from torchsar.despeckling import Autograd

DEFAULT = "**torchsar, defaults**"
OURS = {
    DEFAULT: filter_of(Despeckler()),
    "torchsar, `energy=plain`": filter_of(instantiate(compose("despeckle", ["energy=plain"]).model)),
}
PEERS = {
    "Quadratic prior": [quadratic(lambda_) for lambda_ in (0.1, 0.2, 0.35, 0.6, 1, 1.7, 3)],
    "Total variation (scikit-image)": [total_variation(weight) for weight in (0.5, 0.8, 1.1, 1.5, 2, 2.8)],
    "Lee": [lee(window) for window in WINDOWS],
    "Boxcar": [boxcar(window) for window in WINDOWS],
}
CANDIDATES = {name: [run] for name, run in OURS.items()} | PEERS


def simulated_speckle(noisy: list[np.ndarray], clean: list[np.ndarray]) -> str:
    rows = []
    for name, filters in (CANDIDATES | {"Unfiltered": [np.copy]}).items():
        tried = [[run(image) for image in noisy] for run in filters]
        best = max(tried, key=lambda results: sum(map(psnr, results, clean)))
        scores = list(map(psnr, best, clean))
        shift = max(map(flat_mean_shift, best, noisy, clean), key=abs)
        rows.append([name, *(f"{score:.2f}" for score in (*scores, np.mean(scores))), f"{shift:+.1%}"])
    return table(["Filter", "Scene 1", "Scene 2", "Mean PSNR (dB)", "Mean of flat areas"], rows)


def real_speckle(dates: list[np.ndarray]) -> str:
    errors = {name: np.min([date_errors(dates, run) for run in runs], 0) for name, runs in CANDIDATES.items()}
    rows = []
    for name, error in errors.items():
        wins = (errors[DEFAULT] < error).sum(0)
        notes = ["" if name == DEFAULT else f" ({count}/{len(dates)})" for count in wins]
        rows.append([name, *(f"{value:#.4g}{note}" for value, note in zip(error.mean(0), notes, strict=True))])
    return table(["Filter", "RMS error, amplitude", "RMS error, dB", "Gamma deviance"], rows)


def thin_details(looks: int) -> str:
    chart = Chart(looks)
    smoothing = chart.smoothing(OURS[DEFAULT])
    filters = {
        DEFAULT: OURS[DEFAULT],
        "Quadratic prior": chart.matched(quadratic, smoothing),
        "Total variation (scikit-image)": chart.matched(total_variation, smoothing),
        "Lee": chart.windowed(partial(lee, looks=looks), smoothing),
        "Boxcar": chart.windowed(boxcar, smoothing),
    }
    rows = [
        [name, f"{chart.smoothing(run):.0f}", *(f"{share:.0%}" for share in chart.contrasts(run))]
        for name, run in filters.items()
    ]
    return table([f"Looks: {looks}", "ENL of flat ground", *map(str.capitalize, DETAILS)], rows)


@torch.no_grad()
def exactness(images: dict[str, np.ndarray]) -> str:
    model, rows = Despeckler(), []
    for name, image in images.items():
        pixels = torch.from_numpy(image).float()[None, None]
        result = model.despeckle(pixels)
        posterior = model.energy.given(pixels.double(), result.looks, result.correlation)
        fast, least = (posterior.energy(solver.minimise(posterior)) for solver in (model.minimiser, Autograd()))
        scaled = [model.despeckle(gain * pixels).intensity / gain for gain in (1e-4, 1e4)]
        changes = (fast - least) / least, (torch.stack(scaled) / result.intensity - 1).abs().max()
        speckle = result.looks, result.correlation, result.ratio_mean, result.ratio_enl
        rows.append([name, *(f"{float(x):.2f}" for x in speckle), *(f"{float(x):.0e}" for x in changes)])
    return table(["Image", "Looks", "Correlation", "Ratio mean", "Ratio ENL", "Excess energy", "Effect of gain"], rows)


if __name__ == "__main__":
    noisy, clean, dates = (intensities(data_folder() / "despeckle" / name) for name in ("noisy", "clean", "real"))
    write_page(
        __file__,
        "Despeckling quality",
        "torchsar runs with its defaults and estimates the looks itself; no parameter of it was fitted on these images."
        " Each peer gets its best window or weight, chosen on the scored images, and Lee is told the looks.",
        "## Simulated speckle",
        "Two Sentinel-1 scenes with simulated single-look speckle (`despeckle/noisy`, from Marien Renaud's repository)."
        " PSNR is on amplitude, with the clean image's 99th percentile as the peak. The last column is the larger"
        " change, of the two scenes, in the mean intensity of the flattest quarter of the 16 x 16 blocks.",
        simulated_speckle(noisy, clean),
        "## Real speckle",
        "Five single-look dates of one site (`despeckle/real`, the SAR2SAR test data). Each date is filtered alone and"
        " compared with the mean intensity of the other four; lower is better. Peers get their best setting for each"
        " date and measure. In brackets: the dates on which torchsar's defaults do better. The error of amplitude is"
        " dominated by a few bright scatterers that change between dates. These scores were seen while the guide was"
        " designed.",
        real_speckle(dates),
        "## Lines and point targets",
        "The share of each detail's contrast, in dB, that survives on `simulate.phantom`. Lines are 9 dB from the"
        " ground, and targets 20 dB. Peers are set to smooth the flat ground as much as torchsar does; windows are"
        " rounded down, which favours them.",
        thin_details(1),
        thin_details(4),
        "## Estimates and exactness",
        "Excess energy is the default minimiser's energy over that of L-BFGS with autograd, minus 1. Effect of gain is"
        " the largest relative change of any pixel when the input is scaled by 1e-4 or 1e4 and the output scaled back.",
        exactness({"Simulated speckle, scene 1": noisy[0], "Real speckle, date 1": dates[0]}),
    )
