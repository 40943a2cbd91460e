"""Fit a model, with or without labels, and write it as OUT/model.safetensors.
Images and labels are paired by name. Run an interrupted fit again, and it goes on from its last epoch.

examples:
  torchsar fit --images chips/images --labels chips/labels --method learned --out run
  torchsar fit --images chips/images --labels chips/labels --model mstar --out adapted
  torchsar fit --images scene.tif --classes 3 --out run
"""

import argparse
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torchsar

from ..extensions import import_modules
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    paths: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "PATH"}
    parser.add_argument("--images", help="image files or folders", **paths)
    parser.add_argument("--labels", help="label files or folders; for despeckle, reference images", **paths)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the model and its logs")
    parser.add_argument("--method", metavar="NAME", help="a method, such as mrf (default) or learned")
    parser.add_argument("--model", metavar="FILE|mstar", help="a fitted model to go on from")
    parser.add_argument("--ignore", type=int, action="append", metavar="VALUE", help="a value that means unlabelled")
    parser.add_argument("--names", metavar="A,B,...", help="class names, in the order of the label values")
    parser.add_argument(
        "--classes", type=options.classes, metavar="K|auto", help="the number of classes, without labels"
    )
    options.add_published(parser)
    options.add_labelling(parser)
    options.add_reading(parser)
    options.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    keys = {key: vars(arguments)[key] for key in ("images", "labels", "out", "ignore", "classes", "looks", "seed")}
    method, keys["start_from"] = arguments.method, arguments.model
    if arguments.model and not (method or arguments.config):
        import_modules(arguments.imports)
        method = torchsar.config.method_of(torchsar.load(arguments.model))
    keys["published"] = arguments.published
    config = torchsar.config.compose(method, arguments.overrides, arguments.config, arguments.imports, **keys)
    if arguments.classes not in (None, "auto"):
        config.data.classes = arguments.classes
    for key, value in options.reading(arguments).items():
        if value is not None:
            config.data.reading[key] = torchsar.config.literal(value)
    config.data.class_field = arguments.class_field or config.data.class_field
    config.data.background = arguments.background or config.data.background
    if arguments.names:
        config.data.names = [name.strip() for name in arguments.names.split(",")]
    if (device := options.device(arguments)).type != "cpu":
        config.trainer.accelerator = device.type
        if config.trainer.devices == 1 and device.index:
            config.trainer.devices = [device.index]
    with _progress_lines():
        torchsar.training.fit(config, show=print)


@contextmanager
def _progress_lines() -> Iterator[None]:
    """Show the fit's log on stderr. With DDP each process runs this command, and the first one speaks."""
    logger, handler = logging.getLogger("torchsar.training"), logging.StreamHandler()
    level = logger.level
    logger.setLevel(logging.INFO if os.environ.get("LOCAL_RANK", "0") == "0" else logging.ERROR)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
