import pytest
import torch
from omegaconf import OmegaConf

from torchsar import SarImage, simulate
from torchsar.config import compose, instantiate
from torchsar.training.planning import planned
from torchsar.training.task import sized


def plan(pairs, *overrides, method="learned", config=None):
    config = config or compose(method, overrides)
    data = instantiate(config.data)
    data.give((SarImage(pixels), labels) for pixels, labels in pairs)
    data.load()
    return planned(sized(config, data), data, None)


def areas(generator, side=256, count=4, gains=(1,)):
    """Two wide classes, each of which fills most of some images."""
    for index in range(count):
        labels = (torch.arange(side) < side * (0.25 + index % 2 / 2)).long().expand(side, side)
        labels = labels.rot90(index // 2)
        yield simulate.speckled(gains[index % len(gains)] * 4.0**labels, 4, generator=generator), labels


def objects(generator, shadows):
    for _ in range(8):
        labels = torch.zeros(192, 192, dtype=torch.long)
        for top, left in torch.randint(32, 170, (5, 2), generator=generator).tolist():
            labels[top : top + 12, left : left + 12] = 1
            labels[top - 24 : top, left : left + 12] = 2 * shadows
        yield simulate.speckled(torch.tensor([1, 3, 0.3])[labels], generator=generator), labels


def test_wide_areas_are_multilooked_and_keep_their_levels(generator):
    config, lines = plan(areas(generator, 600))
    assert config.model.multilook == 4 and 1 < config.model.gain < 4 and config.data.focus == 0
    assert "model.multilook=4" in lines[1] and config.plan == []
    assert config.likelihood.roughness and config.likelihood.module.bands == 2


def test_gains_that_differ_are_divided_out(generator):
    images = [
        (pixels * 10.0**index, labels) for index, (pixels, labels) in enumerate(list(areas(generator, 64, 16))[1::2])
    ]
    images[0][1][:] = 0
    assert plan(images)[0].model.gain == "mean" and plan(images * 2)[0].model.gain == "median"


def test_five_images_show_their_gains_though_their_quarters_hold_one_class_each(generator):
    labels = (torch.arange(64) < 29).long().expand(64, 64)
    images = [(simulate.speckled(4.0 ** (index % 3 - labels), 4, generator=generator), labels) for index in range(5)]
    assert plan(images)[0].model.gain == "mean"


def test_small_rare_objects_keep_every_pixel_and_draw_the_crops(generator):
    config, _ = plan(objects(generator, shadows=False))
    assert (config.model.multilook, config.model.gain, config.data.focus) == (1, "median", 0.5)
    assert config.data.flips == ["horizontal", "vertical", "diagonal"]


def test_objects_with_a_look_direction_get_shadows_of_many_lengths(generator):
    chips = [
        (image.intensity(), labels) for image, labels in (simulate.vehicle_chip(128, generator) for _ in range(12))
    ]
    known, unknown = (plan(chips, f"model.look_direction={way}")[0] for way in ("up", "null"))
    assert (known.task.stretch, unknown.task.stretch) == (0.4, 0) and known.likelihood == unknown.likelihood


@pytest.mark.parametrize(("count", "refit", "patchwork"), [(4, 0, True), (20, 0.15, False), (100, 0, False)])
def test_the_fewer_the_images_the_more_is_made_of_them(count, refit, patchwork, generator):
    task = plan(areas(generator, 32, count))[0].task
    assert (task.refit, task.patchwork) == (refit, patchwork)


@pytest.mark.parametrize(("looks", "grain"), [([(1, 1), (9, 9)], 3), ([(1, 1), (1, 1)], 0), ([(1, 9), (1, 9)], 0)])
def test_the_grain_is_varied_only_if_it_differs_between_images(looks, grain, generator):
    def speckled(labels, own):
        first, second = (simulate.speckled(4.0**labels, count, generator=generator) for count in own)
        return first.where(labels == 0, second), labels

    images = [speckled(labels, own) for (_, labels), own in zip(areas(generator, 96, 2), looks, strict=True)]
    assert plan(images)[0].task.grain == grain


def test_shadows_are_never_flipped_to_the_other_side(generator):
    assert plan(objects(generator, shadows=True))[0].data.flips == ["horizontal"]


@pytest.mark.parametrize("method", ["learned", "texture"])
def test_classes_that_differ_in_fine_texture_are_not_multilooked(method, generator):
    stripes = (1 + 0.8 * (-1) ** torch.arange(512.0)).expand(512, 512)
    images = [(torch.where(y == 1, stripes, stripes.T) * x / 4.0**y, y) for x, y in areas(generator, 512, 2)]
    config, lines = plan(images, method=method)
    assert config.model.multilook == 1 and "fine texture" in lines[1] and "diagonal" not in config.data.flips


def test_what_the_user_sets_stays_even_at_its_usual_value(generator, tmp_path):
    images = list(areas(generator))
    (tmp_path / "mine.yaml").write_text("data:\n  crop: 80\n")
    config = compose("learned", ["gain=median", "likelihood.module.width=5"], tmp_path / "mine.yaml")
    config.task.learning_rate = 0.5
    config, lines = plan(images, config=config)
    assert (config.model.gain, config.data.crop, config.task.learning_rate) == ("median", 80, 0.5)
    assert config.likelihood.module.width == 5 and config.likelihood.module.levels > 0
    assert not any(word in line for line in lines for word in ("gain=", "crop=", "width=", "rate="))
    config, lines = plan(images, "plan=[]")
    assert not lines and OmegaConf.to_container(config.model) == OmegaConf.to_container(compose("learned").model)


def test_areas_that_run_along_the_track_are_not_turned(generator):
    assert "diagonal" not in plan(areas(generator, count=2))[0].data.flips


@pytest.mark.parametrize("words", [(), ("likelihood=g0_context",), ("likelihood.law.looks=3",)])
def test_areas_with_many_labels_need_no_law_unless_it_is_asked_for(words, generator):
    config, _ = plan([(x.expand(2, -1, -1), y + (y & y.mT)) for x, y in areas(generator, 600, 5)], *words)
    assert (config.likelihood.law is None) == (not words) and config.likelihood.module.bands == 4
