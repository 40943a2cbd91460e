from pathlib import Path

import pytest

from torchsar import TorchsarError, io


def touch(folder, names):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_side_files_and_outputs_are_skipped_and_unknown_files_are_not(tmp_path):
    touch(tmp_path, "a.TIF b.img HB1.000 damaged.xyz T3/T11.bin T3/T22.bin other/c.tif")
    touch(tmp_path, "b.hdr a.TIF.aux.xml .DS_Store Thumbs.db HB1.000.csv summary.csv config.yaml README.md")
    touch(tmp_path, "a.TIF.labels.tif a.TIF.confidence.tif a.TIF.despeckled.tif a.TIF.preview.png a.TIF.regions_5.tif")
    found = io.find_images([tmp_path, tmp_path / "b.img"])
    assert {path.name for path in found} == {"a.TIF", "b.img", "HB1.000", "damaged.xyz", "T3"} and len(found) == 5
    assert io.find_images(tmp_path / "T3") == [tmp_path / "T3"]
    assert io.find_labels(tmp_path) == [tmp_path / "a.TIF.labels.tif"]


def test_nothing_to_read(tmp_path):
    with pytest.raises(TorchsarError, match="holds no images"):
        io.find_images(tmp_path)
    touch(tmp_path, "images/a.tif")
    with pytest.raises(TorchsarError, match=r"subfolders, such as .*images"):
        io.find_images(tmp_path)
    with pytest.raises(TorchsarError, match="missing: no such file"):
        io.find_labels([tmp_path / "missing"])


@pytest.mark.parametrize(
    ("image", "label", "decoy"),
    [
        ("HB03333.000", "HB03333.000.csv", "HB03333.001.csv"),
        ("HB03333.000.jpeg", "HB03333.000.csv", "HB03333.csv"),
        ("HB03333.000.labels.tif", "HB03333.000.csv", "HB03333.001.csv"),
        ("TRAN04.png.labels.tif", "TRAN04.png", "TRAN05.png"),
        ("scene.TIF", "scene_mask.png", "scene2_mask.png"),
        ("a.tif", "a.tif.png", "a.png"),
        ("Spain_1_S1Hand.tif", "Spain_1_LabelHand.tif", "Spain_2_LabelHand.tif"),
        ("north/images/1.tif", "north/labels/1.png", "south/labels/1.png"),
    ],
)
def test_pairs(image, label, decoy):
    assert io.pair_by_name([f"x/{image}"], [f"y/{decoy}", f"y/{label}"]) == [(Path("x", image), Path("y", label))]


def test_one_file_pairs_with_one_and_others_must_match():
    assert io.pair_by_name(["a.tif"], ["b.png"]) == [(Path("a.tif"), Path("b.png"))]
    assert [label.name for _, label in io.pair_by_name(["a.tif", "b.png"], ["a.tif", "a.png", "b.png"])] == [
        "a.png",
        "b.png",
    ]
    with pytest.raises(TorchsarError, match=r"b\.tif: no file matches"):
        io.pair_by_name(["a.tif", "b.tif"], ["a.png"])
    with pytest.raises(TorchsarError, match=r"both a\.png and a\.csv"):
        io.pair_by_name(["a.tif"], ["a.png", "a.csv"])
