"""Labels and masks of every kind land on the right pixels."""

import base64
import io as streams
import json

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import torch
from PIL import Image
from rasterio.warp import Resampling, reproject

import torchsar
from tests.io import products
from tests.io.products import BANDS, CRS, GRID, LAND, POWER, H, W, cube, degrees, tiff, zipped
from torchsar import TorchsarError, TorchsarWarning, io
from torchsar.io.label_files import LabelFiles

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")
BOXES = {"water": (22, 14, 34, 26), "land": (4, 42, 66, 52)}


@pytest.fixture
def scene(tmp_path):
    return io.open_image(tiff(tmp_path / "scene.tif", POWER[0]))


def boxed(values):
    labels = np.full((H, W), io.UNLABELLED)
    for (left, top, right, bottom), value in zip(BOXES.values(), values, strict=True):
        labels[top:bottom, left:right] = value
    return labels


def corners(box):
    return np.array(shapely.box(*box).exterior.coords)


@pytest.mark.parametrize(
    ("crs", "grid", "shape"),
    [
        (CRS, rasterio.Affine(10, 0, 500_200, 0, -10, 5e6), (H, W)),
        (CRS, rasterio.Affine(10, 0, 5e5, 0, 10, 5e6 - 10 * H), (H, W)),
        (CRS, rasterio.Affine(30, 0, 499_700, 0, -30, 5_000_300), (60, 60)),
        (CRS, rasterio.Affine(2, 1, 499_900.3, 1, -2, 4_999_900.4), (300, 300)),
        ("EPSG:4326", rasterio.Affine(2e-4, 0, 14.999, 0, -2e-4, 45.154), (40, 60)),
    ],
)
def test_labels_are_placed_as_gdal_warps_them(tmp_path, scene, rng, crs, grid, shape):
    stored, expected = rng.integers(1, 9, shape, np.uint8), np.zeros((H, W), np.uint8)
    reproject(stored, expected, grid, src_crs=crs, dst_transform=GRID, dst_crs=CRS, resampling=Resampling.nearest)
    path = tiff(tmp_path / "labels.tif", stored, crs=crs, transform=grid)
    labels = io.read_labels(path, scene)
    assert expected.any() and (labels.clamp_min(0).numpy() == expected).mean() > 0.99
    assert torch.equal(io.read_labels(path, scene, (slice(7, 40), slice(19, 70))), labels[7:40, 19:70])


def test_labels_lie_on_an_image_with_control_points_and_not_on_one_elsewhere(tmp_path, scene):
    radar = io.open_image(tiff(tmp_path / "radar.tif", POWER, gcps=products.control_points()))
    assert np.array_equal(io.read_labels(tiff(tmp_path / "a.tif", LAND), radar), LAND)
    with pytest.raises(TorchsarError, match=r"b\.tif: it lies elsewhere"):
        io.read_labels(tiff(tmp_path / "b.tif", LAND, crs="EPSG:32618"), scene)


def test_a_bare_array_is_turned_with_its_image_in_the_fit_and_in_the_score(tmp_path, cli):
    cube().isel(y=slice(None, None, -1)).transpose("x", "y").to_netcdf(tmp_path / "a.nc", engine="scipy")
    np.save(tmp_path / "a.npy", LAND[::-1].T)
    with pytest.warns(TorchsarWarning, match="turned with it"):
        assert np.array_equal(io.read_labels(tmp_path / "a.npy", io.open_image(tmp_path / "a.nc")), LAND)
    cli("segment", tmp_path / "a.nc", "--out", tmp_path / "out")
    assert json.loads(cli("evaluate", tmp_path / "out", tmp_path / "a.npy", "--json").out)["accuracy"] > 0.99


def features(path, names=("water", "land"), field="class"):
    shapes = [shapely.Polygon(np.stack(degrees(*corners(BOXES[name]).T), 1)) for name in names]
    columns = [np.array(names, object), np.arange(len(names)), np.ones(len(names))]
    path.parent.mkdir(exist_ok=True)
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, [field, "id", "km2"], geometry_type="Polygon", crs="EPSG:4326"
    )
    return path


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "zipped/a.shp"])
def test_polygons_from_a_gis(tmp_path, scene, name):
    path = features(tmp_path / name)
    path = zipped(path.parent) if "zipped" in name else path
    assert np.array_equal(io.read_labels(path, scene), boxed([2, 1])) and io.read_legend(path).names == (
        "land",
        "water",
    )


