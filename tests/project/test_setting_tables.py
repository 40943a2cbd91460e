"""The manual's tables of settings name keys that exist, with the defaults that the configs have."""

import functools
import inspect
import re
from contextlib import suppress
from pathlib import Path

import yaml
from omegaconf import OmegaConf

from torchsar.config import compose
from torchsar.settings import address
from torchsar.training import em, supervised

DOCS = Path(__file__).parents[2] / "docs"
TABLE = re.compile(r"^\| (?:Setting|With `.*`) \|.*\n\|[-:| ]+\n(?:\|.*\n)+", re.MULTILINE)
# For each table of a page: the config of each column of defaults.
COLUMNS = {
    "fitting.md": [["mrf"], ["mrf"]],
    "methods/despeckling.md": [["despeckle"]],
    "methods/graph-cuts.md": [["mrf inference=graph_cut prior=contrast_potts"]],
    "methods/learned.md": [["learned"]],
    "methods/multiscale.md": [["multiscale_residual", "multiscale_evolution"]],
    "methods/polarimetry.md": [["wishart", "polsar"]],
    "methods/sampling.md": [["mrf"]],
    "methods/side.md": [["side"]],
    "methods/targets.md": [["targets"]],
    "methods/texture.md": [["texture"], ["texture"]],
    "methods/topics.md": [["topics"]],
    "methods/unlabelled.md": [["mrf"], ["vehicle"]],
    "methods/water.md": [["water"]],
}


@functools.cache
def config_of(words):
    method, *overrides = words.split()
    return OmegaConf.create(OmegaConf.to_container(compose(method, overrides), resolve=True))


def default_of(words, key):
    config = config_of(words)
    if key.startswith("task.") and config.task is None:  # the fit chooses among these
        tasks = supervised.ClosedForm, supervised.Descent, em.ClosedFormEM
        arguments = {name: own for task in tasks for name, own in inspect.signature(task).parameters.items()}
        return arguments[key.removeprefix("task.")].default
    value = OmegaConf.select(config, address(config, key), default=...)
    assert value is not ..., f"{words} has no {key}"
    return OmegaConf.to_container(value) if OmegaConf.is_config(value) else value


def mistakes(table, configs):
    """The rows whose defaults are wrong. Words such as "estimated" state no value, but their key must exist."""
    for row in table.splitlines()[2:]:
        names, *cells = (cell.strip() for cell in row[1:].split("|"))
        keys = [key for key in re.findall(r"`([^`]+)`", names) if not key.startswith("--")]
        for words, cell in zip(configs, cells, strict=False):
            values = cell.split(", ") if len(keys) > 1 else [cell]
            for key, text in zip(keys, values * len(keys), strict=False) if cell else ():
                default, stated = default_of(words, key), text
                with suppress(yaml.YAMLError):
                    stated = yaml.safe_load(text.strip("`"))
                is_value = text.startswith("`") or not isinstance(stated, str)
                if is_value and not isinstance(default, dict) and stated != default:
                    yield f"{key} is {default}, not {text}"


def test_a_wrong_default_is_noticed():
    table = "| Setting | Default |\n|---|---|\n| `prior.beta`, `prior.neighbours` | 1.5, 8 |\n"
    assert list(mistakes(table, ["mrf"])) == ["prior.neighbours is 4, not 8"]


def test_every_table():
    for page in DOCS.glob("**/*.md"):
        tables, columns = TABLE.findall(page.read_text("utf-8")), COLUMNS.get(page.relative_to(DOCS).as_posix(), [])
        assert len(tables) == len(columns), page
        assert [fault for pair in zip(tables, columns, strict=True) for fault in mistakes(*pair)] == [], page
