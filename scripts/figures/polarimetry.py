"""Draw docs/images/polarimetry.png: three classes of equal power, found with no labels."""

import io
from pathlib import Path

import torch
from PIL import Image

from torchsar import display
from torchsar.config import compose, instantiate
from torchsar.simulate import polarimetric_scene

if __name__ == "__main__":
    image, _ = polarimetric_scene(192, generator=torch.Generator().manual_seed(0))
    result = instantiate(compose("wishart", classes=3).model).segment(image)
    power = display.intensity_panel("total power", image.intensity().sum(0))
    sheet = Image.open(io.BytesIO(display.png([power, *image.panels(), result.panels()[0]])))
    sheet.quantize(255, Image.Quantize.FASTOCTREE).save(Path(__file__).parents[2] / "docs/images/polarimetry.png")
