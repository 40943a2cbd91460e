"""The package as users get it: built into a wheel, and installed read-only, away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGED = ("torchsar", "configs")
USE = """
import shlex, sys
import torchsar, torchsar.configs
from torchsar.cli import main

assert torchsar.__file__.startswith(sys.argv[1]) and torchsar.configs.__file__.startswith(sys.argv[1])
for line in sys.argv[2:]:
    assert main(shlex.split(line)) == 0, line
"""


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_is_whole_and_works_read_only(workspace):
    source, site = workspace / "source", workspace / "site"
    for name in PACKAGED:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {name if name.startswith("torchsar/") else f"torchsar/{name}" for name in files(source)}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if name.startswith("torchsar/")} == expected

    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel], check=True
    )
    # Root can write to any folder, but nobody can make a cache folder where a file has its name.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    before = files(site)
    commands = [
        "demo",
        "segment chips/images --model mstar --out out",
        "fit --images scene.tif --labels scene_labels.png --out run",
        "export run/model.safetensors --out model.pt2 inference=mean_field inference.steps=2",
    ]
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(workspace / "cache")}
    subprocess.run([sys.executable, "-c", USE, site, *commands], env=environment, check=True)
    subprocess.run([site / "bin/torchsar", "--version"], env=environment, check=True)
    assert {"demo/demo.png", "out/0.npy.labels.tif", "model.pt2"} <= files(workspace)
    assert files(site) == before