def test_polygons_across_the_antimeridian_and_far_beyond_the_image(tmp_path):
    image = io.open_image(
        tiff(tmp_path / "a.tif", LAND, crs="EPSG:4326", transform=rasterio.Affine(1e-3, 0, 179.97, 0, -1e-3, 9))
    )
    radar = io.open_image(tiff(tmp_path / "b.tif", LAND, gcps=products.control_points()))
    parts = shapely.MultiPolygon([shapely.box(-170, -60, 180, 80), shapely.box(-180, 0, -179, 10)])
    (tmp_path / "a.json").write_text(shapely.to_geojson(parts))
    assert all((io.read_labels(tmp_path / "a.json", like) == 1).all() for like in (image, radar))


def labelme(path, *names):
    shapes = [{"label": name, "points": corners(BOXES[name]).tolist(), "shape_type": "polygon"} for name in names]
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"shapes": shapes, "imageHeight": H, "imageWidth": W}))
    return path


def test_labelme_s_shapes(tmp_path, scene):
    assert np.array_equal(io.read_labels(labelme(tmp_path / "a.json", *BOXES), scene), boxed([2, 1]))
    Image.fromarray(1 - LAND[3:, 2:]).save(stream := streams.BytesIO(), "PNG")
    mask = {"shape_type": "mask", "points": [[2, 3], [W, H]], "mask": base64.b64encode(stream.getvalue()).decode()}
    for shape in (mask, {"shape_type": "circle", "points": [[28.5, 20.5], [28.5, 35.53]]}):
        (tmp_path / "b.json").write_text(json.dumps({"shapes": [shape | {"label": "lake"}]}))
        assert np.array_equal(io.read_labels(tmp_path / "b.json", scene) == 1, LAND == 0)
    with pytest.raises(TorchsarError, match="drawn on a picture of 56 x 72"):
        io.read_labels(tmp_path / "a.json", scene.read((slice(9), slice(9))))


def test_coco_s_polygons_boxes_and_run_lengths(tmp_path, scene):
    runs = [22 * H + 14, *[12, H - 12] * 11, 12, 38 * H + 30]
    outlines = [[corners(BOXES["water"]).ravel().tolist()], [], {"size": [H, W], "counts": runs}]
    outlines.append({"size": [H, W], "counts": "nV1<\\1000000000000000000000RR2"})  # as pycocotools writes those
    for index, outline in enumerate(outlines):
        marks = [{"image_id": 7, "category_id": 3, "segmentation": outline, "bbox": [22, 14, 12, 12]}]
        images = [{"id": 7, "file_name": "train\\scene.png"}, {"id": 8, "file_name": "other.png"}]
        document = {"images": images, "annotations": marks, "categories": [{"id": 3, "name": "water"}]}
        (tmp_path / f"{index}.json").write_text(json.dumps(document))
        assert np.array_equal(io.read_labels(tmp_path / f"{index}.json", scene), boxed([3, io.UNLABELLED]))


def test_classes_keep_their_names_from_file_to_file_and_into_the_score(tmp_path, cli):
    for name, classes in {"a": ["water"], "b": ["land"], "c": BOXES}.items():
        tiff(tmp_path / "images" / f"{name}.tif", POWER[0])
        labelme(tmp_path / "labels" / f"{name}.json", *classes)
    assert cli("fit", "--images", tmp_path / "images", "--labels", tmp_path / "labels", "--out", tmp_path).status == 0
    cli("segment", tmp_path / "images", "--model", tmp_path / "model.safetensors", "--out", tmp_path / "out")
    for truth in ([tmp_path / "labels"], [features(tmp_path / "all.gpkg", field="cover"), "--class-field", "cover"]):
        scores = json.loads(cli("evaluate", tmp_path / "out", *truth, "--json").out)
        assert scores["images"] == 3 and scores["accuracy"] > 0.99 and scores["classes"] == {"water": 1, "land": 2}


def test_one_file_of_one_class_labels_the_images_that_it_covers_against_a_background(tmp_path, cli):
    tiff(tmp_path / "images" / "a.tif", POWER[0])
    tiff(tmp_path / "images" / "far.tif", POWER[0], transform=rasterio.Affine(10, 0, 6e5, 0, -10, 5e6))
    run = cli(
        "fit",
        "--images",
        tmp_path / "images",
        "--labels",
        features(tmp_path / "lakes.shp", ["water"]),
        "--out",
        tmp_path,
    )
    assert "no labels for far.tif" in run.err and "taken for the background" in run.err
    assert torchsar.load(tmp_path / "model.safetensors").legend == torchsar.Legend(["background", "water"], [0, 1])


