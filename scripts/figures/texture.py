"""Draw docs/images/texture.png: a model fitted on three simulated patches, and what it makes of a scene."""

import io
import tempfile
from pathlib import Path

import torch
from PIL import Image

from torchsar import display
from torchsar.config import compose
from torchsar.io import write_raster
from torchsar.simulate.seabed import SEABED, seabed
from torchsar.training import fit

if __name__ == "__main__":
    generator = torch.Generator().manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        for kind in SEABED.names:
            write_raster(f"{folder}/patches/{kind}/1.tif", seabed(256, generator, kind)[0].pixels, scale="intensity")
        model = fit(compose("texture", ["task.max_offset=30"], images=[f"{folder}/patches"], out=f"{folder}/run"))
    scene, _ = seabed(256, generator)
    scene.pixels[:, 120:126, 120:134] *= 10
    scene.pixels[:, 126:146, 120:134] /= 30
    result = model.replace(background="any").segment(scene)
    ripples = model.synthesize(256, "ripple", generator)
    panels = [
        display.intensity_panel("a scene with an object", scene.intensity()[0], (-15, 10)),
        display.label_panel(result.labels[0], SEABED),
        result.panels()[-1],
        display.intensity_panel("synthesised ripples", ripples.intensity()[0], (-15, 10)),
    ]
    Image.open(io.BytesIO(display.png(panels))).quantize(96, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).parents[2] / "docs/images/texture.png"
    )
