import pickle

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import torch
from PIL import Image

from torchsar import Segmenter, TorchsarError, io
from torchsar.inference import MeanField
from torchsar.likelihoods import AdaptiveGamma
from torchsar.priors import Potts
from torchsar.simulate import polarimetric_scene

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")

ANY_VALUES = "geotiff geotiff_pair envi envi_little npy npy_bands_last npz hdf5 matlab matlab_7 matlab_73 netcdf"
SCALES = {
    "complex": lambda z: z,
    "amplitude": np.abs,
    "intensity": lambda z: np.abs(z) ** 2,
    "db": lambda z: 20 * np.log10(np.abs(z)),
}


def labels_of(image):
    return Segmenter(AdaptiveGamma(2), Potts(1.5), MeanField()).segment(image).labels[0]


@pytest.mark.parametrize("format", ANY_VALUES.split())
def test_every_scale_and_format_gives_the_same_labels_with_no_flag(save, speckle, format):
    expected = labels_of(torch.from_numpy(speckle))
    assert (expected == (torch.arange(64) >= 32)).float().mean() > 0.95
    for scale, convert in SCALES.items():
        file = io.open_image(save(format, convert(speckle)))
        assert (file.scale, file.bands, file.shape) == (scale, 1, (48, 64))
        assert torch.equal(file.read().pixels[0], torch.from_numpy(convert(speckle)))
        assert torch.equal(labels_of(file.read()), expected)
        window = pickle.loads(pickle.dumps(file)).read((slice(5, 20), slice(40, None)))
        assert torch.equal(window.pixels, file.read().pixels[:, 5:20, 40:])


def test_quantised_and_polar_forms_give_the_same_labels(save, speckle):
    expected, counts = labels_of(torch.from_numpy(speckle)), (speckle * 30000).round()
    files = [
        save("mstar", speckle, "a"),
        save("geotiff", counts, "b", dtype="complex_int16"),
        save("geotiff", np.abs(counts).astype(np.uint16), "c"),
        save("picture", np.abs(counts).astype(np.uint16), "d"),
    ]
    for path in files:
        assert (labels_of(io.read(path)) == expected).float().mean() >= 0.999


