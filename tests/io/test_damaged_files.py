"""Whatever is done to a file, reading it ends in a result or in one line that names it."""

import json
import pickle
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import rasterio
import torch

from torchsar import SarImage, TorchsarError, io
from torchsar.image import Georeferencing

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")

FORMATS = "mstar geotiff envi npy npz hdf5 matlab matlab_7 matlab_73 netcdf picture"
TRIALS = 60


def damaged(content, rng):
    """Truncations, and changes to a few bytes, mostly in the header."""
    for _ in range(TRIALS // 3):
        yield content[: rng.integers(len(content))]
        for span in (min(len(content), 300), len(content)):
            altered = np.frombuffer(content, np.uint8).copy()
            altered[rng.integers(span, size=3)] = rng.choice([0, 255, ord("9"), ord("-"), rng.integers(256)], 3)
            yield altered.tobytes()


def refusals(target, read, rng, named=None):
    count = 0
    for content in damaged(target.read_bytes(), rng):
        target.write_bytes(content)
        try:
            read()
        except TorchsarError as error:
            assert str(error).startswith(str(named or target)) and "\n" not in str(error)
            count += 1
    return count


@pytest.mark.parametrize("format", FORMATS.split())
def test_altered_images(save, speckle, rng, capfd, format):
    values = speckle[:12, :16]
    path = save(format, (np.abs(values) * 900).astype(np.uint8) if format == "picture" else values)
    assert refusals(path, lambda: io.read(path), rng) >= TRIALS // 4
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("format", FORMATS.split())
def test_a_file_cut_short_is_never_read_as_whole(save, speckle, format):
    path = save(format, (np.abs(speckle) * 900).astype(np.uint8) if format == "picture" else speckle)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(TorchsarError, match="truncated"):
        io.read(path)


def test_altered_headers_beside_the_pixels(tmp_path, save, speckle, rng):
    path = save("envi", speckle[:12, :16])
    assert refusals(path.with_suffix(".hdr"), lambda: io.read(path), rng, path)
    io.write_polsarpro(folder := tmp_path / "C2", SarImage(torch.ones(4, 5, 6), "matrix"))
    assert refusals(folder / "config.txt", lambda: io.read(folder), rng, folder)


def test_altered_labels(tmp_path, rng):
    np.savetxt(grid := tmp_path / "a.csv", rng.integers(3, size=(6, 7)), "%d", ",")
    assert refusals(grid, lambda: io.read_labels(grid), rng)
    square = {"type": "Polygon", "coordinates": [[[1, 1], [5, 1], [5, 5], [1, 5], [1, 1]]]}
    (polygons := tmp_path / "a.json").write_text(
        json.dumps({"type": "Feature", "properties": {"class": 1}, "geometry": square})
    )
    like = SarImage(torch.ones(8, 8), georeferencing=Georeferencing(None, rasterio.Affine(1, 0, 0, 0, -1, 8)))
    assert refusals(polygons, lambda: io.read_labels(polygons, like), rng)


def test_absurd_sizes_are_refused_before_anything_is_allocated(tmp_path, save, speckle):
    def changed(path, old, new):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new, 1))

    paths = [save(format, speckle, format) for format in ("npy", "matlab", "envi", "netcdf")]
    changed(paths[0], b"(48, 64), }      ", b"(48000, 64000), }")
    changed(paths[1], struct.pack("<II", 48, 64), struct.pack("<II", 48000, 64000))
    changed(tmp_path / "envi.hdr", b"lines = 48", b"lines = 4800000")
    changed(paths[3], struct.pack(">I", 48), struct.pack(">I", 4_000_000))
    paths.append(save("mstar", speckle, "mstar", NumberOfRows=10**9))
    with h5py.File(tmp_path / "hdf5", "w") as file:
        file.create_dataset("x", (10**7, 10**7), "f4", chunks=(64, 64))
    for path in (*paths, tmp_path / "hdf5"):
        with pytest.raises(TorchsarError):
            io.read(path)  # imports the reader, which is not what is measured
        tracemalloc.start()
        with pytest.raises(TorchsarError):
            io.read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2e6, path


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}], [{}, {}]]))
    np.savez(tmp_path / "b.npz", x=np.array([[{}, {}], [{}, {}]]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(np.ones((4, 4))))
    for name, cause in (("a.npy", "pickled"), ("b.npz", "no array of numbers"), ("c.npy", "unknown")):
        with pytest.raises(TorchsarError, match=cause):
            io.read(tmp_path / name)


def test_a_file_cannot_lead_to_another(tmp_path, save):
    ones = np.ones((8, 8), np.uint8)
    other = save("geotiff", ones, "other.tif")
    vrt = (
        '<VRTDataset rasterXSize="8" rasterYSize="8"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        f"<SourceFilename>{other}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    (tmp_path / "virtual.tif").write_text(vrt)
    save("geotiff", ones, "masked.tif")
    (tmp_path / "masked.tif.msk").write_text(vrt)
    save("geotiff", ones, "overviews.tif")
    (tmp_path / "overviews.tif.aux.xml").write_text(
        f'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{other}</MDI></Metadata></PAMDataset>'
    )
    with h5py.File(tmp_path / "stored.h5", "w") as file:
        file.create_dataset("x", (8, 8), "u1", external=[(other, 0, 64)])
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file["x"] = h5py.ExternalLink(save("hdf5", ones), "group/scene")
    causes = {"virtual.tif": "unknown", "masked.tif": "not a TIFF", "overviews.tif": "another file"}
    for name, cause in (causes | {"stored.h5": "other files", "linked.h5": "no array"}).items():
        with pytest.raises(TorchsarError, match=cause):
            io.read(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"hello", "unknown"),
        (b"version https://git-lfs.github.com", "lfs pull"),
    ],
)
def test_what_is_no_image(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(TorchsarError, match=rf"a\.tif: .*{cause}"):
        io.read(tmp_path / "a.tif")
