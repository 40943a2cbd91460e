import json
import random
from pathlib import Path

import pytest
import safetensors
import safetensors.torch
import torch

import torchsar
from torchsar import TorchsarError
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma
from torchsar.models import LargestRegions
from torchsar.models.file import FORMAT_VERSION, _digest
from torchsar.priors import Potts

FIXTURES = Path(__file__).parent / "fixtures"


def example():
    """The model that every fixture holds. For a new format, save it as `fixtures/format<N>.safetensors`."""
    legend = torchsar.Legend(["forêt", "rock", "sand"], [0, 127, 255])
    parts = Gamma([1, 8, 0.25], 2), Potts(0.9, 8, 0.5), MeanField(4, 0.25)
    return torchsar.Segmenter(*parts, legend, "median", LargestRegions([1], 0), "left")


@pytest.fixture
def path(tmp_path):
    example().save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


def metadata_of(path):
    with safetensors.safe_open(path, "pt") as file:
        return file.metadata()


def rewrite(path, **changes):
    """Change the metadata, and keep the checksum right."""
    metadata, state = metadata_of(path) | changes, safetensors.torch.load(path.read_bytes())
    digest = _digest(metadata["structure"] + metadata["fitted_on"], state)
    path.write_bytes(safetensors.torch.save(state, metadata | {"sha256": digest}))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_still_loads(version, generator):
    fixture = FIXTURES / f"format{version}.safetensors"
    model, image = torchsar.load(fixture), torch.rand(2, 1, 9, 7, generator=generator)
    assert metadata_of(fixture)["format_version"] == str(version) and repr(model) == repr(example())
    torch.testing.assert_close(model(image), example()(image))


def test_the_file_describes_itself_and_loads_bit_for_bit(path):
    metadata = metadata_of(path)
    assert json.loads(metadata["classes"]) == {"names": ["forêt", "rock", "sand"], "values": [0, 127, 255]}
    assert json.loads(metadata["input"]) == {"variable": "intensity", "bands": None}
    torch.testing.assert_close(torchsar.load(path).state_dict(), example().state_dict(), atol=0, rtol=0)


def test_newer_foreign_and_missing_files(path, tmp_path):
    rewrite(path, format_version=str(FORMAT_VERSION + 1))
    with pytest.raises(TorchsarError, match=r"newer .* upgrade torchsar"):
        torchsar.load(path)
    safetensors.torch.save_file({"weight": torch.ones(2)}, path)
    with pytest.raises(TorchsarError, match="not a torchsar model"):
        torchsar.load(path)
    with pytest.raises(TorchsarError, match="no such model file"):
        torchsar.load(tmp_path)


def test_a_pickle_is_not_unpickled(path, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with path.open("wb") as file:
        torch.save(Touch(), file)
    with pytest.raises(TorchsarError):
        torchsar.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["os.mkdir", "planted.Model", "torchsar.atomic.Path", "torchsar.__main__.main"])
def test_a_structure_can_name_nothing_but_components(name, path, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    rewrite(path, structure=json.dumps({"type": name, "arguments": {"path": "ran"}}))
    with pytest.raises(TorchsarError, match="not a known component"):
        torchsar.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_truncated_or_altered_file_is_an_error_or_the_same_model(path):
    content, draws, refused = path.read_bytes(), random.Random(0), 0
    damaged = [content[:length] for length in (0, 7, len(content) - 1, *draws.sample(range(len(content)), 40))]
    for place in (*draws.sample(range(len(content)), 200), *range(len(content) - 24, len(content))):
        damaged.append(content[:place] + bytes([content[place] ^ 1 << draws.randrange(8)]) + content[place + 1 :])
    for variant in damaged:
        path.write_bytes(variant)
        try:
            model = torchsar.load(path)
        except TorchsarError as error:
            assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
            refused += 1
        else:  # the change hit a description that is only there for readers
            assert repr(model) == repr(example())
            torch.testing.assert_close(model.state_dict(), example().state_dict(), atol=0, rtol=0)
    assert refused > 0.8 * len(damaged)


def test_a_nan_model_does_not_replace_a_good_one(path):
    model, before = example(), path.read_bytes()
    model.prior.log_beta.data.fill_(torch.nan)
    with pytest.raises(TorchsarError, match="log_beta is NaN"):
        model.save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]
