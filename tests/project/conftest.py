import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from torchsar import io, simulate


def _save(path, array):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, array.numpy())
    elif path.suffix == ".tif":
        io.write_raster(path, array, scale="intensity")
    else:
        Image.fromarray(array.clamp(0, 255).byte().numpy()).save(path)


@pytest.fixture(scope="session")
def _examples(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("examples"), torch.Generator().manual_seed(0)
    for index in range(4):
        image, labels = simulate.vehicle_chip(64, generator)
        _save(folder / f"chips/images/{index}.npy", image.pixels[0])
        _save(folder / f"chips/labels/{index}.png", labels)

    image, labels = simulate.terrain(128, generator=generator)
    _save(folder / "scene.tif", image.pixels)
    _save(folder / "scene_labels.png", labels)
    clean = torch.tensor([1.0, 3, 9])[labels]
    _save(folder / "clean/1.tif", clean)
    for date in (1, 2):
        _save(folder / f"dates/{date}.tif", simulate.speckled(clean, generator=generator))

    image, labels = simulate.seabed(128, generator)
    _save(folder / "seabed/images/1.tif", image.pixels)
    _save(folder / "seabed/labels/1.png", labels)
    for kind in ("flat", "ripple"):
        _save(folder / f"patches/{kind}/1.png", 60 * simulate.seabed(96, generator, kind)[0].intensity()[0].sqrt())

    image, labels = simulate.clutter_mosaic(256, generator)
    _save(folder / "clutter.npy", image.pixels[0])
    _save(folder / "clutter_labels.png", labels)

    image, labels = simulate.polarimetric_scene(96, generator=generator)
    io.write_polsarpro(folder / "T3", image)
    _save(folder / "T3_labels.png", labels + 1)
    return folder


@pytest.fixture
def workspace(_examples, tmp_path, monkeypatch):
    """Work in a folder that holds the files which the docs' examples name, all simulated."""
    shutil.copytree(_examples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