@pytest.mark.parametrize("values", [(0, 255), (255, 0), (0, 128, 255)])
@pytest.mark.parametrize("blur", ["jpeg", Image.Resampling.BILINEAR, Image.Resampling.LANCZOS])
def test_blurred_edges_give_no_classes(tmp_path, values, blur):
    classes = np.where(np.arange(W) > 55, len(values) - 1, LAND)
    mask = Image.fromarray(np.uint8(values)[classes])
    exact, path = (
        mask.resize((2 * W, 2 * H), Image.Resampling.NEAREST),
        tmp_path / ("a.jpg" if blur == "jpeg" else "a.png"),
    )
    (exact if blur == "jpeg" else mask.resize(exact.size, blur)).save(path)
    with pytest.warns(TorchsarWarning, match="blurred"):
        labels = io.read_labels(path).numpy()
    assert set(np.unique(labels)) == set(values) and (labels == np.asarray(exact)).mean() > 0.99


def test_small_and_thin_classes_are_no_blur_and_jpeg_of_class_numbers_is_refused(tmp_path):
    mask = 255 * LAND
    for index, value in enumerate(range(40, 220, 20)):
        mask[40 + index % 2 * 6, 3 + 7 * index : 7 + 7 * index] = value
    Image.fromarray(mask).save(tmp_path / "a.png")
    assert np.array_equal(io.read_labels(tmp_path / "a.png"), mask)
    Image.fromarray(2 * LAND).save(tmp_path / "a.jpg")
    with pytest.raises(TorchsarError, match=r"JPEG.*save labels as PNG"):
        io.read_labels(tmp_path / "a.jpg")


@pytest.mark.parametrize("title", ["Lake labels, 2024\n", "Survey 3;;\n;;\n", "a,b,c\n"])
def test_a_grid_under_a_title(tmp_path, title):
    (tmp_path / "a.csv").write_text(title + "0,1,2\n2,,0\n".replace(",", ";" if ";" in title else ","))
    assert io.read_labels(tmp_path / "a.csv").tolist() == [[0, 1, 2], [2, io.UNLABELLED, 0]]


def test_a_label_s_name_may_have_any_ending_that_fits_no_other_image():
    pairs = {"P1.tif": "P1_instance_color_RGB.png", "P1_b.tif": "P1_b_instance.png", "P10.tif": "P10seg.png"}
    pairs |= {"x_VV+VH.tif": "mask_x.png"}
    assert {a.name: b.name for a, b in io.pair_by_name(list(pairs), [*pairs.values(), "P1_2.png"])} == pairs
    assert io.pair_by_name(["1_sar.tif", "2_sar.tif"], ["2_water.png", "1_water.png"])[0][1].name == "1_water.png"


@pytest.mark.parametrize("kind", ["raster", "folder", "polygons"])
def test_a_mask_limits_every_command(tmp_path, cli, kind):
    image, inside = tiff(tmp_path / "a.tif", POWER, BANDS), boxed([1, 1]) == 1
    mask = tiff(
        tmp_path / "masks" / "a_sea.tif",
        np.pad(inside, 5).astype(np.uint8),
        transform=rasterio.Affine(10, 0, 499_950, 0, -10, 5_000_050),
    )
    tiff(mask.with_name("b_sea.tif"), LAND)
    mask = {"raster": mask, "folder": mask.parent, "polygons": features(tmp_path / "sea.shp", field="x")}[kind]
    for command, kind in (("segment", "confidence"), ("despeckle", "despeckled")):
        assert (
            cli(command, image, "--mask", mask, "--out", tmp_path, *["--tile", 32] * (kind == "confidence")).status == 0
        )
        assert np.array_equal(torchsar.read(tmp_path / f"a.tif.{kind}.tif").valid, inside)
    wrong_outside = tiff(tmp_path / "labels.tif", np.where(inside, LAND, 1 - LAND))
    assert (
        cli("fit", "--images", image, "--labels", wrong_outside, "--mask", mask, "--out", tmp_path / "run").status == 0
    )
    means = torchsar.load(tmp_path / "run" / "model.safetensors").likelihood.mean.detach()
    np.testing.assert_allclose(10 * means.log10(), [[-19, -26], [-9, -16]], atol=0.5)


