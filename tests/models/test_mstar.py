import pytest
import torch

import torchsar
from torchsar import io
from torchsar.legend import VEHICLE
from torchsar.metrics import score
from torchsar.simulate import vehicle_chip


@pytest.fixture(scope="module")
def model():
    return torchsar.load("mstar")


def scored(model, images, labels):
    pairs = io.pair_by_name(io.find_images([images]), io.find_labels([labels]))
    found = [model.segment(torchsar.read(image)).labels[0] for image, _ in pairs]
    return score(found, [io.read_labels(truth) for _, truth in pairs], 3)


def test_it_is_small_and_knows_its_classes(model):
    assert sum(parameter.numel() for parameter in model.parameters()) <= 5000
    assert (model.legend, model.look_direction) == (VEHICLE, "up")


def test_it_finds_a_simulated_vehicle_at_any_gain_and_look_direction(model, generator):
    image, truth = vehicle_chip(generator=generator)
    labels = model.segment(image).labels[0]
    assert score([labels], [truth], 3).iou.min() > 0.5
    turned = torchsar.SarImage(1e4 * image.intensity().rot90(-1, (1, 2)), look_direction="right")
    assert (model.segment(turned).labels[0].rot90() != labels).sum() <= 2


def test_a_tile_padded_by_the_reach_matches_the_whole_image(model, generator):
    x = vehicle_chip(generator=generator)[0].intensity().repeat(1, 4, 1)[None]
    model = model.calibrated(x)
    start = (320 - model.reach) // model.stride * model.stride
    tile, whole = model.segment(x[..., start:, :]).probabilities, model.segment(x).probabilities
    torch.testing.assert_close(tile[..., 320 - start :, :], whole[..., 320:, :], atol=1e-4, rtol=0)


def test_accuracy_on_real_chips(model, data):
    test, other = (
        scored(model, data / "mstar" / s / "images", data / "mstar" / s / "labels") for s in ("test", "other")
    )
    assert test.pep <= 1.95 and test.iou[1] >= 0.72 and test.iou[2] >= 0.77
    assert other.pep <= 1.8


@pytest.mark.parametrize("setting", ["prior.beta=2", "prior.radius=2", "likelihood.module.width=4"])
def test_an_override_cannot_wipe_what_was_fitted(cli, tmp_path, setting):
    assert "fit it again" in cli("segment", tmp_path, "--model", "mstar", "--out", tmp_path, setting).error
