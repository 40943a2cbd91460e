"""One scene, a lake in land, and writers of products that hold it. None goes through torchsar."""

import shutil

import numpy as np
import rasterio
import xarray
from rasterio.control import GroundControlPoint
from rasterio.warp import transform

H, W = 56, 72
CRS, GRID = rasterio.CRS.from_epsg(32633), rasterio.Affine(10, 0, 500_000, 0, -10, 5_000_000)
LAND = (np.hypot(*(np.mgrid[:H, :W] - np.reshape([20, 28], (2, 1, 1)))) > 15).astype(np.uint8)
ANGLE = np.tile(np.linspace(30, 33, W, dtype=np.float32), (H, 1))


def speckled(water_db, land_db, seed):
    means = 10 ** (np.where(LAND, land_db, water_db) / 10)
    return (means * np.random.default_rng(seed).gamma(4.4, 1 / 4.4, LAND.shape)).astype(np.float32)


BANDS = {"VV": speckled(-19, -9, 0), "VH": speckled(-26, -16, 1)}
POWER = np.stack(list(BANDS.values()))


def ground(columns, rows):
    return 500_000 + 10 * np.asarray(columns, float), 5_000_000 - 10 * np.asarray(rows, float)


def degrees(columns, rows):
    return tuple(map(np.array, transform(CRS, "EPSG:4326", *ground(columns, rows))))