def test_a_raster_of_the_whole_earth_has_no_seam(tmp_path):
    image = tiff(tmp_path / "a.tif", LAND, crs="EPSG:32660", transform=rasterio.Affine(900, 0, 8e5, 0, -900, 1e5))
    world = np.tile(np.arange(360) // 2, (180, 1)).astype(np.uint8)
    path = tiff(tmp_path / "b.tif", world, crs="EPSG:4326", transform=rasterio.Affine(1, 0, -180, 0, -1, 90))
    assert io.read_labels(path, io.open_image(image)).unique().tolist() == [0, 179]


def test_an_ascii_grid_s_header_is_obeyed_and_a_local_crs_is_none(tmp_path, scene):
    header = f"ncols {W}\nnrows {H}\nxllcorner 500100\nyllcorner {5_000_000 - 10 * H}\ncellsize 10\nNODATA_value 0\n"
    (tmp_path / "a.asc").write_text(header + "\n".join(" ".join(map(str, row)) for row in LAND))
    assert np.array_equal(io.read_labels(tmp_path / "a.asc", scene)[:, 10:] == 1, LAND[:, :-10])
    assert np.array_equal(io.read_labels(tiff(tmp_path / "b.tif", LAND, crs='LOCAL_CS["site"]'), scene), LAND)


def test_a_class_that_the_model_lacks_is_not_scored_as_another(tmp_path, cli):
    legend, place = torchsar.Legend(["Field", "Water"], [1, 2]), io.open_labels(tiff(tmp_path / "a.tif", LAND))
    io.write_raster(tmp_path / "b.tif", 2 - LAND, legend=legend, georeferencing=place.georeferencing)
    run = cli("evaluate", tmp_path / "b.tif", features(tmp_path / "truth.gpkg"), "--json")
    assert json.loads(run.out)["iou"] == {"Field": 0, "Water": 1, "land": 0} and "never predicted" in run.err


def test_images_in_the_labels_folder_are_not_their_own_truth_or_mask(tmp_path, cli):
    for name in "ab":
        Image.fromarray((400 * np.sqrt(POWER[0])).clip(1, 255).astype(np.uint8)).save(tmp_path / f"{name}.png")
    labelme(tmp_path / "a.json", "water")
    assert io.find_labels(tmp_path) == [tmp_path / "a.json"]
    assert np.array_equal(torchsar.read(tmp_path / "a.png", mask=tmp_path).valid, boxed([1, 0]) == 1)
    assert "b.png: no file matches" in cli("fit", "--images", tmp_path, "--labels", tmp_path, "--out", tmp_path).error


def test_narrow_belts_of_a_chart_and_small_objects_of_a_jpeg_stay(tmp_path):
    chart = np.tile(np.repeat(np.uint8([0, 11, 22, 43, 71, 92, 101]), [30, 3, 3, 3, 3, 3, 27]), (H, 1))
    assert np.array_equal(io.read_labels(tiff(tmp_path / "a.tif", chart)), chart)
    picture = np.uint8([[0, 255, 255], [0, 0, 0]])[LAND]
    picture[44:49, 40:60] = 153, 76, 0
    Image.fromarray(picture).save(tmp_path / "a.jpg", quality=90)
    labels = io.read_labels(tmp_path / "a.jpg")
    assert len(labels.unique()) == 3 and 70 <= (labels == labels[46, 50]).sum() <= 130


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_colours_are_one_class_in_all_files_despite_jpeg_and_fitted_palettes(tmp_path, cli, suffix):
    colours = np.uint8([[255, 50, 83], [51, 221, 255], [250, 250, 55]])
    for index, quality in enumerate((70, 85, 95)):
        classes = np.where(np.arange(W) > 66 - 12 * index, 2, LAND)
        tiff(tmp_path / "images" / f"{index}.tif", (10.0**classes * POWER[0] / np.where(LAND, 0.126, 0.0126)))
        mask = Image.fromarray(colours[classes])
        if suffix == "png":
            mask = Image.fromarray(((classes + index) % 3).astype(np.uint8))
            mask.putpalette(np.roll(colours, index, 0).tobytes())
        mask.save(tmp_path / f"{index}.{suffix}", quality=quality)
    labels = sorted(tmp_path.glob(f"*.{suffix}"))
    assert cli("fit", "--images", tmp_path / "images", "--labels", *labels, "--out", tmp_path).status == 0
    means = torchsar.load(tmp_path / "model.safetensors").likelihood.mean.detach().sort().values
    np.testing.assert_allclose(means, [1, 10, 100], rtol=0.15)


def test_a_mask_is_judged_by_its_colours_alpha_and_fill(tmp_path, scene):
    Image.fromarray(np.dstack([255 * LAND] * 3)).quantize(2).save(tmp_path / "fitted.png")
    opaque, filled = np.dstack([LAND] * 3 + [np.ones_like(LAND)]), np.where(LAND, 1.0, -9999)
    for mask in (tmp_path / "fitted.png", opaque, filled):
        assert np.array_equal(torchsar.read(scene.path, mask=mask).valid, LAND)
    Image.fromarray(100 + LAND).save(tmp_path / "lit.png")
    with pytest.warns(TorchsarWarning, match="excludes nothing"):
        torchsar.read(scene.path, mask=tmp_path / "lit.png")


def test_what_is_ignored_or_not_reached_is_no_background(tmp_path, scene):
    shapes = [{"label": "__ignore__", "points": [[0, 0], [W, 9]], "shape_type": "rectangle"}]
    document = json.loads(labelme(tmp_path / "a.json", "water").read_text())
    (tmp_path / "a.json").write_text(json.dumps(document | {"shapes": shapes + document["shapes"]}))
    for path in (tmp_path / "a.json", tiff(tmp_path / "b.tif", LAND[9:], nodata=0, transform=shifted_down(9))):
        labels = LabelFiles([scene.path], [path], background=True).open(path, scene, "scene")(None)
        assert (labels[:9] == io.UNLABELLED).all() and labels[9:].unique().tolist() == [0, 1]


def shifted_down(rows):
    return rasterio.Affine(10, 0, 5e5, 0, -10, 5e6 - 10 * rows)


def test_names_that_differ_in_words_common_to_all_files():
    pairs = {f"ROIs_s1_{number}_p.tif": f"ROIs_lc_{number}_p.tif" for number in (7, 12)}
    with pytest.warns(TorchsarWarning, match="paired by the parts"):
        assert {a.name: b.name for a, b in io.pair_by_name(list(pairs), list(pairs.values())[::-1])} == pairs
    with pytest.raises(TorchsarError, match="no file matches"):
        io.pair_by_name(["a_2020_1.tif", "a_2020_2.tif"], ["b_2021_1.tif", "b_2021_2.tif"])


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_many_numbered_classes_beside_a_value_to_ignore_stay(tmp_path, suffix):
    labels = np.tile(np.repeat(np.arange(1, 13, dtype=np.uint8), 6), (H, 1))
    labels[:9], labels[30, 3:70:3] = 255, np.arange(13, 36)
    path = tiff(tmp_path / "a.tif", labels) if suffix == "tif" else tmp_path / "a.png"
    Image.fromarray(labels).save(tmp_path / "a.png")
    assert np.array_equal(io.read_labels(path), labels)


def test_a_jpeg_that_was_saved_again_and_a_large_resized_mask(tmp_path):
    Image.fromarray(255 * LAND).save(tmp_path / "a.jpg")
    with Image.open(tmp_path / "a.jpg") as picture:
        picture.save(tmp_path / "a.png")
    assert np.array_equal(io.read_labels(tmp_path / "a.png"), 255 * LAND)
    Image.fromarray(255 * LAND).resize((1440, 1120), Image.Resampling.BILINEAR).save(tmp_path / "b.png")
    assert io.read_labels(tmp_path / "b.png").unique().tolist() == [0, 255]


def test_one_folder_of_images_masks_and_notes(tmp_path, cli):
    for name in ("a", "a_north"):
        for channel, values in BANDS.items():
            tiff(tmp_path / f"{name}_{channel}.tif", values)
    Image.fromarray(LAND).save(tmp_path / "a_north_mask.png")
    (tmp_path / "cocoa.json").write_text("{}")
    assert np.array_equal(torchsar.read(tmp_path / "a_north_VV+VH.tif", mask=tmp_path).valid, LAND)
    (masks := tmp_path / "masks").mkdir()
    (tmp_path / "a_north_mask.png").rename(masks / "a_north.png")
    with pytest.raises(TorchsarError, match="no file matches"):
        torchsar.read(tmp_path / "a_VV+VH.tif", mask=masks)
    for name in "ab":
        tiff(tmp_path / "both" / f"{name}.tif", POWER[0]), tiff(tmp_path / "both" / f"{name}_mask.tif", LAND)
    assert cli("fit", "--images", tmp_path / "both", "--labels", tmp_path / "both", "--out", masks).status == 0
    means = torchsar.load(masks / "model.safetensors").likelihood.mean.detach()
    np.testing.assert_allclose(10 * means.log10(), [-19, -9], atol=0.3)
