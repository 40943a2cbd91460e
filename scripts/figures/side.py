"""Draw docs/images/side.png: single-look terrain in many regions, in few, and grouped into classes."""

import dataclasses
import io
from pathlib import Path

import torch
from PIL import Image

from torchsar import display
from torchsar.models import SideSegmenter
from torchsar.simulate import terrain

if __name__ == "__main__":
    image, _ = terrain(256, looks=1, generator=torch.Generator().manual_seed(0))
    panels = image.panels()
    for count in (200, 25):
        means = SideSegmenter(count).segment(image).panels()[1]
        panels.append(dataclasses.replace(means, title=f"{count} regions (dB)"))
    grouped = SideSegmenter(200, groups=3).segment(image).panels()[0]
    panels.append(dataclasses.replace(grouped, title="200 regions in 3 groups"))
    sheet = Image.open(io.BytesIO(display.png(panels)))
    sheet.quantize(128).save(Path(__file__).parents[2] / "docs/images/side.png")
