"""What the commands print. Results go to stdout; progress, warnings and errors go to stderr."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def say(message: str) -> None:
    """Tell the user what is going on."""
    print(message, file=sys.stderr, flush=True)


def report_error(error: object) -> None:
    """Print an error as one line."""
    say(f"error: {' '.join(str(error).splitlines())}")


def warning_printer() -> Callable[..., None]:
    """A stand-in for `warnings.showwarning` that prints each distinct warning once, as one line."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        line = " ".join(str(message).splitlines())
        if line not in shown:
            shown.add(line)
            say(f"warning: {line}")

    return show


def print_json(value: object) -> None:
    """Print JSON, with null for the NaN and infinity that it lacks."""
    print(json.dumps(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, the first to the left and the others to the right. Nothing is cut or wrapped."""
    lines = [[f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())


@contextmanager
def progress(description: str) -> Iterator[Callable[[float, float], None]]:
    """A progress bar; yields a function of the work done and the total. A log file gets a few lines."""
    if not sys.stderr.isatty():
        shown, since = 0, time.monotonic()

        def log(done: float, total: float) -> None:
            nonlocal shown, since
            if shown < int(10 * done / total) < 10 and time.monotonic() > since + 2:
                shown, since = int(10 * done / total), time.monotonic()
                say(f"{description}: {done / total:.0%}")

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
