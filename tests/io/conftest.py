"""Writers for every format, none of which goes through torchsar."""

import hashlib
import warnings

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import scipy.io
from PIL import Image

PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 600000, 0, -10, 4800000)}


def geotiff(path, values, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    size = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(path, "w", **{"driver": "GTiff", "dtype": values.dtype, **size, **profile}) as dataset:
            dataset.write(values)


def envi(path, values, order=">"):
    code = {"uint8": 1, "uint16": 12, "float32": 4, "complex64": 6}[values.dtype.name]
    values.astype(values.dtype.newbyteorder(order)).tofile(path)
    path.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {values.shape[1]}\nlines = {values.shape[0]}\nbands = 1\nheader offset = 0\n"
        f"data type = {code}\ninterleave = bsq\nbyte order = {int(order == '>')}\n"
    )


def mstar(path, values, checksum=True, **fields):
    body = np.stack([np.abs(values), np.angle(values)]).astype(">f4").tobytes()
    header = {"PhoenixHeaderLength": "00512", "NumberOfRows": len(values), "NumberOfColumns": values.shape[1]}
    header |= {"RadarPosition": "bottom", "Chip_MD5_CheckSum": hashlib.md5(body).hexdigest() * checksum, **fields}
    lines = [
        "",
        "[PhoenixHeaderVer01.04]",
        *(f"{key}= {value}" for key, value in header.items()),
        "[EndofPhoenixHeader]",
    ]
    path.write_bytes("\n".join(lines).encode().ljust(512) + body)


def npy(path, values):
    with path.open("wb") as stream:
        np.save(stream, values)


def npz(path, values):
    with path.open("wb") as stream:
        np.savez_compressed(stream, scene=values, spacing=np.ones(2))


def hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/scene", data=values, compression="gzip")


def matlab(path, values, **options):
    scipy.io.savemat(path, {"scene": values, "angle": 15.0, "note": "text"}, appendmat=False, **options)


def matlab_73(path, values):
    if values.dtype.kind == "c":
        values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scene"] = np.ascontiguousarray(values.T)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def netcdf(path, values):
    parts = {"i_VV": values.real, "q_VV": values.imag} if values.dtype.kind == "c" else {"scene": values}
    with scipy.io.netcdf_file(path, "w") as file:
        for name, size in zip("yx", values.shape, strict=True):
            file.createDimension(name, size)
        for name, part in parts.items():
            file.createVariable(name, "f4", ("y", "x"))[:] = part


def gdal_netcdf(path, values, place=PLACE):
    geotiff(source := path.with_name(".source"), values, **place)
    rasterio.shutil.copy(source, path, driver="netCDF")


def picture(path, values, kind="PNG"):
    Image.fromarray(values).save(path, kind)


def bands_last(values):
    return np.stack([values.real, values.imag], -1) if values.dtype.kind == "c" else values[..., None]


WRITERS = {
    "geotiff": geotiff,
    "geotiff_pair": lambda path, values: geotiff(path, np.moveaxis(bands_last(values), -1, 0), compress="deflate"),
    "envi": envi,
    "envi_little": lambda path, values: envi(path, values, "<"),
    "npy": npy,
    "npy_bands_last": lambda path, values: npy(path, np.asfortranarray(bands_last(values))),
    "npz": npz,
    "hdf5": hdf5,
    "matlab": matlab,
    "matlab_7": lambda path, values: matlab(path, values, do_compression=True),
    "matlab_73": matlab_73,
    "netcdf": netcdf,
    "gdal_netcdf": gdal_netcdf,
    "mstar": mstar,
    "picture": picture,
}


@pytest.fixture
def save(tmp_path):
    """`save("geotiff", values)` writes a file, whose name does not give its format away, and returns its path."""

    def write(format, values, name="scene.DAT", **options):
        WRITERS[format](tmp_path / name, values, **options)
        return tmp_path / name

    return write


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def speckle(rng):
    """Complex single-look pixels, 48 x 64, with a darker left half."""
    field = rng.normal(size=(48, 64)) + 1j * rng.normal(size=(48, 64))
    return (field * np.where(np.arange(64) < 32, 0.05, 0.2)).astype(np.complex64)
