import itertools

import numpy as np
import pytest
import torch
from PIL import Image

import torchsar
from torchsar import SarImage, TorchsarError, TorchsarWarning, io
from torchsar.config import compose, instantiate
from torchsar.legend import VEHICLE
from torchsar.metrics import score
from torchsar.simulate import speckle, terrain, vehicle_chip
from torchsar.topics import branch_and_mincut
from torchsar.training import fit


def fitted(folder, *overrides, **values):
    return fit(compose("topics", overrides, images=[str(folder / "images")], out=str(folder / "run"), **values))


def write(folder, examples, values=(0, 1, 2)):
    for part in ("images", "labels"):
        (folder / part).mkdir()
    for index, (image, labels) in enumerate(examples):
        np.save(folder / "images" / f"{index}.npy", image.pixels[0].numpy())
        Image.fromarray(np.uint8(values)[labels]).save(folder / "labels" / f"{index}.png")
    return folder


@pytest.fixture(scope="module")
def chips():
    generator = torch.Generator().manual_seed(0)
    return [vehicle_chip(64, generator) for _ in range(7)]


@pytest.fixture(scope="module")
def folder(chips, tmp_path_factory):
    return write(tmp_path_factory.mktemp("chips"), chips[1:])


@pytest.fixture(scope="module")
def model(folder):
    fitted(folder)
    return torchsar.load(folder / "run" / "model.safetensors")


def test_a_fit_without_labels_finds_target_and_shadow(model, chips):
    image, truth = chips[0]
    result, regions = model.segment(image), model.replace(search=None).segment(image)
    assert result.legend == VEHICLE and score(result.labels, truth[None], 3).iou.min() > 0.7
    assert score(result.labels, truth[None], 3).pep < score(regions.labels, truth[None], 3).pep
    assert result.report(0)["cuts"] > 100 and result.report(0)["gap"] == 0 and regions.report(0) == {}
    assert torch.equal(result.probabilities.argmax(1), result.labels)
    assert (regions.probabilities.argmax(1) == regions.labels).float().mean() > 0.97


def test_gain_and_look_direction_do_not_matter(model, chips):
    image, _ = chips[0]
    turned = SarImage(1024 * image.pixels.rot90(-1, (1, 2)), look_direction="right")
    upright, sideways = model.segment([image, turned]).labels
    assert torch.equal(sideways.rot90(1), upright)


def test_a_search_that_stops_at_its_limit_says_so(model, chips):
    with pytest.warns(TorchsarWarning, match="simulated chip: .* raise search.max_cuts"):
        result = model.replace(search=model.search.replace(max_cuts=1)).segment(chips[0][0])
    assert result.report(0)["gap"] > 0


def test_mean_levels_can_take_the_place_of_shapes(model, chips):
    image, truth = chips[0]
    labels = model.replace(search=model.search.replace(family="levels")).segment(image).labels
    assert score(labels, truth[None], 3).iou.min() > 0.6


@pytest.mark.filterwarnings("ignore:image 0.*stopped at its limit")
@pytest.mark.parametrize("off", [None, "regions", "codebook", "search"])
def test_no_data_and_odd_images(model, chips, off, generator):
    model = model.replace(search=model.search.replace(max_cuts=100)).replace(**{off: None} if off else {})
    holed = chips[0][0].intensity()
    holed[:, 30:33] = torch.nan
    spot = torch.ones(9, 9).index_fill(0, torch.tensor([0, 1, 2]), 500)
    for image in (holed, spot, torch.ones(1, 1), torch.zeros(5, 3), torch.full((4, 4), torch.nan)):
        result = model.segment(image)
        assert torch.equal(result.labels.flatten() < 0, image.isnan().flatten())
        assert torch.equal(result.probabilities.sum(1).isnan(), result.labels < 0)


def test_clutter_has_no_target(model, generator):
    result = model.segment(speckle((64, 64), correlation=0.4, generator=generator))
    assert (result.labels == 1).sum() == 0 and result.report(0) == {"cuts": 0, "gap": 0}


def test_a_shadow_too_faint_to_learn_does_not_flood_the_chip(chips, tmp_path, generator):
    faint = [(SarImage(torch.tensor([1, 10, 0.35])[y] * speckle(y.shape, generator=generator)), y) for _, y in chips]
    with pytest.warns(TorchsarWarning, match="shadow explains next to nothing"):
        model = fitted(write(tmp_path, faint[1:]), "data.reading.scale=intensity")
    image, truth = faint[0]
    assert (model.replace(search=None).segment(image).labels == 0).float().mean() > 0.9
    assert (model.segment(image).labels == 2).sum() / (truth == 2).sum() < 1.6


def test_labels_name_the_topics(chips, tmp_path):
    write(tmp_path, chips[1:], values=(200, 100, 0))
    model = fitted(tmp_path, labels=[str(tmp_path / "labels")])
    image, truth = chips[0]
    values = model.legend.encode(model.segment(image).labels[0])
    assert (values == torch.tensor([200, 100, 0])[truth]).float().mean() > 0.97


def test_other_scenes_get_classes_from_dark_to_bright(tmp_path, generator):
    image, truth = terrain(128, [1, 8], generator=generator)
    write(tmp_path, [(SarImage(image.pixels.sqrt()), truth)])
    model = fitted(tmp_path, "classes=2", "search=null", "codebook=null", "data.reading.scale=amplitude")
    assert (model.segment(image).labels == truth).float().mean() > 0.95


def test_the_command_line_reports_the_search(cli, model, folder, tmp_path):
    run = cli("segment", folder / "images/0.npy", "--model", folder / "run/model.safetensors", "--out", tmp_path)
    header, row = (tmp_path / "summary.csv").read_text().splitlines()
    assert run.status == 0 and header.endswith("cuts,gap") and float(row.split(",")[-2]) > 100


def test_mistakes_are_refused(model):
    with pytest.raises(TorchsarError, match="at most 262,144 pixels"):
        model.segment(torch.ones(600, 600))
    for override, message in [
        ("classes=4", "search=null"),
        ("codebook.words=5", "texture_words"),
        ("regions=2", "Watershed"),
    ]:
        with pytest.raises(TorchsarError, match=message):
            instantiate(compose("topics", [override]).model)


def test_on_real_chips_the_search_helps_and_is_exact(data, tmp_path):
    train, test = (sorted((data / "mstar" / split / "images").iterdir()) for split in ("train", "test"))
    model = fit(compose("topics", images=[str(file) for file in train[::12]], out=str(tmp_path)))
    images = [io.read(file) for file in test[::24]]
    truth = [io.read_labels(data / "mstar/test/labels" / f"{file.name}.csv") for file in test[::24]]
    full, regions = (score(m.segment(images).labels, truth, 3).pep for m in (model, model.replace(search=None)))
    assert full < min(regions, 2.7)

    _, _, cut, family = model.search.target_problem(model.chip(images[0].intensity()))
    optimum = branch_and_mincut(cut, family)
    assert len(family) >= max(10_000, 10 * optimum.cuts)
    least = min(cut(family.costs(member, member))[1] for member in itertools.product(*family.axes))
    assert optimum.energy == pytest.approx(least)
