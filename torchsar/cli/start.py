"""A quick start and end, for a command that has the process to itself."""

import atexit
import gc
import importlib
import os
import sys
from contextlib import suppress

# OpenMP's idle threads spin for milliseconds by default. On a busy machine they then use up the time that their
# partners need, at every operation. These limits are some tens of microseconds, and are read when torch loads.
PATIENCE = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}


def load_torch() -> None:
    """Import it, and spare the garbage collector from walking its objects, now or at the exit."""
    for name, value in () if "OMP_WAIT_POLICY" in os.environ else PATIENCE.items():
        os.environ.setdefault(name, value)
    gc.disable()
    try:
        importlib.import_module("torch")
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


def leave(statuses: list[int]) -> None:
    """An exit handler that ends the process with the command's status, if it has one.

    Taking PyTorch and LLVM apart would cost a third of a second. Every file of ours is closed by now.
    """
    for status in statuses:
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
