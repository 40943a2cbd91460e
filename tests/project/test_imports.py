import ast
import graphlib
import importlib
import pkgutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import torchsar
from torchsar.component import Component

ROOT = Path(__file__).parents[2]


def layers():
    """Each top-level module's height in the table of docs/architecture.md."""
    table = (ROOT / "docs/architecture.md").read_text("utf-8").split("## Layout")[1].split("\n## ")[0]
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    return {name.strip(" `"): -depth for depth, row in enumerate(rows) for name in row.split(",")}


def imports():
    """The modules of torchsar that each one imports when it runs, at its top or inside a function."""
    paths = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in (ROOT / "torchsar").rglob("*.py")}
    found = {}
    for name, path in paths.items():
        tree = ast.parse(path.read_text("utf-8"))
        tree.body = [n for n in tree.body if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")]
        found[name] = {
            f"{module}.{alias.name}" if f"{module}.{alias.name}" in paths or module == "torchsar" else module
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.level
            for module in [resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])]
            for alias in node.names
        }
    return found


def test_imports_point_down():
    height = layers() | {"__init__": 1, "__main__": 1}
    pairs = [(name, target) for name, targets in imports().items() for target in targets]
    assert len(pairs) > 500
    assert [pair for pair in pairs if height[pair[1].split(".")[1]] > height[pair[0].split(".")[1]]] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    graph["torchsar.io.formats"] |= {"torchsar.io.polsarpro", "torchsar.io.arrays"}  # it imports its readers by name
    graphlib.TopologicalSorter(graph).prepare()


def test_every_public_name_exists():
    packages = [torchsar]
    for package in packages:
        found = [getattr(package, name) for name in package.__all__]
        packages += [item for item in found if hasattr(item, "__path__") and hasattr(item, "__all__")]
    assert len(packages) > 10


def test_running_a_model_imports_neither_lightning_nor_hydra_and_works_inside_a_hydra_application(tmp_path):
    script = """
import sys, torch, torchsar

def use():
    chip, truth = torchsar.simulate.vehicle_chip(generator=torch.Generator().manual_seed(0))
    assert (torchsar.load("mstar").segment(chip).labels == truth).float().mean() > 0.95
    torchsar.pipelines.AddMasks(torchsar.load("mstar"), hard=True)(chip)

use()
assert not {"lightning", "pytorch_lightning", "hydra", "omegaconf"} & sys.modules.keys()

import hydra
from hydra.core.hydra_config import HydraConfig

@hydra.main(version_base="1.3")
def application(config):
    use()
    print(config.answer, HydraConfig.get().overrides.task)

application()
"""
    (tmp_path / "app.py").write_text(script)
    run = subprocess.run(
        [sys.executable, "app.py", "+answer=42"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.stdout == "42 ['+answer=42']\n", run.stderr


def test_every_component_has_a_public_name_for_model_files():
    for module in pkgutil.walk_packages(torchsar.__path__, "torchsar."):
        importlib.import_module(module.name)
    kinds = [Component]
    for kind in kinds:
        kinds += kind.__subclasses__()
    leaves = [kind for kind in kinds if kind.__module__.startswith("torchsar.") and not kind.__subclasses__()]
    leaves = [kind for kind in leaves if not kind.__name__.startswith("_")]  # no constructor argument is one of these
    assert [
        kind for kind in leaves if kind.__name__ not in sys.modules[kind.__module__.rpartition(".")[0]].__all__
    ] == []
