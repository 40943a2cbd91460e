import hydra
import pytest
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from torchsar import TorchsarError
from torchsar.config import compose, instantiate, options, save_config

SETTINGS = "# réglages\nmethod: vehicle\ninference: mean_field\nprior:\n  beta: 2.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "mine.yaml").write_text(SETTINGS, encoding, newline="\r\n")
    model = instantiate(compose(file=tmp_path / "mine.yaml").model)
    assert type(model.solver).__name__ == "MeanField" and model.legend.names[1] == "target"
    assert model.prior.beta.item() == pytest.approx(2.5)


@pytest.mark.parametrize("method", options("method"))
def test_a_saved_config_reproduces_its_run(tmp_path, method):
    config = compose(method, ["prior=vehicle", "prior.beta=3", "inference=icm"], seed=7, looks=2.0)
    save_config(config, tmp_path)
    again = compose(file=tmp_path / "config.yaml")
    assert OmegaConf.to_container(again, resolve=True) == OmegaConf.to_container(config, resolve=True)


def test_the_command_line_wins_over_a_saved_config(tmp_path):
    save_config(compose("mrf", ["prior.beta=3", "prior.alpha=0.5"], classes=4), tmp_path)
    model = compose(None, ["prior.beta=2", "inference=icm"], tmp_path / "config.yaml", classes=5).model
    assert (model.prior.beta, model.prior.alpha, model.likelihood.classes) == (2, 0.5, 5)
    assert model.solver._target_.endswith("ICM")


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        ("prior:\n  betta: 1", "prior.beta"),
        ("prior: [", "YAML"),
        ("- 1", "key: value"),
        ("", "no settings"),
        ("prior: pots", "potts"),
    ],
)
def test_a_bad_config_file(tmp_path, text, clue):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(TorchsarError, match=clue):
        compose(file=tmp_path / "bad.yaml")


def test_composing_leaves_a_host_application_s_hydra_alone(tmp_path):
    (tmp_path / "host.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert compose("vehicle").classes == 3
        assert hydra.compose("host").answer == 42
    assert not GlobalHydra.instance().is_initialized()


def test_a_saved_config_keeps_its_options_and_can_be_edited(tmp_path):
    path = tmp_path / "config.yaml"
    save_config(
        compose("mrf", ["inference=mean_field", "likelihood.looks=2", "logger=null"], images=["${x}.tif"]), tmp_path
    )
    path.write_text(path.read_text().replace("\nclasses: 2", "\nclasses: 4").replace("beta: 1.5", "beta: 7", 1))
    config = compose(None, ["inference.steps=3"], path)
    model = config.model
    assert (model.solver.steps, model.likelihood.classes, model.likelihood.looks, model.prior.beta) == (3, 4, 2, 7)
    assert list(config.images) == ["${x}.tif"] and "logger" not in config
    with pytest.raises(TorchsarError, match="leave out --method"):
        compose("vehicle", file=path)


def test_overrides_reach_through_links():
    assert instantiate(compose("despeckle", ["model.correlation=0.3"]).model).correlation == 0.3
    assert compose("mrf", ["model.prior.beta=3"]).prior.beta == 3
    assert [compose(method, ["task.fit_beta=true"]).task.fit_beta for method in ("mrf", "polsar")] == [True, True]
