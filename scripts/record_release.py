"""Record what a release promises, for tests/released: its interface, and the files and results of every method.

Run it with the released code, and commit the folder:

    PYTHONPATH=<a checkout of the release> python scripts/record_release.py tests/released/<its commit>
"""

import argparse
import contextlib
import importlib
import inspect
import json
import os
import pkgutil
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from omegaconf import OmegaConf

import torchsar
from torchsar import cli, config, io, simulate
from torchsar.training.checkpoints import Resume

CHIPS = "--images chips/images --labels chips/labels"
SCENE = "--images scene.tif --labels scene.npy"
CLUTTER = "--images clutter.npy --labels clutter_labels.npy"
MATRICES = "--images T3 --labels T3.npy"
SHORT = "trainer.max_epochs=3 data.steps=8"
TEXTURE = (
    "task.max_offset=8 task.families=4 task.chain_side=32 task.sweeps=5 task.epochs=3 data.crop=48 data.steps=15 "
    "likelihood.windows=[1,3] likelihood.scales=[1,4] likelihood.textures=6 texture.textures.quantiser.levels=8"
)
# A name, the fit, the image that the model is then run on, and further settings to run it with.
FITS = [
    ("classical", f"--method classical {SCENE}", "scene.tif", ["inference=icm"]),
    ("despeckle", "--method despeckle --images dates data.crop=24 data.steps=2", "dates/1.tif", ["energy=plain"]),
    ("learned", f"--method learned {CHIPS} data.crop=32", "chips/images/0.tif", ["inference.steps=1 prior.alpha=2"]),
    ("mrf", "--images scene.tif --classes 3", "scene.tif", ["inference=mean_field likelihood.looks=2 prior.beta=2"]),
    ("mrf_g0", f"{SCENE} likelihood=g0 model.gain=median", "scene.tif", ["prior=contrast_potts inference=graph_cut"]),
    ("multiscale_evolution", f"--method multiscale_evolution {CLUTTER}", "clutter.npy", ["decision.level=2"]),
    (
        "multiscale_residual",
        f"--method multiscale_residual {CLUTTER} multiscale.gain=2.0",
        "clutter.npy",
        ["prior.beta=2", "prior=potts inference.steps=2", "multiscale.decision.window=17"],
    ),
    ("polsar", f"--method polsar {MATRICES}", "T3", ["likelihood.freedom=null"]),
    (
        "texture",
        f"--method texture --images seabed.tif --labels seabed.npy {TEXTURE}",
        "seabed.tif",
        ["texture.rule=published textures.window=5 morphology.majority=9", "model.background=any"],
    ),
    ("topics", "--method topics --images chips/images", "chips/images/0.tif", ["topic_segmenter.search=null"]),
    ("vehicle", f"--method vehicle {CHIPS}", "chips/images/0.tif", ["cleanup=null solver.sweeps=20"]),
    ("wishart", f"--method wishart {MATRICES}", "T3", ["model.prior.beta=1"]),
]
RESUMED = ("despeckle", "learned", "mrf", "mrf_g0", "texture", "topics")
UNFITTED = {
    "classical": "segment scene.tif --method classical --classes 3",
    "despeckle": "despeckle dates/1.tif despeckler.keep_mean=false energy.lambda_=6",
    "mrf": "segment scene.tif --classes 3 inference=swendsen_wang inference.sweeps=30",
    "side": "segment scene.tif --method side --classes 12 side.groups=3",
    "vehicle": "segment chips/images/0.tif --method vehicle model.cleanup.gap=6",
    "wishart": "segment T3 --method wishart --classes 3",
}
# Besides what the packages export: the modules whose every name is in the manual or used by its examples.
DOCUMENTED = (
    *("component", "config", "display", "errors", "export", "image", "inference.diagnostics", "lattice", "legend"),
    *("metrics", "plots.diagnostics", "plots.losses", "plots.texture", "result", "scenes.evaluation"),
)


def parameters(function: Any) -> list[str]:
    """Each parameter as `name`, `name=default`, `*name` or `**name`; a `*` stands before those that need a keyword."""
    return [word for p in inspect.signature(function).parameters.values() for word in _parameter(p)]


def _parameter(parameter: inspect.Parameter) -> Iterator[str]:
    if parameter.kind == parameter.KEYWORD_ONLY:
        yield "*"
    plain = isinstance(parameter.default, bool | int | float | str | tuple | None)
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}" if plain else "=..."
    yield str(parameter.replace(annotation=parameter.empty, default=parameter.empty)) + default


def flags(command: str) -> dict[str, str]:
    """Each option and positional argument of a command, with how many values it takes."""
    parser = argparse.ArgumentParser()
    importlib.import_module(f"torchsar.cli.{command}").add_arguments(parser)
    return {name: str(action.nargs) for action in parser._actions for name in action.option_strings or [action.dest]}


def keys(node: Any, prefix: str = "") -> Iterator[str]:
    """The dotted keys of nested settings."""
    for name, value in node.items() if isinstance(node, dict) else ():
        yield f"{prefix}{name}"
        yield from keys(value, f"{prefix}{name}.")


