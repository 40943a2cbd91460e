"""Draw docs/images/scene.png: a simulated coast, its water, and the ships on it."""

import io
from pathlib import Path

import torch
from PIL import Image
from scipy import ndimage
from skimage import draw

from torchsar import SarImage, display, simulate
from torchsar.config import compose, instantiate

SIDE = 400
SHIPS = (70, 300, 0.6), (170, 350, 2.0), (250, 290, 1.1), (340, 340, 2.8)  # row, column and heading


def coast(generator: torch.Generator) -> SarImage:
    fields = torch.tensor([-13.0, -10, -8, -6])[simulate.patches(SIDE, 4, 24, generator)]
    rows, columns = torch.meshgrid(torch.arange(SIDE), torch.arange(SIDE), indexing="ij")
    shore = 200 + 35 * (rows / 50).sin() + 12 * (rows / 13).cos()
    river = (rows - 130 - 30 * (columns / 35).sin()).abs() < 5 + columns / 40
    lake = ((rows - 310) / 34).hypot((columns - 80) / 52) < 1
    decibels = torch.where((columns > shore) | river | lake, -21.0, fields)
    for row, column, heading in SHIPS:
        decibels[draw.ellipse(row, column, 14, 4, rotation=heading)] = 0
    return SarImage(simulate.speckled(10 ** (decibels / 10), 4, generator=generator), looks=4, band_names=["VV"])


if __name__ == "__main__":
    generator = torch.Generator().manual_seed(0)
    image = coast(generator)
    water = instantiate(compose("water").model).segment(image, generator)
    sea = torch.from_numpy(ndimage.binary_erosion(ndimage.binary_fill_holes(water.labels[0] == 1), iterations=3))
    masked = SarImage(image.pixels.where(sea, torch.nan), looks=4)
    targets = instantiate(compose("targets").model).segment(masked, generator)
    (picture,) = panels = image.panels()
    for title, result in (("--method water", water), ("--method targets, with the sea as --mask", targets)):
        panels.append(display.overlay_panel(picture, result.labels[0].clamp_min(0), result.legend))
        panels[-1].title = title
    Image.open(io.BytesIO(display.png(panels))).quantize(200, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).parents[2] / "docs/images/scene.png"
    )
