"""The commands on real files: two of each folder, and every one in `formats`."""

import json

import pytest

from torchsar import io

FOLDERS = [
    *(
        "mstar/other/images",
        "mstar/jpeg",
        "flood",
        "water/sentinel1/images",
        "water/kompsat5/images",
        "oil/test/images",
    ),
    *("ships/test/images", "relief/test/images", "despeckle/real", "slc", "sidescan/test/images", "sas", "formats"),
]


@pytest.mark.parametrize("folder", FOLDERS)
def test_info_segment_and_despeckle(folder, data, cli, tmp_path):
    paths = io.find_images(data / folder)[: None if folder == "formats" else 2]
    described = cli("info", *paths, "--json")
    reports = json.loads(described.out)
    assert described.status == 0 and len(reports) == len(paths)
    small = [report["path"] for report in reports if report["height"] * report["width"] < 2**23]
    for command, kind in (("segment", "labels"), ("despeckle", "despeckled")):
        run = cli(command, *small, "--out", tmp_path, "--no-preview")
        assert run.status == 0 and len(list(tmp_path.glob(f"*.{kind}.tif"))) == len(small), run.err


@pytest.mark.parametrize("folder", ["ships/test/images", "relief/test/images", "water/kompsat5/images"])
@pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")
def test_pictures_in_colour_and_counts_are_one_band_of_amplitude(folder, data):
    assert {(file.bands, file.scale) for file in map(io.open_image, io.find_images(data / folder))} == {
        (1, "amplitude")
    }
