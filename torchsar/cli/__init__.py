"""The command line. Each command is a module with `add_arguments` and `run`, and loads torch only in `run`."""

import argparse
import atexit
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import NoReturn

from ..errors import TorchsarError, TorchsarWarning
from ..extensions import import_modules, imported
from .console import report_error, warning_printer
from .options import parse
from .start import leave, load_torch

COMMANDS = {
    "demo": "segment a simulated vehicle chip; needs no data",
    "segment": "label every pixel of images or whole scenes",
    "fit": "fit a model, with or without labels",
    "evaluate": "score predicted labels against the truth",
    "despeckle": "remove speckle, keeping edges and point targets",
    "synthesize": "draw samples from a texture model",
    "diagnose": "plot how fast the samplers mix on an image",
    "export": "write a model as .pt2 or ONNX",
    "info": "describe an image or a model file",
    "check": "test that the solvers are exact on your device, and time them",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    if argv and argv[0] in COMMANDS:
        command = importlib.import_module(f".{argv[0]}", __name__)
        parser = _Parser(
            prog=f"torchsar {argv[0]}",
            description=command.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(parser)
        own = "a module or .py file with a likelihood, prior or solver of your own"
        parser.add_argument("--import", dest="imports", action="append", default=[], metavar="MODULE", help=own)
        parser.set_defaults(run=command.run)
        return parse(parser, argv[1:])
    parser = _Parser(
        prog="torchsar",
        description="Segment and despeckle SAR and sonar images with Markov random fields.",
        epilog="Start with: torchsar demo. Each command's --help has an example.",
    )
    parser.add_argument("--version", action="version", version=f"torchsar {metadata.version('torchsar-mrf')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser.parse_args(argv or ["--help"])


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    """Treat SIGTERM, which job schedulers send, like Ctrl-C, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = _parse(sys.argv[1:] if argv is None else [os.fspath(word) for word in argv])
    if argv is None:
        load_torch()
    with warnings.catch_warnings(), _terminating_cleanly():
        warnings.simplefilter("always", TorchsarWarning)
        warnings.showwarning = warning_printer()
        try:
            import_modules(arguments.imports)
            return int(arguments.run(arguments) or 0)
        except BrokenPipeError:  # as in `torchsar ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (TorchsarError, OSError) as error:
            if os.environ.get("TORCHSAR_DEBUG"):
                raise
            report_error(error)
            return 1
        except KeyboardInterrupt:
            report_error("interrupted")
            return 130


def script() -> int:
    """`main` as the whole of a process."""
    statuses: list[int] = []
    atexit.register(leave, statuses)  # so it runs after the handlers of all that the command loads
    status = main()
    if not imported:  # a user's own code may have left files open
        statuses.append(status)
    return status
