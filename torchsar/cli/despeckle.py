"""Remove speckle. Writes NAME.despeckled.tif, in the input's scale, and NAME.preview.png for each input.

It prints the looks, and the mean and ENL of the ratio of input to output. If speckle alone was removed,
that mean is near 1 and that ENL near the looks.

example:
  torchsar despeckle scene.tif --out out
"""

import argparse

from .. import models, processing
from ..errors import require
from . import batch
from .models import choose_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", metavar="FILE", help="a model from torchsar fit --method despeckle")
    batch.add_arguments(parser)
    parser.set_defaults(method="despeckle", classes=None)


def run(arguments: argparse.Namespace) -> int:
    model, config = choose_model(arguments)
    require(isinstance(model, models.Despeckler), "this model does not despeckle; try torchsar segment")
    if arguments.looks:
        model = model.replace(looks=arguments.looks)
    return batch.run(arguments, processing.Despeckling(model), config, "despeckling")
