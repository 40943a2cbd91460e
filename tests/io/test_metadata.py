"""What a file says of itself is obeyed, and the scale is guessed from all the evidence."""

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.warp
import scipy.io
import torch
import xarray
from matplotlib import colormaps
from PIL import Image, ImageOps

import torchsar
from tests.io.products import ANGLE, BANDS, CRS, GRID, LAND, POWER, H, W, cube, degrees, safe, tiff
from torchsar import TorchsarWarning, io
from torchsar.inference import MeanField
from torchsar.io.kinds import open_images
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")
GREY = (400 * np.sqrt(POWER[0])).clip(1, 255).astype(np.uint8)


def netcdf(path, values, attributes, version):
    if version == 4:
        with h5py.File(path, "w") as file:
            file.attrs["Conventions"], file["v"] = "CF-1.8", values
            file["v"].attrs.update(attributes)
        return path
    with scipy.io.netcdf_file(path, "w") as file:
        file.createDimension("y", H), file.createDimension("x", W)
        variable = file.createVariable("v", values.dtype, ("y", "x"))
        variable[:] = values
        variable._attributes.update(attributes)
    return path


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("mark", "attributes"),
    [
        (9.969209968386869e36, {}),
        (-999, {"_FillValue": np.float32(np.nan), "missing_value": np.float32(-999)}),
        (-888, {"missing_value": np.float32([-999, -888])}),
        (65535, {"valid_range": np.float32([0, 100])}),
        (-1, {"valid_min": np.float32(0)}),
        (101, {"valid_max": np.float32(100)}),
    ],
)
def test_every_cf_mark_of_missing_data(tmp_path, mark, attributes, version):
    image = torchsar.read(netcdf(tmp_path / "a.nc", np.where(LAND, POWER[0], np.float32(mark)), attributes, version))
    np.testing.assert_array_equal(image.pixels[0], np.where(LAND, POWER[0], np.nan))


@pytest.mark.parametrize("version", [3, 4])
def test_unsigned_values_with_their_fill_and_range(tmp_path, version):
    counts = np.where(LAND, 200 * GREY.astype(np.uint16), 65535).astype(np.uint16)
    attributes = {"_Unsigned": "true", "_FillValue": np.int16(-1), "valid_max": np.uint16(40000).view(np.int16)}
    image = torchsar.read(netcdf(tmp_path / "a.nc", counts.view(np.int16), attributes, version))
    np.testing.assert_array_equal(image.pixels[0], np.where(counts <= 40000, counts, np.nan))


def test_a_projection_given_by_its_numbers():
    numbers = {"longitude_of_central_meridian": 15, "scale_factor_at_central_meridian": 0.9996, "false_easting": 5e5}
    data = cube().assign(crs=((), 0, {"grid_mapping_name": "transverse_mercator", **numbers}))
    assert torchsar.read(data).georeferencing.crs.to_epsg() == 32633


