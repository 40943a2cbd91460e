"""What the commands print. Results go to stdout; progress, warnings and errors go to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def say(message: str) -> None:
    """Tell the user what is going on."""
    print(message, file=sys.stderr, flush=True)


def report_error(error: object) -> None:
    """Print an error as one line."""
    say(f"error: {' '.join(str(error).splitlines())}")


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning as one line; stands in for `warnings.showwarning`."""
    say(f"warning: {' '.join(str(message).splitlines())}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, the first to the left and the others to the right. Nothing is cut or wrapped."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())


@contextmanager
def progress(description: str) -> Iterator[Callable[[float, float], None]]:
    """A progress bar; yields a function of the work done and the total. A log file gets a line per tenth."""
    if not sys.stderr.isatty():
        shown = 0

        def log(done: float, total: float) -> None:
            nonlocal shown
            if shown < int(10 * done / total) < 10:
                shown = int(10 * done / total)
                say(f"{description}: {done / total:.0%}")

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
