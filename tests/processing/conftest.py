import pytest
import torch
from rasterio import CRS, Affine

from torchsar import io, simulate
from torchsar.image import Georeferencing


@pytest.fixture
def scene(tmp_path, generator):
    """A georeferenced three-class scene with a hole and an untagged zero border."""
    image, _ = simulate.terrain((203, 170), generator=generator)
    pixels = image.pixels.clone()
    pixels[:, 60:75, 55:80] = torch.nan
    pixels[:, :, :12] = 0
    place = Georeferencing(CRS.from_epsg(32631), Affine(10, 0, 500000, 0, -10, 5800000))
    io.write_raster(tmp_path / "scene.tif", pixels, georeferencing=place, scale="intensity")
    return tmp_path / "scene.tif"