@pytest.mark.parametrize(
    ("name", "side"), [("a.png", "a.pngw"), ("a.jpg", "a.JGW"), ("a.bmp", "a.bpw"), ("a.gif", "a.wld")]
)
def test_world_files(tmp_path, name, side):
    Image.fromarray(GREY).save(tmp_path / name)
    (tmp_path / side).write_text("10\n0\n0\n-10\n500005\n4999995\n")
    (tmp_path / "a.prj").write_text(CRS.to_wkt())
    (path,) = io.find_images(tmp_path)
    place = torchsar.read(path).georeferencing
    assert (place.transform, place.crs) == (GRID, CRS)


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_exif_orientation_is_pillow_s(tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(path := tmp_path / f"a.{suffix}", exif=exif)
    Image.fromarray(GREY).save(tmp_path / "a.png", exif=exif)
    with (
        pytest.warns(TorchsarWarning, match="EXIF"),
        Image.open(path if suffix == "jpg" else tmp_path / "a.png") as picture,
    ):
        file, viewed = io.open_image(path), np.asarray(ImageOps.exif_transpose(picture))
    assert np.array_equal(file.read((slice(3, 20), slice(5, 40))).pixels[0], viewed[3:20, 5:40])


def test_palettes_and_the_largest_value_of_a_pgm(tmp_path):
    jet, picture = colormaps["jet"](np.arange(256), bytes=True), Image.fromarray(GREY)
    picture.putpalette(jet[:, :3].tobytes())
    picture.save(tmp_path / "a.png")
    assert np.array_equal(torchsar.read(tmp_path / "a.png").pixels[0], GREY)
    with rasterio.open(tiff(tmp_path / "a.tif", GREY, nodata=100), "r+") as file:
        file.write_colormap(1, {index: (255 - index,) * 3 for index in range(256)})
    np.testing.assert_array_equal(
        torchsar.read(tmp_path / "a.tif").pixels[0], np.where(GREY == 100, np.nan, 255 - GREY)
    )
    (tmp_path / "a.pgm").write_bytes(b"P5\n# a remark\n3 1\n2\n\0\1\2")
    assert io.read_labels(tmp_path / "a.pgm").tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(
    ("name", "scale", "source"),
    [
        ("site_amp.npy", "amplitude", "name"),
        ("S1A_IW_RTC30_G_gauned_8A3C_VV.npy", "amplitude", "name"),
        ("OPERA_L2_RTC-S1_T069_VH.npy", "intensity", "name"),
        ("amp_site_VV.npy", "intensity", "assumed"),
        ("wind_power.npy", "intensity", "assumed"),
        ("amp_site.npy", "intensity", "assumed"),
        ("site_db.npy", "intensity", "assumed"),
    ],
)
def test_a_name_tells_the_scale_unless_the_values_deny_it(tmp_path, name, scale, source):
    np.save(tmp_path / name, POWER[0])
    file = io.open_image(tmp_path / name)
    assert (file.scale, file.scale_source) == (scale, source)


@pytest.mark.parametrize("level", [0.003, 0.02])
def test_power_from_which_noise_was_subtracted_is_no_amplitude(tmp_path, rng, level):
    power = np.maximum(level * rng.gamma(6, 1 / 6, (128, 128)) - level / 3, level / 30).astype(np.float32)
    assert io.open_image(tiff(tmp_path / "a.tif", power)).scale == "intensity"


@pytest.mark.parametrize("factor", [1, 10, 100, 1000])
def test_decibels_in_whole_numbers(tmp_path, factor):
    decibels = 10 * np.log10(POWER[0])
    path = tiff(tmp_path / "a.tif", np.where(LAND, (factor * decibels).round(), -32768).astype(np.int16))
    for options in ({}, {"scale": "db"}, {"factor": 1 / factor}):
        image = torchsar.read(path, **options)
        assert image.scale == "db"
        np.testing.assert_allclose(image.pixels[0], np.where(LAND, decibels, np.nan), atol=0.51 / factor)


def test_dark_decibels_in_whole_numbers_are_not_scaled_ones():
    dark = (10 * np.log10(POWER[0])).round()
    assert np.array_equal(torchsar.read(dark - 40).pixels[0], dark - 40)
    assert np.array_equal(torchsar.read(dark - 90, factor=1).pixels[0], dark - 90)


def test_files_of_a_kind_follow_their_majority_unless_their_speckle_forbids(tmp_path, rng):
    amplitudes = [np.sqrt(rng.gamma(2, 50, (96, 96))) for _ in range(3)]
    for index, values in enumerate([*amplitudes, rng.lognormal(2, 0.3, (96, 96)), rng.exponential(9, (96, 96))]):
        np.save(tmp_path / f"{index}.npy", values)
    assert io.open_image(tmp_path / "3.npy").scale == "intensity"
    with pytest.warns(TorchsarWarning, match=r"1 of 5 files of one kind, such as 3\.npy"):
        files = open_images(io.find_images(tmp_path)).values()
    assert [file.read().scale for file in files] == ["amplitude"] * 4 + ["intensity"]


def test_arrays_are_read_as_files_are():
    masked = np.ma.masked_array(10 * np.log10(POWER), np.broadcast_to(LAND == 0, POWER.shape)).transpose(1, 2, 0)
    for image in (torchsar.read(masked), torchsar.read(torch.from_numpy(POWER), mask=LAND)):
        np.testing.assert_allclose(image.intensity(), np.where(LAND, POWER, np.nan), rtol=1e-5)


def test_models_take_xarray_and_results_return_with_its_coordinates():
    data = (10 * np.log10(cube().set_coords("crs")["VV"])).isel(y=slice(None, None, -1)).T.rename(y="north", x="east")
    data = data.assign_coords(
        east=("east", data.east.values, {"axis": "X"}), north=("north", data.north.values, {"axis": "Y"})
    )
    model = torchsar.Segmenter(
        Gamma([0.0126, 0.126], 4.4), Potts(1.5), MeanField(), torchsar.Legend(["lake", "land"], [5, 9])
    )
    result = model.segment(data).to_xarray()
    truth = xarray.DataArray(5 + 4 * LAND, {"north": cube().y.values, "east": cube().x.values})
    assert (result.labels == truth).sum() > 0.99 * H * W and result.crs.attrs == data.crs.attrs
    assert float(result.probabilities.sel({"class": "land"}).mean()) == pytest.approx(LAND.mean(), abs=0.01)
    assert torch.equal(model(data), model(torchsar.read(data)))
    clean = torchsar.Despeckler().despeckle(cube()).to_xarray()
    assert clean.band.values.tolist() == list(BANDS) and clean.x.equals(cube().x)


def test_an_image_from_a_file_survives_the_way_through_xarray(tmp_path):
    image = io.open_image(tiff(tmp_path / "a.tif", POWER, BANDS), looks=4).read((slice(4, 30), slice(7, 50)))
    again = torchsar.read(image.to_xarray())
    assert torch.equal(again.pixels, image.pixels) and (again.band_names, again.looks) == (("VV", "VH"), 4)
    assert again.georeferencing == image.georeferencing


def test_attributes_that_arithmetic_has_outdated_and_names_that_are_hashes(tmp_path):
    decibels = torchsar.read(tiff(tmp_path / "a.tif", 10 * np.log10(POWER))).to_xarray()
    with pytest.warns(TorchsarWarning, match="metadata says db"):
        assert torchsar.read((10 ** (decibels / 10)).assign_attrs(decibels.attrs)).scale == "intensity"
    assert torchsar.read(xarray.DataArray(POWER[0], dims=("y", "x"), name="stack-4f3a9db12e")).scale == "intensity"


def test_polar_stereographic_without_its_origin():
    numbers = {"standard_parallel": 70, "straight_vertical_longitude_from_pole": -45}
    data = cube().assign(crs=((), 0, {"grid_mapping_name": "polar_stereographic", **numbers}))
    moved = rasterio.warp.transform(torchsar.read(data).georeferencing.crs, "EPSG:3413", [5e5], [4e6])
    np.testing.assert_allclose(np.ravel(moved), [5e5, 4e6])


def test_control_points_survive_xarray_and_come_from_grids_of_degrees(tmp_path):
    image, truth = torchsar.read(safe(tmp_path)), tiff(tmp_path / "truth.tif", LAND)
    image.to_xarray().rename("s")[:, 5:, 8:].drop_vars("band").to_netcdf(tmp_path / "a.nc", engine="scipy")
    again = torchsar.read(tmp_path / "a.nc")
    assert np.array_equal(io.read_labels(truth, again), LAND[5:, 8:]) and again.look_direction == "right"
    assert torch.equal(again.incidence_angle, image.incidence_angle[5:, 8:])
    rows, columns = np.mgrid[:H, :W].reshape(2, -1) + 0.5
    grids = {
        name: (("a", "b"), x.reshape(H, W)) for name, x in zip(("lon", "lat"), degrees(columns, rows), strict=True)
    }
    swath = torchsar.read(xarray.DataArray(POWER[0], grids, ("a", "b")))
    assert np.array_equal(io.read_labels(truth, swath), LAND)


def test_a_palette_that_was_fitted_to_a_picture_does_not_invert_it(tmp_path):
    Image.fromarray(colormaps["viridis"](GREY, bytes=True)[..., :3]).save(tmp_path / "a.gif")
    np.testing.assert_allclose(torchsar.read(tmp_path / "a.gif").pixels[0], GREY, atol=2)


def test_an_untagged_high_fill_empty_bands_and_a_scaled_angle(tmp_path):
    counts = np.where(LAND, 1000 * np.sqrt(POWER[0]), 65535).astype(np.uint16)
    assert np.array_equal(torchsar.read(tiff(tmp_path / "a.tif", counts)).valid, LAND)
    bands = [*(1000 * np.log10(POWER)), POWER[0] * np.nan, 100 * ANGLE]
    image = torchsar.read(tiff(tmp_path / "b.tif", bands, ["VV", "VH", "HH", "angle"]))
    np.testing.assert_allclose(image.intensity(), POWER, rtol=1e-4)
    np.testing.assert_allclose(image.incidence_angle, ANGLE, rtol=1e-5)


def test_a_file_s_own_tags_are_not_taken_for_what_readers_found(tmp_path, cli):
    paths = tiff(tmp_path / "a.tif", POWER[0]), tiff(tmp_path / "labels.tif", LAND)
    for path in paths:
        with rasterio.open(path, "r+") as file:
            file.update_tags(classes="water,land", palette="blue", images="two", calibration="none")
    assert torchsar.read(paths[0], scale="amplitude").scale == "amplitude"
    assert np.array_equal(torchsar.read(paths[0], mask=paths[1]).valid, LAND)
    assert cli("fit", "--images", paths[0], "--labels", paths[1], "--out", tmp_path).status == 0
    assert torchsar.load(tmp_path / "model.safetensors").legend.values == (0, 1)
