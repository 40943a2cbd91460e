"""Each paper's own method runs from the command line, and recovers a known truth."""

import numpy as np
import pytest
import torch
import yaml
from scipy import ndimage

import torchsar
from torchsar import io, simulate
from torchsar.config import compose, instantiate
from torchsar.metrics import score
from torchsar.polarimetry import powers
from torchsar.texture import Approximation, Quantiser, analytic_estimate, interactions

from .recipes import labels_in


def published(method, *overrides):
    return instantiate(compose(method, overrides, published=True).model)


def test_weisenseel_finds_the_vehicle_and_its_config_repeats_the_run(workspace, cli):
    assert cli("segment", "chips/images/0.npy", "--method", "vehicle", "--published", "--out", "out").status == 0
    assert score(labels_in("out"), io.read_labels("chips/labels/0.png"), 3).iou.min() > 0.7
    assert cli("segment", "chips/images/0.npy", "--config", "out/config.yaml", "--out", "again").status == 0
    assert labels_in("again").equal(labels_in("out"))
    assert yaml.safe_load((workspace / "again/config.yaml").read_text())["inference"]["sweeps"] == 300


def test_the_mmse_estimate_calls_half_shadow_and_half_target_background():
    model = published("vehicle", "inference=mean_field", "prior.beta=0", "likelihood.scale=[1e3,1.001,1]")
    assert model.segment(torch.ones(1, 1, 4, 4)).labels.unique().tolist() == [0]
    assert 0 not in model.replace(estimate="mode").segment(torch.ones(1, 1, 4, 4)).labels


def test_weisenseel_on_mstar(data, generator):
    pairs = io.pair_by_name(io.find_images(data / "mstar/test/images"), io.find_labels(data / "mstar/test/labels"))[::4]
    labels = published("vehicle").segment([io.read(image) for image, _ in pairs], generator).labels
    assert score(labels, [io.read_labels(truth) for _, truth in pairs], 3).pep < 6


@pytest.mark.parametrize("looks", [1, 4])
def test_smits_recovers_two_fields_at_any_gain(looks, generator):
    clean = torch.ones(96, 96).index_fill(1, torch.arange(48), 2.0)
    noisy = simulate.speckled(clean, looks, generator=generator).reshape(96, 96).index_fill(0, torch.tensor(0), 0)
    found, *others = (published("despeckle").despeckle(gain * noisy).intensity[0, 0] / gain for gain in (1, 1e-6, 1e5))
    assert (found - clean).square().mean() < (noisy - clean).square().mean() / 3
    for other in others:
        torch.testing.assert_close(other, found, rtol=1e-3, atol=0)


def test_smits_is_the_descent_of_the_printed_energy(generator):
    observed = simulate.speckle((12, 13), 20, generator=generator).double()
    data = observed * 48 / observed.median()
    level = data.clone().requires_grad_()
    for _ in range(100):
        steps = torch.cat([level.diff(dim=axis).flatten() for axis in (0, 1)]).abs()
        potential = 2 * 3 * (steps - 3 * (steps / 3).log1p())
        energy = 4 * (data / level + level.log()).sum() + 0.001 * 2 * potential.sum()  # each pair counts twice
        level = (level - 50 * torch.autograd.grad(energy, level)[0]).detach().requires_grad_()
    found = published("despeckle", "looks=4").despeckle(observed).intensity[0, 0]
    np.testing.assert_allclose(found, level.detach() / 48 * observed.median(), rtol=1e-4)


def test_smits_gives_tiles_the_scale_of_their_scene(workspace, cli):
    bands = (
        torchsar.read("scene.tif").pixels.tile(1, 1, 3) * torch.linspace(0.2, 3, 384) * torch.tensor([[[1]], [[0.01]]])
    )
    io.write_raster("wide.tif", bands, scale="intensity")
    for out, words in (("whole", ()), ("tiled", ("--tile", 128))):
        assert cli("despeckle", "wide.tif", "--published", "--looks", 4, "--out", out, *words).status == 0
    whole, tiled = (io.read(f"{out}/wide.tif.despeckled.tif").pixels for out in ("whole", "tiled"))
    torch.testing.assert_close(tiled, whole, rtol=1e-3, atol=0)


def test_smits_triples_the_looks_of_flevoland_s_fields(data):
    hh = powers(io.read(data / "flevoland/T3").convert("matrix"), ["HH"])[0]
    labels = io.read_labels(data / "flevoland/test_labels.png").numpy()
    numbers, count = ndimage.label(ndimage.binary_erosion(labels > 0, iterations=3))
    fields = [number for number in range(1, count + 1) if (numbers == number).sum() >= 300]
    before, after = (
        np.mean(ndimage.mean(x, numbers, fields) ** 2 / ndimage.variance(x, numbers, fields))
        for x in (hh.numpy(), published("despeckle").despeckle(hh).intensity[0, 0].numpy())
    )
    assert after > 3 * before


