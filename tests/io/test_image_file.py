import pickle
import warnings

import numpy as np
import pytest
import rasterio
import torch
from PIL import Image
from scipy import ndimage

from torchsar import TorchsarError, TorchsarWarning, io
from torchsar.io.fill import find_fill

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")


@pytest.mark.parametrize("looks", [1, 2, 4, 10])
@pytest.mark.parametrize("gain", [1e-4, 1, 1e4])
def test_speckle_tells_the_scale_at_any_gain(save, rng, looks, gain):
    intensity = gain * rng.gamma(looks, 1 / looks, (160, 160)) * np.where(np.arange(160) < 70, 1, 5)
    for scale, values in {"intensity": intensity, "amplitude": intensity**0.5, "db": 10 * np.log10(intensity)}.items():
        assert io.open_image(save("npy", values)).scale == scale


def test_a_guess_is_announced_and_a_flag_overrides_it(save, speckle):
    path = save("npy", np.abs(speckle))
    with pytest.warns(TorchsarWarning, match="^assumed that the pixels are amplitude; if not, pass --scale"):
        io.read(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert io.read(path, scale="intensity").scale == "intensity"


def test_noise_removal_is_not_taken_for_db_nor_db_for_complex_parts(save, rng):
    assert io.read(save("npy", rng.exponential(20, (64, 64)) - 5)).scale == "intensity"
    assert io.read(save("npy", 10 * np.log10(rng.exponential(1.44, (2, 64, 64))))).scale == "db"


def test_every_mark_of_no_data_becomes_nan(save, rng):
    values = rng.exponential(size=(16, 16)).astype(np.float32)
    values[5, 1:7] = -99, np.nan, np.inf, -np.inf, 7, -9999
    path = save("geotiff", values, nodata=-99)
    assert io.read(path).valid.logical_not().nonzero()[:, 1].tolist() == [1, 2, 3, 4, 6]
    assert io.read(path, nodata=7).valid.logical_not().sum() == 6


@pytest.mark.parametrize("internal", [True, False])
def test_mask_bands(save, rng, internal):
    path, valid = save("geotiff", np.ones((16, 16), np.uint16), crs="EPSG:4326"), rng.random((16, 16)) > 0.3
    with warnings.catch_warnings(), rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        warnings.simplefilter("ignore")
        with rasterio.open(path, "r+") as dataset:
            dataset.write_mask(valid)
    assert np.array_equal(io.read(path).valid, valid)


def test_transparent_pixels_are_no_data(tmp_path, save, rng):
    rgba = np.full((4, 9, 9), 200, np.uint8)
    rgba[3, 4, 4] = 0
    Image.fromarray(rgba.transpose(1, 2, 0)).save(tmp_path / "a.png")
    for path in (tmp_path / "a.png", save("geotiff", rgba, photometric="RGB", alpha="YES")):
        image = io.read(path)
        assert len(image.pixels) == 1 and np.array_equal(image.valid, rgba[3] > 0)


def test_zero_fill_is_no_data_and_other_zeros_are_dark_pixels(save, rng):
    values = rng.integers(1, 900, (60, 70), np.uint16)
    fill = np.add.outer(np.arange(60), np.arange(70)) < 25
    values[fill] = values[30:45, 30:45] = values[59, 10:13] = values[40, 69] = 0
    path = save("geotiff", values)
    assert np.array_equal(io.read(path).valid, ~fill)
    assert io.read(path, nodata=float("nan")).valid.all()
    assert np.array_equal(io.read(path, nodata=0).valid, values > 0)
    assert np.array_equal(io.open_image(path).read((slice(5, 40), slice(5, 40))).valid, ~fill[5:40, 5:40])


@pytest.mark.parametrize("rows", [1, 7, 90])
def test_fill_found_in_strips_matches_scipys_regions(rng, rows):
    for _ in range(4):
        zero = ndimage.gaussian_filter(rng.normal(size=(90, 80)), 2) > 0.01
        regions, _ = ndimage.label(zero)
        edges = [regions[0], regions[-1], regions[:, 0], regions[:, -1]]
        touching = np.concatenate([edge[ndimage.binary_erosion(edge > 0, np.ones(8))] for edge in edges])
        fill = find_fill((~zero[None, top : top + rows] for top in range(0, 90, rows)), zero.shape)
        assert np.array_equal(fill.mask((slice(0, 90), slice(0, 80))), np.isin(regions, touching))


def test_a_pictures_black_shadow_stays_and_its_black_corner_goes(save, rng):
    rows, columns = np.mgrid[:80, :80]
    light = np.clip((np.hypot(rows, columns - 50) - 14) / 8, 0, 1)
    grey = (light * rng.uniform(60, 140, (80, 80))).astype(np.uint8)
    grey[rows - columns > 55] = 0
    assert (grey[0] == 0).sum() > 20
    assert np.array_equal(io.read(save("picture", grey)).valid, rows - columns <= 55)


def test_a_large_scene_is_sampled_where_it_has_data_and_read_in_windows(save, rng):
    values = np.zeros((1500, 1600), np.uint16)
    values[:, 1200:] = rng.integers(1, 900, (1500, 400))
    values[700:800, 1300:1400] = 0
    file = io.open_image(save("geotiff", values, compress="packbits"))
    sample = file.sample()
    assert sample.pixels.numel() <= 2**21 and sample.valid.float().mean() > 0.7
    assert file.nodata_share() == pytest.approx(0.75, abs=0.03)
    pickled = pickle.dumps(file)
    assert len(pickled) < 100_000
    window = pickle.loads(pickled).read((slice(650, 850), slice(1100, 1500)))
    assert torch.equal(window.valid, (torch.arange(1100, 1500) >= 1200).expand(200, 400))


def test_a_speck_of_data_in_an_empty_scene_is_sampled(save, rng):
    values = np.zeros((3000, 3000), np.uint8)
    values[2990:, 2980:] = 7
    assert io.open_image(save("npy", values)).sample().pixels.nansum() == 7 * 200


def test_a_window_knows_its_place(save):
    transform = rasterio.Affine(10, 0, 500, 0, -10, 900)
    file = io.open_image(save("geotiff", np.ones((9, 9), np.uint8), crs="EPSG:32631", transform=transform))
    assert file.read((slice(2, 5), slice(3, 5))).georeferencing.transform == rasterio.Affine(10, 0, 530, 0, -10, 880)
    with pytest.raises(TorchsarError, match="overlap"):
        file.read((slice(20, 30), slice(None)))


def test_a_scene_larger_than_memory_is_refused_whole_and_read_in_windows(tmp_path):
    profile = {"count": 1, "dtype": "float32", "tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True}
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine.scale(1e-4)}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 250_000, 250_000, bigtiff=True, **profile, **place).close()
    file = io.open_image(tmp_path / "a.tif", nodata=float("nan"))
    assert file.read((slice(-8, None), slice(-8, None))).shape == (8, 8)
    with pytest.raises(TorchsarError, match=r"250\.0 GB.*open_image"):
        file.read()
