"""Write a model as a torch.export program (.pt2) or an ONNX graph, which run without torchsar.
The batch size, height and width are free. A solver that samples or cuts is replaced by mean field.

examples:
  torchsar export mstar --out mstar.onnx
  torchsar export run/model.safetensors --out model.pt2
"""

import argparse

import torchsar

from . import options
from .console import say
from .models import choose_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model from torchsar fit, or the built-in mstar")
    parser.add_argument("--out", required=True, metavar="FILE.pt2|FILE.onnx", help="the suffix chooses the format")
    parser.add_argument("--bands", type=options.count, metavar="C", help="for a model that takes any number of bands")
    parser.set_defaults(overrides=[], config=None, seed=None, device="cpu", classes=None)
    parser.epilog = "Settings follow as Hydra overrides, such as: inference=mean_field inference.steps=20"


def run(arguments: argparse.Namespace) -> None:
    model, _ = choose_model(arguments)
    say(f"tracing {arguments.model}, which can take a few minutes")
    print(*torchsar.export.export(model, arguments.out, arguments.bands), f"wrote {arguments.out}", sep="\n")