@pytest.mark.parametrize(
    ("method", "images", "labels"),
    [
        ("multiscale_residual", "clutter.npy", "clutter_labels.png"),
        ("multiscale_evolution", "clutter.npy", "clutter_labels.png"),
        ("vehicle", "chips/images", "chips/labels"),
    ],
)
def test_a_published_fit_recovers_the_truth(method, images, labels, workspace, cli):
    words = "--images", images, "--labels", labels, "data.validation=0"
    assert cli("fit", "--method", method, "--published", "--out", "run", *words).status == 0
    assert cli("segment", images, "--model", "run/model.safetensors", "--published", "--out", "out").status == 0
    truth = io.read_labels(io.find_labels(labels)[0])
    found = score(labels_in("out"), truth, int(truth.max()) + 1)
    assert found.accuracy > 0.9 and found.iou.min() > 0.5


def test_myers_converges_and_tells_ripples_from_flat_ground(generator):
    training, unseen = (
        torch.cat([simulate.seabed(96, generator, kind)[0].intensity()[0] for kind in ("flat", "ripple")], 1)
        for _ in range(2)
    )
    truth, lines = (torch.arange(192) >= 96).long().expand(96, 192), []
    settings = ["task.max_offset=12", "task.chain_side=96", "data.steps=1"]
    model = torchsar.fit(training, truth, "texture", published=True, overrides=settings, show=lines.append)
    assert sum(line.endswith(": converged") for line in lines) == 2
    assert score(model.segment(unseen).labels[0], truth, 2).accuracy > 0.85


def test_lin_finds_the_vehicle_and_its_shadow(generator):
    (chip, truth), *others = (simulate.vehicle_chip(generator=generator) for _ in range(5))
    model = torchsar.fit([image for image, _ in others], None, "topics", published=True, show=None)
    assert score(model.segment(chip).labels[0], truth, 3).iou.min() > 0.7


def test_the_side_finds_two_fields(generator):
    truth = (torch.arange(48) < 20).long().expand(48, 48)
    found = published("side").segment(simulate.speckled(10.0**truth, 8, generator=generator)).labels[0]
    assert score(found, truth, 2).matched().accuracy > 0.98


def test_kim_s_residuals_are_those_of_a_regression_through_the_origin(generator):
    image, labels = simulate.clutter_mosaic(128, generator)
    model = published("multiscale_residual", "likelihood.levels=2", "likelihood.law=gaussian").fit(image, labels)
    pixels = model.normalised(model.batch(image))
    fine, coarse = (level[0, 0].double().numpy() for level in model.likelihood.pyramid(pixels))
    parent, own = coarse.repeat(2, 0).repeat(2, 1), (labels == 1).numpy()
    (slope,), (squares,), *_ = np.linalg.lstsq(parent[own][:, None], fine[own])
    variance = squares / own.sum()
    expected = ((fine - slope * parent) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    np.testing.assert_allclose(model.likelihood.node_energies(pixels)[0, 1], expected, rtol=1e-3)


def test_overrides_and_a_file_of_settings_win_over_the_paper(tmp_path):
    (tmp_path / "own.yaml").write_text("prior:\n  beta: 3\n")
    config = compose("vehicle", ["inference=icm", "prior.alpha=2"], tmp_path / "own.yaml", published=True)
    assert (config.prior.beta, config.prior.alpha, config.prior.neighbours) == (3, 2, 4)
    assert config.inference._target_.endswith("ICM")


def test_what_has_no_published_form_is_refused(workspace, cli):
    assert "suits classical, despeckle" in cli("segment", "scene.tif", "--published", "--out", "out").error
    words = "--images", "clutter.npy", "--labels", "clutter_labels.png", "data.validation=0"
    assert cli("fit", "--method", "multiscale_residual", "--out", "run", *words).status == 0
    run = cli("segment", "clutter.npy", "--model", "run/model.safetensors", "--published", "--out", "out")
    assert "not fitted as published, with likelihood.constant=false" in run.error


def test_without_averaging_the_fit_ends_at_the_sweep_that_meets_the_rule(generator):
    intensity = simulate.seabed(96, generator, "ripple")[0].intensity()
    found = interactions(Quantiser().fit(intensity)(intensity), window=8)
    texture = analytic_estimate(found, found.characteristic(2))
    fitting = Approximation(texture, texture.noise((96, 96), generator), tolerance=0.012, averaged=False)
    fitting.run(500, generator)
    assert fitting.converged and 1 < fitting.sweeps < 500 and texture.pairs.equal(fitting.pairs)
