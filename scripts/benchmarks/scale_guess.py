"""How often the scale of a real crop is guessed right, when neither its metadata nor its name tells."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from _report import data_folder, table, write_page

from torchsar import io
from torchsar.image import Georeferencing
from torchsar.io.kinds import open_images

PLACE = Georeferencing(rasterio.CRS.from_epsg(32633), rasterio.Affine.scale(10, -10))
SIDE = 128


def sources(data: Path) -> Iterator[tuple[str, str, np.ndarray, int]]:
    """A name, the true scale, an image, and the number of crops to take from it."""
    for path in [*sorted(data.glob("water/sentinel1/images/*")), *data.glob("flood/*S1Hand.tif")]:
        for channel, power in zip(("VV", "VH"), io.read(path).intensity().numpy(), strict=True):
            yield f"Sentinel-1 {channel}", "intensity", power, 10
            yield f"Sentinel-1 {channel}", "amplitude", np.sqrt(power), 10
            yield f"Sentinel-1 {channel}, 30 m", "intensity", power[:510, :510].reshape(170, 3, 170, 3).mean((1, 3)), 10
    for path in sorted(data.glob("water/kompsat5/images/*")):
        yield "KOMPSAT-5 counts", "amplitude", io.read(path).pixels[0].numpy().astype(np.uint16), 20
    for path in sorted(data.glob("despeckle/real/*")):
        yield "Sentinel-1, one look", "amplitude", np.load(path).squeeze(), 8
        yield "Sentinel-1, one look", "intensity", np.load(path).squeeze() ** 2, 8
    for path in sorted(data.glob("mstar/train/images/*"))[::6]:
        yield "MSTAR", "amplitude", io.read(path).pixels[0].abs().numpy(), 1
        yield "MSTAR", "intensity", io.read(path).intensity()[0].numpy(), 1


def run() -> None:
    warnings.simplefilter("ignore")
    random, crops, rows = np.random.default_rng(1), defaultdict(list), []
    for name, scale, image, count in sources(data_folder()):
        corners = random.integers(0, np.subtract(image.shape, SIDE - 1), (count, 2))
        crops[name, scale] += [image[top : top + SIDE, left : left + SIDE] for top, left in corners]
    for (name, scale), images in crops.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{index}.tif") for index in range(len(images))]
            for path, image in zip(paths, images, strict=True):
                io.write_raster(path, image, georeferencing=PLACE)
            alone, together = map(io.open_image, paths), open_images(paths).values()
            rows.append([name, scale, len(paths), *(sum(f.scale == scale for f in fs) for fs in (alone, together))])
    write_page(
        __file__,
        "Guessing the scale",
        f"Georeferenced crops of {SIDE} x {SIDE} pixels, with no word on their scale. The table counts those that are "
        "read right, each by itself and all in one command. The 30 m crops are means of 3 x 3 pixels, which stand "
        "in for terrain-corrected products. The rules' limits were chosen on these images, so expect less on others.",
        table(["Images", "true scale", "crops", "right alone", "right together"], rows),
    )


if __name__ == "__main__":
    run()
