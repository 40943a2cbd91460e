import csv
import signal
from contextlib import contextmanager

import numpy as np
import pytest
import rasterio
import torch
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from torchsar import Legend, TorchsarError, io
from torchsar.image import Georeferencing

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def test_floats_come_back_with_their_scale_and_place(tmp_path, rng):
    place = Georeferencing(rasterio.CRS.from_epsg(32631), rasterio.Affine(10, 0, 5, 0, -10, 9))
    values = torch.from_numpy(rng.exponential(size=(2, 300, 270))).float()
    values[:, 3, 4] = torch.nan
    path = tmp_path / "données (1) #2?.tif"
    with io.raster_writer(path, (300, 270), 2, torch.float32, georeferencing=place, scale="amplitude") as write:
        for rows in (slice(100, None), slice(0, 100)):
            write(values[:, rows], (rows, slice(None)))
        assert not path.exists()
    image = io.read(path)
    np.testing.assert_array_equal(image.pixels, values)
    assert (image.scale, image.georeferencing.crs, image.georeferencing.transform) == (
        "amplitude",
        place.crs,
        place.transform,
    )
    with rasterio.open(path) as dataset:
        assert dataset.block_shapes[0] == (256, 256) and dataset.compression and np.isnan(dataset.nodata)
    assert list(tmp_path.iterdir()) == [path]


def test_control_points_and_rpcs_survive(tmp_path):
    points = [GroundControlPoint(row, column, 3 + column, 50 - row, 7) for row in range(3) for column in range(4)]
    one = [1.0] + [0.0] * 19
    rpcs = RPC(10, 100, 50, 1, one, one, 4, 4, 3, 1, one, one, 5, 5)
    place = Georeferencing(gcps=points, gcp_crs=rasterio.CRS.from_epsg(4326), rpcs=rpcs)
    io.write_raster(tmp_path / "a.tif", np.ones((8, 8)), georeferencing=place, scale="intensity")
    again = io.read(tmp_path / "a.tif").georeferencing
    assert [(p.row, p.col, p.x, p.y, p.z) for p in again.gcps] == [(p.row, p.col, p.x, p.y, p.z) for p in points]
    assert again.gcp_crs == place.gcp_crs and (again.rpcs.samp_off, again.rpcs.line_num_coeff) == (5, one)
    window = io.open_image(tmp_path / "a.tif").read((slice(1, 5), slice(2, 5))).georeferencing
    assert (window.gcps[0].row, window.gcps[0].col, window.rpcs.samp_off) == (-1, -2, 3)


@pytest.mark.parametrize(
    ("values", "dtype"), [((0, 255), "uint8"), ((1, 300), "uint16"), ((-1, 1), "int32"), ((0, 2**24), "int32")]
)
def test_labels_keep_their_legend(tmp_path, values, dtype):
    legend = Legend(["forêt <&>", "=water"], values)
    io.write_raster(tmp_path / "a.tif", legend.encode(torch.tensor([[0, 1, -1]])), legend=legend)
    assert io.read_legend(tmp_path / "a.tif") == legend
    assert io.read_labels(tmp_path / "a.tif").tolist() == [[*values, io.UNLABELLED]]
    with rasterio.open(tmp_path / "a.tif") as dataset:
        assert dataset.dtypes[0] == dtype
        assert dtype == "int32" or dataset.colormap(1)[values[1]][:3] == legend.colours[1]


@contextmanager
def disk_of(size):
    resource = pytest.importorskip("resource")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("side", [40, 600])
@pytest.mark.parametrize("share", [0, 0.5, 0.9999])
def test_a_full_disk_is_an_error_and_spares_the_old_file(tmp_path, rng, capfd, side, share):
    path, values = tmp_path / "a.tif", rng.random((side, side), np.float32)
    io.write_raster(path, values)
    old = path.read_bytes()
    with pytest.raises(TorchsarError, match=r"cannot write .*a\.tif: File too large"), disk_of(int(share * len(old))):
        io.write_raster(path, values)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == old
    assert capfd.readouterr().err == ""


def test_an_interrupted_or_impossible_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), io.raster_writer(tmp_path / "a.tif", (4, 4)):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(TorchsarError, match="cannot write"):
        io.write_raster(tmp_path / "file/a.tif", np.ones((4, 4)))


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+a", "-a", "@a", "0012", "1e5", "2024-01-05", "1/2", "MAR1", "TRUE", "3.000"]
    plain = ["HB03333.000", "1.tif", "forêt, nord", "class 1"]
    io.write_table(tmp_path / "a.csv", [{"file": name, "=x": -1.5} for name in risky + plain] + [{"late": 1}])
    header, *rows, last = csv.reader(io.read_text(tmp_path / "a.csv").splitlines())
    assert header == ["file", "'=x", "late"] and last == ["", "", "1"]
    assert rows == [[name, "-1.5", ""] for name in [f"'{name}" for name in risky] + plain]


@pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a").write_bytes("name: forêt\r\nbeta: 2\r\n".encode(encoding))
    assert io.read_text(tmp_path / "a") == "name: forêt\nbeta: 2\n"
