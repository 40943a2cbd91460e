"""Options that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import TorchsarError, require

if TYPE_CHECKING:
    import torch

_OVERRIDE = re.compile(r"(\+{0,2}[A-Za-z_][\w.@]*=.*|~[A-Za-z_][\w]*\.[\w.]+)", re.DOTALL)
DEVICES = "cpu, cuda, cuda:1, mps, or auto for a GPU if there is one (default: %(default)s)"
_LATER = (
    "--objects",
    "--min-area",
    "--background-class",
    "--iou",
    "--chips",
    "--spacing",
    "--sensitivity",
    "--published",
)


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command's arguments. `key=value` is a Hydra override, unless a file has that name."""
    words: list[str] = []
    overrides, takes_overrides = [], parser.get_default("overrides") is not None
    for previous, word in zip(["", *argv], argv, strict=False):
        action = parser._option_string_actions.get(previous)
        is_value = action is not None and action.nargs != 0
        # Unlike `Path.exists`, this bears a word that is too long for a file name.
        if takes_overrides and _OVERRIDE.fullmatch(word) and not is_value and not os.path.exists(word):  # noqa: PTH110
            overrides.append(word)
        elif is_value and re.fullmatch(r"-[\d.]+e[-+]?\d+|-inf", word):
            words[-1] += f"={word}"  # argparse would take -3.4e38 for an option
        else:
            words.append(word if is_value else _in_full(parser, word))
    arguments = parser.parse_intermixed_args(words)
    arguments.overrides = overrides
    return arguments


def _in_full(parser: argparse.ArgumentParser, word: str) -> str:
    """A shortened option, such as `--o`, keeps its meaning when later options begin alike."""
    start, known = word.partition("=")[0], parser._option_string_actions
    earlier = [name for name in known if name.startswith(start) and name not in _LATER]
    return earlier[0] + word[len(start) :] if start[:2] == "--" and start not in known and len(earlier) == 1 else word


def positive_number(text: str) -> float:
    """An argparse type."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a positive number, not {text!r}")


def count(text: str) -> int:
    """An argparse type."""
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def classes(text: str) -> int | str:
    """An argparse type."""
    return text if text == "auto" else count(text)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """The options of `torchsar.read`."""
    group = parser.add_argument_group("reading images")
    group.add_argument(
        "--scale",
        choices=("amplitude", "intensity", "db", "complex"),
        help="what real pixel values are; complex pairs the bands",
    )
    group.add_argument(
        "--factor", type=positive_number, help="multiply the values by this: 0.01 for dB stored times 100"
    )
    group.add_argument(
        "--looks", type=positive_number, help="number of looks (default: estimated; despeckle first asks the file)"
    )
    group.add_argument("--band", help="one band or several, by name or number from 1: VV, 2 or 1,2")
    group.add_argument("--variable", help="the array to read from a NetCDF, HDF5, Zarr, MATLAB or .npz file")
    group.add_argument("--date", help="one step of a time axis: 2024-01-13, or its number from 1")
    group.add_argument(
        "--mask", metavar="PATH", help="work only inside this raster (not 0) or these polygons; or a folder of them"
    )
    group.add_argument("--nodata", type=float, help="the value that marks no data; nan keeps zero and noisy borders")
    group.add_argument("--look-direction", choices=("up", "right", "down", "left"), help="where shadows point")


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `torchsar.read` that `add_reading` collected."""
    names = ("scale", "looks", "band", "variable", "nodata", "look_direction", "date", "factor", "mask")
    return {name: vars(arguments)[name] for name in names}


def add_labelling(parser: argparse.ArgumentParser) -> None:
    """The options for labels that are polygons."""
    parser.add_argument("--class-field", metavar="NAME", help="the property of polygons that holds their class")
    parser.add_argument("--background", action="store_true", help="take all that is unlabelled for a class")


def add_objects(parser: argparse.ArgumentParser, purpose: str) -> Any:
    """`--objects`, and what makes an object. It returns their group."""
    group = parser.add_argument_group("objects")
    group.add_argument("--objects", action="store_true", help=purpose)
    group.add_argument("--min-area", type=count, metavar="N", help="the pixels of the smallest object (default: 4)")
    group.add_argument("--background-class", metavar="CLASS", help="the name or value that makes no objects, or none")
    return group


def refuse_without_objects(arguments: argparse.Namespace, *names: str) -> None:
    """Options that only `--objects` uses would do nothing."""
    for name in names:
        require(vars(arguments)[name] is None, f"--{name.replace('_', '-')} is about objects; add --objects")


def add_published(parser: argparse.ArgumentParser) -> None:
    """`--published`."""
    parser.add_argument("--published", action="store_true", help="run the method as its paper has it")


def add_running(parser: argparse.ArgumentParser) -> None:
    """`--seed`, `--device`, `--config`, and Hydra overrides, which arrive as `arguments.overrides`."""
    parser.add_argument("--seed", type=int, help="seed of the random numbers (default: 0)")
    parser.add_argument("--device", default="cpu", help=DEVICES)
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML settings, such as a run's config.yaml")
    parser.set_defaults(overrides=[])
    parser.epilog = "Settings follow as Hydra overrides, such as: inference=mean_field prior.alpha=0.5"


def device(arguments: argparse.Namespace) -> "torch.device":
    """The device that `--device` names, if it works."""
    import torch

    name = arguments.device
    if name == "auto":
        name = torch.accelerator.current_accelerator(check_available=True) or "cpu"
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise TorchsarError(f"the device {str(name)!r} is not available here; use --device cpu") from error
