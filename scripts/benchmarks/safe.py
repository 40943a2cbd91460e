"""Time and memory of `torchsar segment` on a zipped Sentinel-1 GRD of full size. Needs 8 GB of disk."""

import multiprocessing
import shutil
import tempfile
import time
import zipfile
from pathlib import Path

from scene import measure

SHAPE, BORDER, STRIP = (16685, 25788), 300, 1024
SIGMA_NOUGHT = {"vv": (0.01, 0.12), "vh": (0.0025, 0.025)}


def simulate(folder: Path) -> None:
    """Water and land in VV and VH at 4.4 looks, as counts in strips of one row, with ESA's tables and Deflate."""
    import numpy as np
    import rasterio
    import torch
    from rasterio.control import GroundControlPoint
    from rasterio.windows import Window

    from torchsar import Legend, io, simulate
    from torchsar.image import Georeferencing

    (height, width), product = SHAPE, folder / "source" / "S1A_IW_GRDH.SAFE"
    (product / "annotation" / "calibration").mkdir(parents=True)
    (product / "measurement").mkdir()
    (product / "manifest.safe").write_text("<manifest/>")
    grid = [(row, column) for row in np.linspace(0, height - 1, 10) for column in np.linspace(0, width - 1, 21)]
    gcps = [GroundControlPoint(r, c, 12 + c / 8e3, 47 - r / 1.1e4) for r, c in grid]
    gain, pixels = np.linspace(660, 540, width), np.r_[0:width:40, width - 1]
    row = f"<pixel>{' '.join(map(str, pixels))}</pixel><sigmaNought>{' '.join(map(str, gain[pixels]))}</sigmaNought>"
    vectors = "".join(
        f"<calibrationVector><line>{line}</line>{row}</calibrationVector>" for line in range(0, 17500, 668)
    )
    point = "".join(f"<{tag}>{{}}</{tag}>" for tag in ("line", "pixel", "incidenceAngle"))
    point = f"<geolocationGridPoint>{point}</geolocationGridPoint>"
    points = "".join(point.format(round(r), round(c), 30 + 16 * c / width) for r, c in grid)
    place, legend = Georeferencing(gcps=gcps, gcp_crs="EPSG:4326"), Legend.of_values(range(2))
    profile = {"count": 1, "dtype": "uint16", "gcps": gcps, "crs": "EPSG:4326", "blockysize": 1}
    for seed, (channel, levels) in enumerate(SIGMA_NOUGHT.items()):
        stem, generator = f"s1a-iw-grd-{channel}-00{seed + 1}", torch.Generator().manual_seed(0)
        (product / "annotation" / f"{stem}.xml").write_text(f"<product>{points}</product>")
        (product / "annotation" / "calibration" / f"calibration-{stem}.xml").write_text(f"<table>{vectors}</table>")
        speckle = np.random.default_rng(seed).gamma(4.4, 1 / 4.4, (STRIP, width)).astype(np.float32)
        with (
            rasterio.open(product / "measurement" / f"{stem}.tiff", "w", "GTiff", width, height, **profile) as scene,
            io.raster_writer(folder / "truth.tif", SHAPE, legend=legend, georeferencing=place) as write_truth,
        ):
            for top in range(0, height, STRIP):
                rows = min(STRIP, height - top)
                labels = simulate.patches((rows, width), 2, 120, generator)
                counts = (gain * np.sqrt(np.take(levels, labels) * np.roll(speckle[:rows], top, 1))).round().clip(1)
                counts[:, :BORDER], labels[:, :BORDER] = 0, -1
                scene.write(counts.astype("uint16"), 1, window=Window(0, top, width, rows))
                write_truth(legend.encode(labels), (slice(top, top + rows), slice(None)))
    with zipfile.ZipFile(folder / "S1A_IW_GRDH.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(product.rglob("*.*")):
            archive.write(path, path.relative_to(product.parent))
    shutil.rmtree(product.parent)


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure("demo", "--out", name, "prior.neighbours=4")  # compiles the kernels
        maker = multiprocessing.Process(target=simulate, args=(folder,))
        maker.start()
        maker.join()
        archive = folder / "S1A_IW_GRDH.zip"
        costs = {"zipped": measure("segment", archive, "--out", folder / "zipped")}
        start = time.perf_counter()
        shutil.unpack_archive(archive, folder)
        unpacking, size = time.perf_counter() - start, archive.stat().st_size / 1e9
        costs["unpacked"] = measure("segment", archive.with_suffix(".SAFE"), "--out", folder / "unpacked")

        from _report import table, write_page

        from torchsar.evaluation import evaluate

        rows = [
            [
                kind,
                f"{seconds:.0f}",
                f"{memory:.2f}",
                f"{evaluate(folder / kind, folder / 'truth.tif').score.accuracy:.2%}",
            ]
            for kind, (seconds, memory) in costs.items()
        ]
    write_page(
        __file__,
        "A Sentinel-1 product",
        f"`torchsar segment` with its defaults on a simulated GRD of {SHAPE[1]:,} x {SHAPE[0]:,} pixels in VV and VH, "
        f"calibrated from its tables as it is read. The archive has {size:.1f} GB.",
        table(["Product", "seconds", "peak memory (GB)", "accuracy"], rows),
        f"Unpacking it with Python's `zipfile` takes another {unpacking:.0f} seconds.",
    )


if __name__ == "__main__":
    run()
