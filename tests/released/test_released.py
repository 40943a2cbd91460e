"""What was released keeps working. Each folder here was written by scripts/record_release.py with a release's code."""

import contextlib
import functools
import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
import yaml
from omegaconf import OmegaConf

import torchsar
from scripts import record_release
from torchsar.config import compose, instantiate

RELEASES = {path.parent: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*/release.json")}
releases = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def runs(*kinds):
    cases = [
        pytest.param(folder, name, command.split(), id=f"{folder.name}/{name}")
        for folder, release in RELEASES.items()
        for name, command in release["runs"].items()
        if name.startswith(kinds)
    ]
    assert cases
    return pytest.mark.parametrize(("folder", "name", "words"), cases)


@pytest.fixture
def files(folder, tmp_path):
    """Work in a copy of the release's folder."""
    record_release.stamp(shutil.copytree(folder, tmp_path / "release"))
    with contextlib.chdir(tmp_path / "release"):
        yield


def assert_results(out, name):
    """Rounding differs between processors, and tips a few pixels."""
    found, expected = record_release.results(out), np.load(f"{name}/results.npz")
    for kind, values in expected.items():
        assert np.isclose(found[kind], values, rtol=0.01, atol=0.03, equal_nan=True).mean() > 0.99, kind


def assert_fitted_alike(cli, out, method):
    """The model in `out` gives what the release's own fit gave."""
    words = json.loads(Path("release.json").read_text())["runs"][f"applied/{method}_0"].split()
    assert cli(*words[:2], "--model", f"{out}/model.safetensors", "--out", "applied_now").status == 0
    found, expected = record_release.results("applied_now"), np.load(f"applied/{method}_0/results.npz")
    kind = "labels" if "labels" in expected else "despeckled"
    assert np.isclose(found[kind], expected[kind], rtol=0.02).mean() > 0.97


def takes(now, then):
    """Whether every call that suited the parameters `then` means the same to the parameters `now`."""

    def positional(words):
        return [word for word in words[: words.index("*")] if word[0] != "*"] if "*" in words else words

    def named(words):
        return dict(word.partition("=")[::2] for word in words if word[0] != "*")

    old, new = named(then), named(now)
    passed_on = any(word.startswith("**") for word in now)
    kept = all(new[name] == value or not value if name in new else passed_on for name, value in old.items())
    order, before = (list(named(positional(words))) for words in (now, then))
    in_order = order[: len(before)] == before or any(word[0] == "*" and word[1:].isidentifier() for word in now)
    return kept and in_order and all(value or name in old for name, value in new.items())


@pytest.mark.parametrize("now", [["b", "a=1"], ["a"], ["a", "b=2"], ["a", "c", "b=1"], ["a", "*", "b=1"], ["a", "b"]])
def test_a_changed_signature_is_noticed(now):
    assert takes(["a=0", "b=1", "c=2"], ["a", "b=1"]) and not takes(now, ["a", "b=1"])


@releases
@pytest.mark.loss_plot  # the real function, for its signature
def test_modules_names_and_arguments(folder):
    for module in RELEASES[folder]["modules"]:
        importlib.import_module(module)
    changed = []
    for path, then in RELEASES[folder]["names"].items():
        module, _, name = path.partition(":")
        value = functools.reduce(getattr, name.split("."), importlib.import_module(module))
        if then is not None and not takes(record_release.parameters(value), then):
            changed.append(path)
    assert changed == []


@releases
def test_flags(folder):
    for command, flags in RELEASES[folder]["flags"].items():
        assert flags.items() <= record_release.flags(command).items(), command


@releases
def test_config_keys(folder):
    for choice, keys in RELEASES[folder]["keys"].items():
        config = compose("despeckle" if choice.startswith(("energy", "minimiser")) else "mrf", [choice])
        assert set(keys) <= set(record_release.keys(OmegaConf.to_container(config, resolve=True))), choice


@runs("unfitted", "applied")
def test_a_command_and_its_config_give_the_same_results(folder, name, words, files, cli):
    for out, given in (("typed", words), ("replayed", [*words[:2], "--config", f"{name}/config.yaml"])):
        run = cli(*given, "--out", out, "--no-preview")
        assert run.status == 0, run.err
        assert_results(out, name)


@runs("fits")
def test_a_model_file_opens_whole_and_saves_again(folder, name, words, files):
    model, stored = torchsar.load(f"{name}/model.safetensors"), safetensors.torch.load_file(f"{name}/model.safetensors")
    model.save("again.safetensors")
    for opened in (model, torchsar.load("again.safetensors")):
        torch.testing.assert_close(dict(opened.state_dict()), stored, atol=0, rtol=0)
    settings = yaml.safe_load(Path(f"{name}/config.yaml").read_text())
    assert type(instantiate(OmegaConf.create(settings).model)) is type(model)


@runs("fits")
def test_a_fit_s_config_repeats_the_fit(folder, name, words, files, cli):
    run = cli("fit", "--config", f"{name}/config.yaml", "--out", "repeated")
    assert run.status == 0, run.err
    assert_fitted_alike(cli, "repeated", Path(name).name)


@runs("interrupted")
def test_a_checkpoint_resumes(folder, name, words, files, cli):
    run = cli(*words, "--out", name)
    assert run.status == 0 and "resuming after epoch 1" in run.err, run.err
    assert_fitted_alike(cli, name, Path(name).name)