def interface() -> dict[str, Any]:
    """The modules, the public names with their parameters, the flags, and the config keys."""
    modules = [found.name for found in pkgutil.walk_packages(torchsar.__path__, "torchsar.")]
    public = {}
    for name in ["torchsar", *modules]:
        module = importlib.import_module(name)
        exported = getattr(module, "__all__", ())
        if name.removeprefix("torchsar.") in DOCUMENTED:
            own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == name]
            exported = [key for key in own if not key.startswith("_")]
        public |= {f"{name}:{key}": getattr(module, key) for key in exported}
    names: dict[str, Any] = {}
    for path, value in public.items():
        ours = getattr(value, "__module__", "").startswith("torchsar") and callable(value)
        if ours:  # where it is defined is an import path too
            names[f"{value.__module__}:{value.__name__}"] = None
        is_error = inspect.isclass(value) and issubclass(value, BaseException)
        names[path] = parameters(value) if ours and not is_error else None
        for base in value.__mro__ if inspect.isclass(value) else ():
            for key in vars(base) if base.__module__.startswith("torchsar") else ():
                if not key.startswith("_"):
                    member = getattr(value, key)
                    is_method = inspect.isfunction(member) or inspect.ismethod(member)
                    names[f"{path}.{key}"] = parameters(member) if is_method else None
    settings = {}
    for group in ("method", "likelihood", "prior", "inference", "energy", "minimiser"):
        for option in config.options(group):
            composed = config.compose("despeckle" if group in ("energy", "minimiser") else "mrf", [f"{group}={option}"])
            found = keys(OmegaConf.to_container(composed, resolve=True))
            settings[f"{group}={option}"] = [key for key in found if group == "method" or key.startswith(f"{group}.")]
    return {"modules": modules, "names": names, "flags": {c: flags(c) for c in cli.COMMANDS}, "keys": settings}


def write_inputs() -> None:
    """Small simulated images. They are kept, because a later simulator may draw others."""
    generator = torch.Generator().manual_seed(0)
    Path("chips/labels").mkdir(parents=True)
    scenes = {f"chips/images/{index}": simulate.vehicle_chip(64, generator) for index in range(2)}
    scenes |= {"scene": simulate.terrain(48, generator=generator), "seabed": simulate.seabed(80, generator)}
    for name, (image, labels) in scenes.items():
        io.write_raster(f"{name}.tif", image.intensity(), scale="intensity")
        np.save(name.replace("images", "labels"), labels.byte())
    for date in (1, 2):
        clean = torch.tensor([1.0, 3, 9])[scenes["scene"][1]]
        io.write_raster(f"dates/{date}.tif", simulate.speckled(clean, generator=generator), scale="intensity")
    image, labels = simulate.clutter_mosaic(96, generator, width=40)
    np.save("clutter", image.pixels[0])
    np.save("clutter_labels", labels.byte())
    image, labels = simulate.polarimetric_scene(32, generator=generator)
    io.write_polsarpro("T3", image)
    np.save("T3", labels.byte())


def stamp(folder: Path) -> None:
    """Give every file the same time. A checkpoint knows its images by that, and git does not keep it."""
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))


def results(folder: Path) -> dict[str, np.ndarray]:
    """The rasters of a run on one image, by their kind."""
    rasters = {path.name.split(".")[-2]: path for path in Path(folder).glob("*.tif")}
    return {
        kind: io.read_labels(path).short().numpy() if kind == "labels" else _values(path)
        for kind, path in rasters.items()
    }


def _values(path: Path) -> np.ndarray:
    return io.read(path, scale="intensity", nodata=np.nan).pixels.half().numpy()


def record(folder: Path) -> dict[str, Any]:
    """Run every method in the current folder, keep its files in `folder`, and return the commands."""
    runs: dict[str, Any] = {}

    def run(name: str, command: str, *kept: str, status: int = 0) -> None:
        assert cli.main([*command.split(), "--out", name]) == status, command
        (folder / name).mkdir(parents=True, exist_ok=True)
        for file in kept:
            shutil.copy(f"{name}/{file}", folder / name)
        if not command.startswith("fit"):
            np.savez_compressed(folder / name / "results", **results(Path(name)))
        runs[name] = command

    for name, command in UNFITTED.items():
        run(f"unfitted/{name}", command, "config.yaml")
    for name, words, image, variations in FITS:
        fit, verb = f"fit {SHORT} {words}", "despeckle" if name == "despeckle" else "segment"
        run(f"fits/{name}", fit, "model.safetensors", "config.yaml")
        for index, settings in enumerate(["", *variations]):
            command = f"{verb} {image} --model fits/{name}/model.safetensors {settings}"
            run(f"applied/{name}_{index}", command.strip(), "config.yaml")
        if name in RESUMED:
            with mock.patch.object(Resume, "on_train_epoch_start", _interrupt):
                run(f"interrupted/{name}", fit, "checkpoint.ckpt", status=130)
    return runs


def _interrupt(callback: Any, trainer: Any, task: Any) -> None:
    if trainer.current_epoch == 1:
        raise KeyboardInterrupt


def _as_json(sections: dict[str, Any]) -> str:
    """One entry to a line."""

    def lines(entries: Any) -> str:
        if isinstance(entries, list):
            return json.dumps(entries, indent=0)
        return "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items())) + "\n}"

    return "{\n" + ",\n".join(f'"{name}": {lines(entries)}' for name, entries in sections.items()) + "\n}\n"


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        shutil.copytree(scratch, destination)
        stamp(Path(scratch))
        (destination / "release.json").write_text(_as_json(interface() | {"runs": record(destination)}))