def control_points():
    rows, columns = (np.ravel(axis).tolist() for axis in np.mgrid[0 : H + 1 : H // 2, 0 : W + 1 : W // 2])
    return [GroundControlPoint(*point) for point in zip(rows, columns, *degrees(columns, rows), strict=True)]


def tiff(path, values, names=(), **options):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    place = {"crs": "EPSG:4326"} if "gcps" in options else {"crs": CRS, "transform": GRID}
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", "GTiff", *bands.shape[::-1], dtype=bands.dtype, **place | options) as file:
        file.write(bands)
        file.descriptions = tuple(names) or file.descriptions
    return path


def zipped(folder):
    return folder.with_name(
        shutil.make_archive(folder.with_suffix(""), "zip", folder.parent, folder.name).split("/")[-1]
    )


def cube(bands=BANDS):
    x, y = ground(np.arange(W) + 0.5, np.arange(H) + 0.5)
    variables = {name: (("y", "x"), values, {"grid_mapping": "crs"}) for name, values in bands.items()}
    return xarray.Dataset(variables | {"crs": ((), 0, {"crs_wkt": CRS.to_wkt()})}, {"x": x, "y": y})


def gain(rows, columns):
    """A calibration table that bilinear interpolation reproduces."""
    return 6000 - 20 * columns + 9 * rows + 0.1 * rows * columns


def safe(folder, calibrated=True):
    product = folder / "S1A_IW_GRDH.SAFE"
    (product / "annotation" / "calibration").mkdir(parents=True)
    (product / "manifest.safe").write_text("<manifest/>")
    pixels = np.array([0, 40, W - 1])
    vectors = "".join(
        f"<calibrationVector><line>{line}</line><pixel>{' '.join(map(str, pixels))}</pixel><gamma>1 1 1</gamma>"
        f"<sigmaNought>{' '.join(map(str, gain(line, pixels)))}</sigmaNought></calibrationVector>"
        for line in (-5, 17, 60)
    )
    points = "".join(
        f"<geolocationGridPoint><line>{row}</line><pixel>{column}</pixel>"
        f"<incidenceAngle>{ANGLE[row, column]}</incidenceAngle></geolocationGridPoint>"
        for row in (0, H - 1)
        for column in pixels
    )
    for number, (channel, power) in enumerate(BANDS.items(), 1):
        stem = f"s1a-iw-grd-{channel.lower()}-00{number}"
        counts = (np.sqrt(power) * gain(*np.mgrid[:H, :W])).round().astype(np.uint16)
        tiff(product / "measurement" / f"{stem}.tiff", counts, gcps=control_points())
        (product / "annotation" / f"{stem}.xml").write_text(f"<product>{points}</product>")
        if calibrated:
            (product / "annotation" / "calibration" / f"calibration-{stem}.xml").write_text(f"<c>{vectors}</c>")
    return product


def envi(path, values, placed=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    values.astype(">f4").tofile(path)
    place = "map info = {UTM,1,1,500000,5000000,10,10,33,North,WGS-84,units=Meters}\n" * placed
    size = f"samples = {values.shape[1]}\nlines = {values.shape[0]}\nbands = 1\n"
    path.with_suffix(".hdr").write_text(f"ENVI\n{size}data type = 4\ninterleave = bsq\nbyte order = 1\n{place}")


def dimap(folder, placed=True):
    """On a map with an angle band, or in radar geometry with tie-point grids."""
    data, bands = folder / "scene.data", {"Sigma0_VV": BANDS["VV"], "Sigma0_VH": BANDS["VH"], "Amplitude_VV": LAND + 1}
    info = "".join(f"<Spectral_Band_Info><BAND_NAME>{name}</BAND_NAME></Spectral_Band_Info>" for name in bands)
    info += "<Spectral_Band_Info><BAND_NAME>x</BAND_NAME><VIRTUAL_BAND>true</VIRTUAL_BAND></Spectral_Band_Info>"
    for name, values in (bands | ({"localIncidenceAngle": ANGLE} if placed else {})).items():
        envi(data / f"{name}.img", values, placed)
    rows, columns = np.mgrid[0:H:11, 0:W:71]
    east, north = (axis.reshape(rows.shape) for axis in degrees(columns.ravel() + 0.5, rows.ravel() + 0.5))
    grids = {} if placed else {"latitude": north, "longitude": east, "incident_angle": ANGLE[rows, columns]}
    for name, values in grids.items():
        envi(data / "tie_point_grids" / f"{name}.img", values, False)
        info += f"<Tie_Point_Grid_Info><TIE_POINT_GRID_NAME>{name}</TIE_POINT_GRID_NAME><OFFSET_X>0.5</OFFSET_X>"
        info += "<OFFSET_Y>0.5</OFFSET_Y><STEP_X>71</STEP_X><STEP_Y>11</STEP_Y></Tie_Point_Grid_Info>"
    (folder / "scene.dim").write_text(f"<Dimap_Document>{info}</Dimap_Document>")
    return folder / "scene.dim"


def layers(folder):
    """As HyP3 delivers them, with the angle in radians."""
    site = folder / "product" / "S1A_RTC30_G_gpuned_8A3C"
    for name, values in (BANDS | {"inc_map": np.deg2rad(ANGLE), "ls_map": LAND, "dem": 100 * ANGLE}).items():
        tiff(site.with_name(f"{site.name}_{name}.tif"), values, nodata=0)
    return site.parent


def uavsar(folder, terms, suffix="grd"):
    (west, east), (north, south) = degrees([0.5, W - 0.5], [0.5, H - 0.5])
    entries = {"set_rows": H, "set_cols": W, "row_addr": north, "col_addr": west}
    entries |= {"row_mult": (south - north) / (H - 1), "col_mult": (east - west) / (W - 1)}
    lines = [f"{suffix}_pwr.{key}   (units) = {value} ; a remark = 7" for key, value in entries.items()]
    (folder / "site_L090_CX_01.ann").write_text("\n".join(["; Parameter file", *lines]))
    for name, values in terms.items():
        values.astype("<c8" if values.dtype.kind == "c" else "<f4").tofile(folder / f"site_L090{name}_CX_01.{suffix}")
    return folder / "site_L090_CX_01.ann"


def scattering(seed=0):
    """HH, HV and VV of a surface in the lake and of double bounces around it, which have the same total power."""
    noise = np.random.default_rng(seed).normal(size=(3, H, W, 2)) @ [1, 1j] / np.sqrt(2)
    odd, even, cross = noise * np.sqrt(np.where(LAND, np.c_[[0.1, 1, 0.3]][..., None], np.c_[[1, 0.1, 0.3]][..., None]))
    return {
        name: (z / np.sqrt(2)).astype(np.complex64)
        for name, z in {"HH": odd + even, "HV": cross, "VV": odd - even}.items()
    }
