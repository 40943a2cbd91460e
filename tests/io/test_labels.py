import json

import numpy as np
import pytest
import rasterio
import torch
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.warp import transform as reproject

from torchsar import Legend, SarImage, TorchsarError, io
from torchsar.image import Georeferencing

GRID = [[0, 1, 2], [2, 10, -1]]
UTM, TRANSFORM = rasterio.CRS.from_epsg(32631), rasterio.Affine(10, 0, 600000, 0, -10, 4800000)


@pytest.mark.parametrize(
    "content",
    [
        b"0,1,2\n2,10,-1",
        b"\xef\xbb\xbf0;1;2\r\n2;10;-1\r\n\r\n;;\r\n",
        b"sep=;\n0,0;1,0;2,0\n2,0;10,0;-1,0\n",
        b'"0.0", "1.0", "2.0",\r"2", "1.0e+01", "-1",\r',
        b"# made by numpy\n 0  1  2\n 2 10 -1\n",
        "0\t1\t2\r\n2\t10\t-1\r\n".encode("utf-16"),
        "0,1,2\n2,10,-1\n".encode("utf-16-be"),
        b",0,1,2\n0,0,1,2\n1,2,10,-1\n",
    ],
)
def test_csv_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert io.read_labels(tmp_path / "a.csv").tolist() == GRID


def test_empty_cells_are_unlabelled(tmp_path):
    (tmp_path / "a.csv").write_text("0,,2\nNaN,1,\n")
    assert io.read_labels(tmp_path / "a.csv").tolist() == [[0, io.UNLABELLED, 2], [io.UNLABELLED, 1, io.UNLABELLED]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,2\na,b\n", "line 2 holds 'a'"), ("1,2\n1,2\n1\n", "line 3 has 1 values"), ("1,0.5\n", "0.5.*whole numbers")],
)
def test_bad_csv_says_where(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(TorchsarError, match=cause):
        io.read_labels(tmp_path / "a.csv")


@pytest.mark.parametrize("format", ["geotiff", "npy", "npz", "matlab_7", "matlab_73", "picture"])
def test_label_rasters(save, rng, format):
    values = rng.integers(0, 4, (9, 12), np.uint8) * 85
    values[0] = 0  # a class, where an image would have fill
    path = save(format, values)
    labels = io.read_labels(path)
    assert labels.dtype == torch.int64 and np.array_equal(labels, values)
    assert np.array_equal(io.read_labels(path, window=(slice(2, 5), slice(7, None))), values[2:5, 7:])
    with pytest.raises(TorchsarError, match="9 x 12 pixels and the image is 12 x 9"):
        io.read_labels(path, like=SarImage(torch.ones(12, 9)))


def test_the_no_data_tag_is_unlabelled(save):
    path = save("geotiff", np.array(GRID, np.int16), nodata=-1)
    assert io.read_labels(path).tolist() == [[0, 1, 2], [2, 10, io.UNLABELLED]]


def test_a_palette_gives_indices_and_a_colour_has_one_value_in_every_file(tmp_path, save):
    picture = Image.fromarray(np.array([[0, 1, 2]], np.uint8))
    picture.putpalette([255, 255, 255, 0, 0, 255, 255, 0, 0])
    picture.save(tmp_path / "palette.png")
    picture.convert("RGB").save(tmp_path / "colour.png")
    assert io.read_labels(tmp_path / "palette.png").tolist() == [[0, 1, 2]]
    assert io.read_labels(tmp_path / "colour.png").tolist() == [[255, 0x10000FF, 0x1FF0000]]
    assert io.read_labels(save("picture", np.array([[[255] * 3, [0] * 3]], np.uint8))).tolist() == [[255, 0]]


def ground(column, row):
    return 600000 + 10 * column, 4800000 - 10 * row


def polygons(path, properties, epsg=4326):
    """Rows 2..6 by columns 1..9 with a hole at row 3, column 2; and rows 8..10 by columns 0..3."""

    def ring(top, bottom, left, right):
        corners = [ground(*at) for at in ((left, top), (right, top), (right, bottom), (left, bottom), (left, top))]
        return list(zip(*reproject(UTM, f"EPSG:{epsg}", *zip(*corners, strict=True)), strict=True))

    shapes = [
        {"type": "Polygon", "coordinates": [ring(2, 6, 1, 9), ring(3, 4, 2, 3)]},
        {"type": "MultiPolygon", "coordinates": [[ring(8, 10, 0, 3)]]},
    ]
    features = [{"type": "Feature", "geometry": s, "properties": p} for s, p in zip(shapes, properties, strict=True)]
    crs = {} if epsg == 4326 else {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{epsg}"}}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **crs}), "utf-8-sig")
    return path


def expected(first, second):
    labels = torch.full((12, 10), io.UNLABELLED)
    labels[2:6, 1:9], labels[3, 2], labels[8:10, :3] = first, io.UNLABELLED, second
    return labels


CONTROL = [GroundControlPoint(r, c, *ground(c, r)) for r in (0, 6, 12) for c in (0, 5, 10)]


@pytest.mark.parametrize("epsg", [4326, 32631])
@pytest.mark.parametrize("place", [Georeferencing(UTM, TRANSFORM), Georeferencing(gcps=CONTROL, gcp_crs=UTM)])
def test_geojson_polygons_land_on_their_pixels(tmp_path, place, epsg):
    path = polygons(tmp_path / "a.geojson", [{"class": "water"}, {"class": "forêt"}], epsg)
    like = SarImage(torch.ones(12, 10), georeferencing=place)
    assert torch.equal(io.read_labels(path, like), expected(2, 1))
    assert torch.equal(io.read_labels(path, like, (slice(3, 9), slice(2, 5))), expected(2, 1)[3:9, 2:5])
    assert io.read_legend(path) == Legend(["forêt", "water"], [1, 2])


def test_geojson_numbers_keep_their_values(tmp_path):
    path = polygons(tmp_path / "a.json", [{"Class": 7, "name": "water"}, {"Class": "0", "name": "land"}])
    like = SarImage(torch.ones(12, 10), georeferencing=Georeferencing(UTM, TRANSFORM))
    assert torch.equal(io.read_labels(path, like), expected(7, 0))
    assert io.read_legend(path) == Legend(["land", "water"], [0, 7])


def test_geojson_that_cannot_be_placed(tmp_path):
    path = polygons(tmp_path / "a.json", [{"class": 1}, {"class": 2}])
    with pytest.raises(TorchsarError, match="georeferencing"):
        io.read_labels(path, SarImage(torch.ones(12, 10)))
    elsewhere = Georeferencing(UTM, rasterio.Affine(10, 0, 605000, 0, -10, 4800000))
    with pytest.raises(TorchsarError, match="none of its polygons lies on the image"):
        io.read_labels(path, SarImage(torch.ones(12, 10), georeferencing=elsewhere))
    with pytest.raises(TorchsarError, match="property called class; they have: a, b"):
        io.read_legend(polygons(path, [{"a": 1, "b": 1}] * 2))
