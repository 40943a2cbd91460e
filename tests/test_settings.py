"""A setting is changed in one way, whatever the model is called and whether it is fresh or loaded."""

import pytest
import torch
from omegaconf import OmegaConf

import torchsar
from torchsar import TorchsarError
from torchsar.config import adjusted, compose, instantiate
from torchsar.inference import MeanField
from torchsar.priors import ContrastPotts
from torchsar.settings import ALIASES

MULTISCALE = ("multiscale_residual", "multiscale_evolution")


def fresh(method, *overrides, **keys):
    return instantiate(compose(method, overrides, classes=3, **keys).model)


@pytest.mark.parametrize(
    ("method", "overrides"),
    [
        ("mrf", ["prior.beta=2.5"]),
        ("mrf", ["model.prior.alpha=0.25", "model.gain=median"]),
        ("mrf", ["inference=mean_field", "inference.steps=3"]),
        ("mrf", ["model.solver.steps=3", "inference=mean_field"]),
        ("mrf", ["prior=contrast_potts", "prior.beta=2"]),
        ("vehicle", ["cleanup.gap=5", "likelihood.mean=[1,9,0.5]"]),
        ("texture", ["texture.rule=published"]),
        ("texture", ["model.textures.quantiser.levels=8"]),
        ("multiscale_residual", ["prior.beta=2"]),
        ("multiscale_evolution", ["multiscale.gain=null", "prior=contrast_potts"]),
        ("despeckle", ["despeckler.looks=3"]),
    ],
)
def test_overrides_make_the_same_model_before_and_after_a_file(method, overrides, tmp_path):
    fresh(method).save(tmp_path / "model.safetensors")
    loaded = torchsar.load(tmp_path / "model.safetensors")
    before = repr(loaded)
    assert repr(adjusted(loaded, overrides)) == repr(fresh(method, *overrides)) != before
    assert repr(loaded) == before


@pytest.mark.parametrize(("method", "alias"), ALIASES.items())
def test_an_alias_is_the_model(method, alias):
    config = compose(method)
    assert config[alias] == config.model
    with pytest.raises(TorchsarError, match="model has no setting 'typo'"):
        compose(method, [f"{alias}.typo=1"])


@pytest.mark.parametrize("method", MULTISCALE)
def test_a_prior_brings_the_solver_that_it_needs(method, tmp_path):
    (tmp_path / "mine.yaml").write_text("prior:\n  beta: 2.5\n")
    assert fresh(method).solver is None
    chosen, edited = fresh(method, "prior=contrast_potts"), fresh(method, file=tmp_path / "mine.yaml")
    assert type(chosen.applied().prior) is ContrastPotts and edited.applied().prior.beta.item() == pytest.approx(2.5)
    assert type(chosen.solver) is type(edited.solver) is MeanField
    assert type(fresh(method).replace(prior=ContrastPotts()).solver) is MeanField
    assert type(fresh(method, "prior=contrast_potts", "inference=icm").solver) is not MeanField


@pytest.mark.parametrize("method", ["texture", "multiscale_residual"])
def test_a_held_segmenter_shares_the_parts_and_follows_them(method):
    model = fresh(method, "inference=mean_field")
    assert model.applied().likelihood is model.likelihood
    model.applied().gain = 5.0
    assert model._segmenter() is model._segmenter() and model._segmenter().gain == "median"
    assert len(set(map(id, model.state_dict(keep_vars=True).values()))) == len(model.state_dict())
    model.prior, model.gain = ContrastPotts(), 2.0
    assert (model._segmenter().prior, model._segmenter().gain) == (model.prior, 2.0)
    assert model.double().applied().prior.beta.dtype == torch.float64


def test_a_program_can_merge_into_an_alias():
    config = OmegaConf.merge(compose("texture"), {"texture": {"rule": "published"}})
    OmegaConf.update(config, "texture.gain", 2.0)
    config.model.background = "any"
    model = instantiate(config.model)
    assert (model.rule, model.gain, model.background) == ("published", 2.0, "any")


def test_another_class_takes_over_the_arguments_that_it_has_too():
    prior = fresh("vehicle", "prior={_target_:torchsar.priors.ContrastPotts}", "inference=mean_field").prior
    assert (type(prior), prior.neighbours, prior.alpha.item()) == (ContrastPotts, 8, 0.5)
    solver = fresh("mrf", "inference={_target_:torchsar.inference.MeanField,steps:2}").solver
    assert (type(solver), solver.steps) == (MeanField, 2)


def test_the_reach_follows_a_part_that_is_changed_in_place():
    model = fresh("multiscale_residual")
    model.decision.window = 17
    assert model.reach == fresh("multiscale_residual", "decision.window=17").reach < fresh("multiscale_residual").reach
