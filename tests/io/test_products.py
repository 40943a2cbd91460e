"""One scene, stored in every way, is one image with the same labels on the ground."""

import pickle
import warnings

import h5py
import numpy as np
import pytest
import rasterio
import torch
import xarray
from PIL import Image, TiffImagePlugin

import torchsar
from tests.io import products
from tests.io.products import ANGLE, BANDS, LAND, POWER, H, W, cube, tiff, zipped
from torchsar import TorchsarError, TorchsarWarning, io
from torchsar.inference import ICM
from torchsar.likelihoods import Gamma
from torchsar.models.inputs import FittedOn
from torchsar.priors import Potts

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning", "ignore:.*Zarr format 3")
DB = 10 * np.log10(POWER)


def written(path, write, **options):
    write(path, **options)
    return path


def zipped_zarr(folder):
    import zarr

    with zarr.storage.ZipStore(folder / "a.zip", mode="w") as store, warnings.catch_warnings(action="ignore"):
        cube().to_zarr(store, zarr_format=2)
    return folder / "a.zip"


def nisar(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        group = file.create_group("science/LSAR/GCOV/grids/frequencyA")
        group["xCoordinates"], group["yCoordinates"], group["projection"] = cube().x, cube().y, 32633
        group["projection"].attrs["epsg_code"] = 32633
        for name, values in {"VVVV": POWER[0], "VHVH": POWER[1], "mask": LAND, "numberOfLooks": ANGLE}.items():
            group[name] = values
            group[name].attrs["grid_mapping"] = np.bytes_("projection")
    return folder / "a.h5"


def dated():
    steps = [cube({name: values[::-1] for name, values in BANDS.items()}), cube()]
    dates = xarray.DataArray(np.array(["2024-01-01", "2024-01-13"], "M8[ns]"), dims="time", name="time")
    return xarray.concat(steps, dates, data_vars=list(BANDS))


WAYS = {
    "geotiff": lambda f: tiff(f / "a.tif", POWER, BANDS),
    "swapped": lambda f: tiff(f / "a.tif", DB[::-1], ["Sigma0_VH_db", "Sigma0_VV_db"]),
    "with_angle": lambda f: tiff(f / "a.tif", [*DB, ANGLE], [*BANDS, "angle"]),
    "with_unnamed_angle": lambda f: tiff(f / "a.tif", [*POWER, ANGLE]),
    "with_ratio": lambda f: tiff(f / "a.tif", [*POWER, POWER[0] / POWER[1]], [*BANDS, "VV/VH"]),
    "amplitude": lambda f: tiff(f / "a_amp.tif", np.sqrt(POWER), BANDS),
    "db_times_100": lambda f: tiff(f / "a.tif", (100 * DB).round().astype(np.int16), BANDS),
    "south_up": lambda f: tiff(
        f / "a.tif", POWER[:, ::-1], BANDS, transform=rasterio.Affine(10, 0, 5e5, 0, 10, 5e6 - 10 * H)
    ),
    "safe": products.safe,
    "safe_manifest": lambda f: products.safe(f) / "manifest.safe",
    "safe_zip": lambda f: zipped(products.safe(f)),
    "dimap": products.dimap,
    "dimap_folder": lambda f: products.dimap(f).with_suffix(".data"),
    "dimap_radar": lambda f: products.dimap(f, placed=False),
    "layers": products.layers,
    "layers_zip": lambda f: zipped(products.layers(f)),
    "uavsar": lambda f: products.uavsar(f, {"VVVV": POWER[0], "VHVH": POWER[1]}).parent,
    "nisar": nisar,
    "netcdf": lambda f: written(f / "a.nc", cube(BANDS | {"incidence_angle": ANGLE}).to_netcdf, engine="scipy"),
    "netcdf_dates": lambda f: written(f / "a.nc", dated().transpose("x", "time", "y").to_netcdf, engine="scipy"),
    "zarr_2": lambda f: written(f / "a.zarr", cube().to_zarr, zarr_format=2),
    "zarr_3_dates": lambda f: written(f / "a.zarr", dated().to_zarr, zarr_format=3),
    "zarr_band_axis": lambda f: written(f / "a.zarr", cube().set_coords("crs").to_dataarray("band", "s").to_zarr),
    "zarr_zip": zipped_zarr,
}
WITH_ANGLE = ("with_angle", "with_unnamed_angle", "safe", "dimap", "layers", "netcdf")


@pytest.fixture(scope="module")
def model():
    """Its levels are absolute and differ by band, so a wrong scale or order shows."""
    model = torchsar.Segmenter(Gamma(10 ** torch.tensor([[-1.9, -2.6], [-0.9, -1.6]]), 4.4), Potts(1.5), ICM())
    model.fitted_on = FittedOn(["VV", "VH"])
    return model


@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_same_labels_on_the_ground(way, tmp_path, model, cli):
    path, date = WAYS[way](tmp_path), {"date": "2024-01-13"} if "dates" in way else {}
    (found,) = io.find_images(path)
    file = pickle.loads(pickle.dumps(io.open_image(found, **date)))
    image, rows = model.matched(file.read()), slice(None, None, -1 if way == "south_up" else 1)
    np.testing.assert_allclose(image.intensity().numpy()[:, rows], POWER, rtol=0.01)
    window = file.read((slice(9, 30), slice(41, 50)))
    assert torch.equal(window.pixels, file.read().pixels[:, 9:30, 41:50])
    if way.startswith(WITH_ANGLE) and "dates" not in way:
        np.testing.assert_allclose(window.incidence_angle, ANGLE[9:30, 41:50], atol=1e-3)

    model.save(saved := tmp_path / "out" / "model.safetensors")
    run = cli("segment", path, "--model", saved, "--out", saved.parent, "--no-preview", *["--date", "2"] * bool(date))
    assert run.status == 0, run.err
    (written_labels,) = saved.parent.glob("*.labels.tif")
    labels = io.read_labels(written_labels, io.open_labels(tiff(saved.parent / "truth.tif", LAND)))
    assert torch.equal(labels, model.segment(torch.from_numpy(POWER)).labels[0])
    assert (labels.numpy() == LAND).mean() > 0.995


@pytest.mark.parametrize("seed", range(40))
def test_layout_scale_packing_and_fill_change_nothing(seed, tmp_path, model):
    random = np.random.default_rng(seed)
    scale, missing = random.choice(["intensity", "amplitude", "dB"]), random.random((2, H, W)) < 0.02
    values = np.where(missing, np.nan, {"intensity": POWER, "amplitude": np.sqrt(POWER), "dB": DB}[scale])
    data = cube(dict(list(zip(BANDS, values, strict=True))[:: random.choice([1, -1])]))
    for name in BANDS:
        data[name].attrs["units"] = str(scale)
        low, span = float(data[name].min()), float(data[name].max() - data[name].min())
        packings = [
            {"_FillValue": random.choice([np.nan, -999, 1e30]), "dtype": "f4"},
            {"missing_value": -888.0, "_FillValue": None},
            {"dtype": "i2", "scale_factor": span / 60000, "add_offset": low + span / 2, "_FillValue": 32700},
            {"dtype": "i4", "scale_factor": span / 1e6, "add_offset": low - span, "_FillValue": 0},
        ]
        data[name].encoding = packings[random.integers(4)]
        data[name] = data[name].expand_dims(time=[0.0]) if seed % 3 == 0 else data[name]
    if random.random() < 0.5:
        data = data.assign_coords({axis: (axis, data[axis].values / 1000, {"units": "km"}) for axis in "xy"})
    data = data.isel(y=slice(None, None, random.choice([1, -1])), x=slice(None, None, random.choice([1, 1, -1])))
    data = data.transpose(*random.permutation(list(data.dims)).tolist())
    path = (
        written(tmp_path / "a", data.to_zarr, zarr_format=2)
        if seed % 4 == 1
        else written(tmp_path / "a", data.to_netcdf, engine="scipy")
    )

    image = torchsar.read(data if seed % 4 == 2 else path)
    labels = model.segment(image).labels[0].numpy().astype(np.int16)
    io.write_raster(tmp_path / "labels.tif", labels, georeferencing=image.georeferencing)
    on_the_ground = io.read_labels(tmp_path / "labels.tif", io.open_labels(tiff(tmp_path / "truth.tif", LAND)))
    expected = model.segment(np.where(missing, np.nan, POWER)).labels[0]
    assert torch.equal(on_the_ground < 0, torch.from_numpy(missing.any(0)))
    assert (on_the_ground != expected).sum() <= 3  # rounding, and ICM's order of visits


def test_a_safe_without_tables_or_of_several_swaths_says_so(tmp_path):
    product = products.safe(tmp_path, calibrated=False)
    with pytest.warns(TorchsarWarning, match="no calibration tables"):
        image = torchsar.read(product)
    assert (image.scale, image.band_names, image.look_direction) == ("amplitude", ("VV", "VH"), "right")
    tiff(product / "measurement" / "s1a-iw2-slc-vv-005.tiff", LAND)
    with pytest.raises(TorchsarError, match=r"several swaths.*give measurement/"):
        torchsar.read(product)


def test_files_of_polarisations_stay_apart_when_named_and_must_share_a_grid(tmp_path):
    paths = [tiff(tmp_path / f"a_{name}.tif", values) for name, values in BANDS.items()]
    assert io.find_images(paths) == paths and io.find_images(tmp_path) == [tmp_path / "a_VV+VH.tif"]
    assert io.open_image(paths[1]).band_names == ["VH"]
    tiff(paths[1], POWER[1], transform=rasterio.Affine(10, 0, 500_100, 0, -10, 5e6))
    with pytest.raises(TorchsarError, match="do not lie on one grid"):
        torchsar.read(tmp_path / "a_VV+VH.tif")


def test_a_raw_file_without_its_annotation_names_it(tmp_path):
    annotation = products.uavsar(tmp_path, {"HHHH": POWER[0]}, "mlc")
    assert np.array_equal(torchsar.read(tmp_path / "site_L090HHHH_CX_01.mlc").pixels[0], POWER[0])
    annotation.unlink()
    with pytest.raises(TorchsarError, match=r"site_L090_CX_01\.ann"):
        torchsar.read(tmp_path / "site_L090HHHH_CX_01.mlc")


def test_a_date_is_chosen_by_its_text_or_number_and_else_all_are_bands():
    with pytest.warns(TorchsarWarning, match="2 dates, 2024-01-01 to 2024-01-13.*--date"):
        assert torchsar.read(dated()).band_names[:2] == ("VV 2024-01-01", "VV 2024-01-13")
    for date in (2, "20240113"):
        assert np.array_equal(torchsar.read(dated(), date=date).pixels, POWER)
    with pytest.raises(TorchsarError, match=r"no date '2023'.*2024-01-01, 2024-01-13"):
        torchsar.read(dated(), date="2023")
    with pytest.raises(TorchsarError, match="no time axis"):
        torchsar.read(cube(), date=1)


def test_tiff_pages_are_bands_and_a_page_of_another_size_is_announced(tmp_path):
    first, *others = map(Image.fromarray, [*POWER, POWER[0, :9]])
    first.save(tmp_path / "a.tif", save_all=True, append_images=others)
    with pytest.warns(TorchsarWarning, match="3 images that differ"):
        assert np.array_equal(torchsar.read(tmp_path / "a.tif").pixels, POWER)


def test_snap_s_band_names_are_found_in_its_private_tag(tmp_path):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[65000] = "<Dimap_Document><BAND_NAME>Sigma0_VH_db</BAND_NAME></Dimap_Document>"
    Image.fromarray(DB[1]).save(tmp_path / "a.tif", tiffinfo=tags)
    assert torchsar.read(tmp_path / "a.tif").band_names == ("Sigma0_VH_db",)


def test_a_sicd_s_segments_are_one_image_that_looks_down(tmp_path):
    pixels, path, files = products.scattering()["HH"], tmp_path / "a.nitf", []
    for number, rows in enumerate((slice(0, 24), slice(24, H)), 1):
        parts = np.stack([pixels.real[rows], pixels.imag[rows]])
        grid = rasterio.Affine(1 / 3600, 0, 15, 0, -1 / 3600, 45 - rows.start / 3600)
        options = {"ISUBCAT": "I,Q", "IID1": f"SICD00{number}", "IDLVL": number, "ICORDS": "D", "crs": "EPSG:4326"}
        with rasterio.open(path, "w", "NITF", *parts.shape[::-1], dtype="float32", transform=grid, **options) as file:
            file.write(parts)
        files.append(path.read_bytes())
    # One header for both: the file's length, the header's, the number of images, and two lengths for each.
    head = int(files[0][354:360])
    body, lengths = (b"".join(file[part] for file in files) for part in (slice(head, None), slice(363, 379)))
    sizes = b"%012d%06d002" % (head + 16 + len(body), head + 16)
    path.write_bytes(files[0][:342] + sizes + lengths + files[0][379:head] + body)
    path.with_suffix(".nitf.aux.xml").unlink(missing_ok=True)
    file = io.open_image(path)
    assert np.array_equal(file.read().pixels[0], pixels) and file.look_direction == "down"
    assert np.array_equal(file.read((slice(20, 30), slice(3, 9))).pixels[0], pixels[20:30, 3:9])
    points = file.georeferencing.gcps
    assert max(point.row for point in points) > H - 1
    np.testing.assert_allclose([p.y for p in points], [45 - p.row / 3600 for p in points], atol=1e-3)


def test_a_mosaic_tile_is_one_product_and_its_neighbours_are_not_its_layers(tmp_path):
    for name, values in {"sl_HH": POWER[0], "sl_HV": POWER[1], "linci": ANGLE, "mask": LAND}.items():
        tiff(tmp_path / f"N35E139_20_{name}_F02DAR.tif", values)
    assert np.array_equal(torchsar.read(tmp_path).incidence_angle, ANGLE)
    tiff(tmp_path / "N35E139_20_north_slope.tif", POWER[0])
    assert len(io.find_images(tmp_path)) == 2


def test_files_of_several_dates_are_stacked_and_files_of_two_scales_are_refused(tmp_path):
    for name in BANDS:
        tiff(tmp_path / f"a_{name}.tif", POWER)
        tiff(tmp_path / f"b_{name}.tif", DB[0] if name == "VV" else POWER[1])
    assert torchsar.read(tmp_path / "a_VV+VH.tif", band="vh").band_names == ("VH 1", "VH 2")
    with pytest.raises(TorchsarError, match="some of its bands are in dB"):
        torchsar.read(tmp_path / "b_VV+VH.tif")


def test_a_calibrated_product_keeps_its_scale(tmp_path):
    with pytest.warns(TorchsarWarning, match="--scale amplitude has no effect"):
        assert torchsar.read(products.safe(tmp_path), scale="amplitude").scale == "intensity"


def test_pages_that_are_an_array_s_rows(tmp_path):
    first, *others = map(Image.fromarray, POWER.transpose(1, 2, 0).copy())
    first.save(tmp_path / "a.tif", save_all=True, append_images=others, description=f'{{"shape": [{H}, {W}, 2]}}')
    assert np.array_equal(torchsar.read(tmp_path / "a.tif").pixels, POWER)


def test_a_thumbnail_on_the_first_page_is_not_the_image(tmp_path):
    with TiffImagePlugin.AppendingTiffWriter(tmp_path / "a.tif", new=True) as stream:
        for values, kind in ((POWER[0, ::4, ::4], 1), (POWER[0], 0)):
            Image.fromarray(values).save(stream, "TIFF", tiffinfo={254: kind})
            stream.newFrame()
    assert np.array_equal(torchsar.read(tmp_path / "a.tif").pixels[0], POWER[0])
