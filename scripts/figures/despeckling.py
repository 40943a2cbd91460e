"""Draw docs/images/despeckling.png: the single-look phantom, with and without the guide."""

import io
from pathlib import Path

import torch
from PIL import Image

from torchsar import Despeckler, display
from torchsar.config import compose, instantiate
from torchsar.simulate import phantom

if __name__ == "__main__":
    image, _ = phantom(256, generator=torch.Generator().manual_seed(0))
    plain = instantiate(compose("despeckle", ["energy=plain"]).model)
    shown = {
        "one look": image.pixels,
        "energy=plain": plain.despeckle(image).intensity[0],
        "defaults": Despeckler().despeckle(image).intensity[0],
    }
    sheet = display.png([display.intensity_panel(title, pixels[0], (-10, 12)) for title, pixels in shown.items()])
    Image.open(io.BytesIO(sheet)).convert("L").save(Path(__file__).parents[2] / "docs/images/despeckling.png")
