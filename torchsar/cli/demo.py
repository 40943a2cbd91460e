"""Segment a simulated vehicle chip, print the score against its known truth, and save a figure.

example:
  torchsar demo --out demo
"""

import argparse
from pathlib import Path

from .. import display, simulate
from ..atomic import atomic
from ..errors import require
from . import console, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default=Path("demo"), type=Path, metavar="DIR", help="where to write (default: demo)")
    options.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    console.say("Segmenting a simulated chip. The first run also compiles the sampler.")
    import torch

    from ..config import compose, instantiate, save_config
    from ..metrics import score

    config = compose("vehicle", arguments.overrides, arguments.config, arguments.imports, seed=arguments.seed)
    require(config.method == "vehicle", "the demo runs the vehicle method; try others with torchsar segment")
    model = instantiate(config.model).to(options.device(arguments))
    generator = torch.Generator().manual_seed(config.seed)
    image, truth = simulate.vehicle_chip(generator=generator)
    result = model.segment(image, generator)

    panels = [*image.panels(), display.label_panel(truth, model.legend, "truth"), *result.panels()]
    with atomic(arguments.out / "demo.png") as temporary:
        temporary.write_bytes(display.png(panels))
    save_config(config, arguments.out)
    scores = score(result.labels[0], truth, len(model.legend))
    print(f"PEP {scores.pep:.2f}% of pixels wrong, target IoU {scores.iou[1]:.2f}, shadow IoU {scores.iou[2]:.2f}")
    print(f"Saved {arguments.out / 'demo.png'}")
