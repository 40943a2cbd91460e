"""How well fresh syntheses match ripple, flat and rough seabeds in synthetic aperture sonar."""

import tempfile
from pathlib import Path

import numpy as np
import torch
from _report import table, write_page
from _sas import boxes

import torchsar
from torchsar.config import compose
from torchsar.texture import interactions
from torchsar.training import fit

AS_PUBLISHED = ["task.search=threshold", "task.step=1", "trainer.max_epochs=6"]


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


def measured(picture, ripples, settings=()):
    with tempfile.TemporaryDirectory() as out:
        picture.save(path := Path(out) / "box.png")
        lines = []
        fit(
            compose("texture", ["data.reading.scale=amplitude", *settings], images=[str(path)], out=out),
            show=lines.append,
        )
        textures = torchsar.load(Path(out) / "model.safetensors").textures
    texture, generator = textures[0], torch.Generator().manual_seed(0)
    sample = texture.sample(256, generator)
    found = interactions(sample, texture.levels, max(texture.reach, 1))
    gaps = (found.at(texture.offsets)[0] - texture.differences).norm(dim=1)
    row = [len(texture.offsets), "no" if "NOT converged" in "".join(lines) else "yes"]
    row += [f"{(found.histogram - texture.histogram).norm():.3f}", f"{max(gaps, default=0):.3f}"]
    if not ripples:
        return [*row, "", "", ""]
    wavelength, direction = waves(picture)
    for levels in (sample, texture.sample(256, generator, steer=False)):
        length, angle = waves(textures.quantiser.intensity(levels, generator).sqrt())
        row.append(f"{length / wavelength - 1:+.0%}, {(angle - direction + 90) % 180 - 90:+.0f}°")
    return [*row[:4], f"{wavelength:.1f} px", *row[4:]]


def main():
    every = list(boxes())
    rows = [[f"{name}, {label}", *measured(picture, label == "ripple")] for name, label, picture in every]
    name, label, picture = every[0]
    rows.append([f"{name}, {label}, the paper's search and step", *measured(picture, True, AS_PUBLISHED)])
    header = ["Box", "Offsets", "Converged", "Levels", "Differences", "Wavelength", "Error", "Error, `--no-steer`"]
    write_page(
        __file__,
        "Texture synthesis",
        "Each box of SASSED (NSWC Panama City) is fitted alone with `fit --method texture`. The boxes are "
        "model-labelled clear areas, and the defaults were chosen on them, as there is no other split. "
        "*Converged* is the paper's rule on the fit's own chain: both distances under 0.03.",
        "The other columns describe a fresh 256 x 256 synthesis from the saved model. *Levels* is the "
        "Euclidean distance of its grey-level histogram from the box's, and *Differences* that of its worst family. "
        "*Error* is in the wavelength and in the direction of the ripples, "
        "from the centroid of the peak of the power spectrum.",
        table(header, rows),
    )


if __name__ == "__main__":
    main()