def test_mstar_header_and_checksum(save, speckle):
    path = save("mstar", speckle, RadarPosition="left", TargetType="t72_tank")
    image = io.read(path)
    assert (image.look_direction, image.looks, image.metadata["TargetType"]) == ("right", 1, "t72_tank")
    path.write_bytes(path.read_bytes()[:-1] + b"\x55")
    with pytest.raises(TorchsarError, match=r"scene\.DAT.*checksum"):
        io.read(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P"])
def test_a_grey_picture_is_one_band_however_it_was_saved(tmp_path, rng, mode):
    grey = rng.integers(1, 256, (20, 30), np.uint8)
    Image.fromarray(255 - grey if mode == "P" else grey).convert(mode).save(tmp_path / "a.png")
    if mode == "P":  # indices that are not the grey levels
        with Image.open(tmp_path / "a.png") as picture:
            picture.putpalette([255 - level for level in range(256) for _ in "rgb"])
            picture.save(tmp_path / "a.png")
    assert np.array_equal(io.read(tmp_path / "a.png").pixels, grey[None])


@pytest.mark.parametrize("kind", ["JPEG", "BMP", "GIF", "PPM"])
def test_other_pictures(save, kind):
    ramp = np.add.outer(np.arange(20), np.arange(50, 80)).astype(np.uint8)
    np.testing.assert_allclose(io.read(save("picture", ramp, kind=kind)).pixels, ramp[None], atol=2 * (kind == "JPEG"))


def test_sonar_recordings_are_recognised(data):
    assert io.open_image(data / "formats/sidescan.xtf").format == "XTF"


def test_colour_stays_three_bands_and_sixteen_bits_stay_sixteen(save, rng):
    colour = rng.integers(1, 65535, (3, 20, 30), np.uint16)
    assert np.array_equal(io.read(save("geotiff", colour, driver="PNG")).pixels, colour)


def test_netcdf_written_by_gdal_keeps_its_orientation_and_place(save, rng):
    values = rng.integers(1, 256, (2, 20, 30), np.uint8)
    image = io.read(save("gdal_netcdf", values))
    assert np.array_equal(image.pixels, values)
    assert image.georeferencing.crs.to_epsg() == 32631
    assert image.georeferencing.transform.almost_equals(rasterio.Affine(10, 0, 600000, 0, -10, 4800000))
    assert np.array_equal(io.read(save("gdal_netcdf", values, "bare", place={})).pixels, values)


def test_netcdf_4_stored_from_the_south_is_turned_north_up(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["power"], file["lat"], file["lon"] = [[1.0, 2, 3], [4, 5, 6]], [50.5, 51.5], [3.0, 5, 7]
        for axis, name in enumerate(("lat", "lon")):
            file[name].make_scale()
            file["power"].dims[axis].attach_scale(file[name])
    image = io.read(tmp_path / "a.nc")
    assert image.pixels.tolist() == [[[4, 5, 6], [1, 2, 3]]] and image.georeferencing.crs.to_epsg() == 4326
    assert image.georeferencing.transform == rasterio.Affine(2, 0, 2, 0, -1, 52)


def test_packed_values_are_unpacked_and_units_settle_the_scale(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = np.array([[100, 250], [-1, 300]], np.int16)
        file["x"].attrs.update(units="dB", scale_factor=0.1, add_offset=5.0, _FillValue=-1)
    image = io.read(tmp_path / "a.h5")
    assert image.scale == "db"
    np.testing.assert_allclose(image.pixels[0], [[15, 30], [np.nan, 35]])


def test_unclear_variables_are_listed_and_can_be_chosen(tmp_path, rng):
    before, after = rng.exponential(size=(2, 8, 9)).astype(np.float32)
    scipy.io.savemat(path := tmp_path / "a.mat", {"before": before, "data": {"after": after, "id": 3}})
    with pytest.raises(TorchsarError, match=r"--variable: before \(8 x 9\), data/after \(8 x 9\)"):
        io.read(path)
    assert np.array_equal(io.read(path, variable="after").pixels[0], after)
    assert np.array_equal(io.read(path, band="before").pixels[0], before)
    assert np.array_equal(io.read(path, variable="after,before").pixels, [after, before])
    with pytest.raises(TorchsarError, match="no image called 'later'"):
        io.read(path, variable="later")


def test_an_image_and_its_labels_can_share_a_file(tmp_path, speckle):
    np.savez(tmp_path / "a.npz", image=speckle, labels=np.ones((48, 64), int))
    assert io.read(tmp_path / "a.npz").scale == "complex"
    assert io.read_labels(tmp_path / "a.npz").eq(1).all()


def test_matlab_4_and_whole_numbers(tmp_path):
    values = np.arange(1.0, 31).reshape(5, 6)
    scipy.io.savemat(tmp_path / "old.MAT", {"x": values}, appendmat=False, format="4")
    assert np.array_equal(io.read(tmp_path / "old.MAT").pixels[0], values)


def test_bands_by_name_or_number(tmp_path, rng):
    values = rng.exponential(size=(2, 8, 9)).astype(np.float32)
    io.write_raster(path := tmp_path / "a.tif", values, band_names=["Sigma0_VV", "Sigma0_VH"])
    for band, expected in (("vh", [1]), (1, [0]), ("2,1", [1, 0]), (["VV", 2], [0, 1])):
        assert np.array_equal(io.read(path, band=band).pixels, values[expected])
    for band in ("HH", 0, 3, "Sigma0"):
        with pytest.raises(TorchsarError, match="1 Sigma0_VV, 2 Sigma0_VH"):
            io.read(path, band=band)


@pytest.mark.parametrize(("basis", "size"), [("T3", 3), ("C3", 3), ("C2", 2)])
def test_polsarpro_folders(tmp_path, generator, basis, size):
    image, _ = polarimetric_scene((12, 17), torch.eye(size)[None], generator=generator)
    image.metadata["basis"] = basis
    io.write_polsarpro(tmp_path, image)
    assert np.array_equal(np.fromfile(tmp_path / f"{basis[0]}12_imag.bin", "<f4"), image.pixels[size + 1].flatten())
    (tmp_path / "config.txt").write_text((tmp_path / "config.txt").read_text(), "utf-16", newline="\r\n")
    again = io.read(tmp_path)
    assert (again.scale, again.metadata["basis"]) == ("matrix", basis)
    assert torch.equal(again.pixels, image.pixels)
    assert io.read(tmp_path, band=f"{basis[0]}22").scale == "intensity"
    (tmp_path / f"{basis[0]}22.bin").unlink()
    with pytest.raises(TorchsarError, match=r"22\.bin is missing"):
        io.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "shape", "scale", "missing"),
    [
        ("formats/2s1_real_A_elevDeg_015_azCenter_011_22_serial_b01.mat", (1, 128, 128), "complex", 0),
        ("formats/nisar_style_slc.h5", (1, 150, 200), "complex", 0),
        ("formats/s1_grd_gcps_zero_border.tiff", (1, 837, 1280), "amplitude", 0.02),
        ("formats/s1_terrain_corrected_db.tif", (1, 217, 268), "db", 0),
        ("formats/sicd_50x50.nitf", (1, 50, 50), "complex", 0),
        ("formats/snap_bands.nc", (4, 206, 500), "matrix", 0.733),
        ("formats/snap_big_endian.img", (1, 206, 500), "intensity", 0.733),
        ("slc/envisat.npy", (1, 500, 500), "complex", 0.006),
        ("slc/real_imag_pair.npy", (1, 256, 256), "complex", 0),
        ("despeckle/noisy/marais2_0.npy", (1, 256, 256), "amplitude", 0),
        ("despeckle/real/lely_1.npy", (1, 256, 256), "amplitude", 0),
        ("flood/Spain_7370579_S1Hand.tif", (2, 512, 512), "db", 0),
        ("mstar/forest_and_grass.png", (1, 892, 740), "amplitude", 0),
        ("mstar/test/images/HB03333.000", (1, 128, 128), "complex", 0),
        ("flevoland/T3", (9, 736, 1024), "matrix", 0),
    ],
)
def test_real_files(data, name, shape, scale, missing):
    image = io.read(data / name)
    assert (image.pixels.shape, image.scale) == (shape, scale)
    assert 1 - image.valid.double().mean() == pytest.approx(missing, rel=0.01)


def test_snap_netcdf_and_envi_agree(data):
    netcdf, envi = (
        io.read(data / "formats/snap_bands.nc", variable="C11"),
        io.read(data / "formats/snap_big_endian.img"),
    )
    np.testing.assert_array_equal(netcdf.pixels, envi.pixels)
    assert netcdf.georeferencing.transform.almost_equals(envi.georeferencing.transform, 1e-4)


def test_the_real_matlab_file_matches_scipy(data):
    (path,) = data.glob("formats/*.mat")
    assert np.array_equal(io.read(path).pixels[0], scipy.io.loadmat(path)["complex_img"].astype(np.complex64))
