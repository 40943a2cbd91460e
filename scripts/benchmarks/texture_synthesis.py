"""How well fresh syntheses match ripple, flat and rough seabeds in synthetic aperture sonar."""

from collections import defaultdict

import numpy as np
import torch
from _report import table, write_page
from _sas import boxes
from scipy import signal, stats
from skimage import util

import torchsar

LAGS, BLOCK = 32, 16


def waves(picture):
    """The wavelength in pixels and the direction in degrees of the spectrum's peak, down to a tenth of its power."""
    picture = np.asarray(picture, float)
    tapered = (picture - picture.mean()) * np.outer(*map(np.hanning, picture.shape))
    down, right = np.meshgrid(*[np.fft.fftfreq(1024)] * 2, indexing="ij")
    frequency = np.hypot(down, right)
    power = np.abs(np.fft.fft2(tapered, (1024, 1024))) ** 2 * (frequency > 1 / 100)
    power *= power > power.max() / 10
    direction = np.angle((power * np.exp(2j * np.arctan2(down, right))).sum()) / 2
    return power.sum() / (power * frequency).sum(), np.degrees(direction)


def unforced(picture, fitted):
    """Two statistics that no potential of the model controls.

    They are the autocorrelation at the offsets up to `LAGS` that it has no family for, and how much the contrast of
    blocks varies from one to the next, which is a statistic of the fourth order.
    """
    ranks = stats.rankdata(picture).reshape(picture.shape)  # the grey levels are equalised, and so are these
    field, ones = (ranks - ranks.mean()) / ranks.std(), np.ones(picture.shape)
    window = tuple(slice(side - 1 - LAGS, side + LAGS) for side in picture.shape)
    correlation = signal.correlate(field, field)[window] / signal.correlate(ones, ones)[window]
    free = np.ones(correlation.shape, bool)
    for row, column in [(0, 0), *(offset for offset in fitted if max(map(abs, offset)) <= LAGS)]:
        free[LAGS + row, LAGS + column] = free[LAGS - row, LAGS - column] = False
    contrast = util.view_as_windows(field, BLOCK, BLOCK).std((2, 3))
    return correlation[free], contrast.std() / contrast.mean()


def errors(picture, model, steer):
    """Of a fresh synthesis: autocorrelation, patchiness, wavelength and direction."""
    sample = model.synthesize(256, None, torch.Generator().manual_seed(0), steer=steer).pixels[0].numpy()
    (wanted, patchy), (found, own) = (unforced(image, model.textures.offsets) for image in (picture, sample))
    (wavelength, direction), (length, angle) = waves(picture), waves(sample)
    misfit = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
    return misfit, own / patchy, abs(length / wavelength - 1), abs((angle - direction + 90) % 180 - 90)


def main():
    found = defaultdict(list)
    for _, label, picture in boxes():
        picture = np.asarray(picture)
        for form, published in (("default", False), ("`--published`", True)):
            model = torchsar.fit(picture, None, "texture", published=published, scale="amplitude", show=None)
            for steer in (True, False):
                kind = label.partition("_")[0]
                found[kind, form + ", `--no-steer`" * (not steer)].append(errors(picture, model, steer))
    rows = []
    for (kind, form), values in found.items():
        (misfit, patchy, length, angle), worst = np.median(values, 0), np.max(values, 0)
        ripples = (
            [f"{length:.0%} ({worst[2]:.0%})", f"{angle:.0f}° ({worst[3]:.0f}°)"] if kind == "ripple" else ["", ""]
        )
        rows.append([f"{kind}, {len(values)} boxes", form, f"{misfit:.2f} ({worst[0]:.2f})", f"{patchy:.2f}", *ripples])
    write_page(
        __file__,
        "Texture synthesis",
        "Each box of SASSED (NSWC Panama City) is fitted alone with `fit --method texture`, and is compared with a "
        "fresh 256 x 256 synthesis. The boxes are model-labelled clear areas. The defaults were chosen on them, as "
        "there is no other split.",
        "By default a synthesis is steered towards the fitted histograms, so those would match by construction. The "
        f"columns measure other things. *Autocorrelation* is the error at the offsets up to {LAGS} that the model has "
        "no family for: 0 is perfect, and white noise scores 1. *Patchiness* is how much the contrast of "
        f"{BLOCK} x {BLOCK} blocks varies, as a share of the real box's: 1 is perfect. The errors of wavelength and "
        "direction come from the peak of the power spectrum. Figures are medians, with the worst box in brackets.",
        table(["Seabed", "Model", "Autocorrelation", "Patchiness", "Wavelength", "Direction"], rows),
    )


if __name__ == "__main__":
    main()
