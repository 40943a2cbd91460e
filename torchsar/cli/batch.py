"""What `segment` and `despeckle` share: their inputs, outputs and workers, and the summary."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import torchsar

from .. import io, processing
from ..atomic import require_writable
from ..errors import TorchsarError, require, warn
from . import console, options

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from ..processing.listing import Listing
    from ..processing.operations import Operation

_ROWS_SHOWN, _COLUMNS_SHOWN = 12, 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The inputs, `--out`, and the options for reading, running and tiling."""
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="image files, or folders of them")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder to write to")
    parser.add_argument("--no-preview", action="store_true", help="write no pictures")
    options.add_published(parser)
    options.add_running(parser)
    options.add_reading(parser)
    group = parser.add_argument_group("large scenes")
    group.add_argument("--tile", type=options.count, metavar="N", help="use N x N tiles (default: above 2 megapixels)")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--workers", type=options.count, metavar="N", help="share the work among N local processes")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def run(
    arguments: argparse.Namespace,
    operation: "Operation",
    config: "DictConfig",
    doing: str,
    listing: "Listing | None" = None,
) -> int:
    """Apply an operation to every input. The exit status is 1 if any of them failed."""
    paths, failures, model = [], 0, operation.models[-1]
    # A model of one band, which could be any, takes the file of each polarisation by itself.
    products = model.bands != 1 or bool(arguments.band or (model.fitted_on and model.fitted_on.band_names))
    for given in arguments.inputs:
        try:
            paths += io.find_images([given], products)
        except TorchsarError as error:
            console.report_error(error)
            failures += 1
    if not paths:
        return 1
    settings = config.get("data", {}).get("reading", {})
    if unused := [key for key in settings if settings[key] and key != "looks" and not vars(arguments).get(key)]:
        warn(f"data.reading.{unused[0]} is for fits alone; here, pass --{unused[0].replace('_', '-')}")
    require_writable(arguments.out)
    summary = arguments.out / "summary.csv"
    require(summary.resolve() not in map(Path.resolve, paths), f"{summary} is also an input; choose another --out")

    finished: list[processing.Outcome] = []
    with processing.connect(arguments.workers, arguments.scheduler) as workers, console.progress(doing) as progress:
        for outcome in processing.process(
            operation,
            paths,
            arguments.out,
            reading=options.reading(arguments),
            tile=arguments.tile,
            seed=config.seed,
            preview=not arguments.no_preview,
            workers=workers,
            progress=progress,
            listing=listing,
        ):
            if outcome.error:
                console.report_error(outcome.error)
                failures += 1
                continue
            if not finished:
                torchsar.config.save_config(config, arguments.out)
            finished.append(outcome)
    if finished:
        finished.sort(key=lambda outcome: outcome.name)
        _summarise(finished, arguments.out, failures)
        if listing:
            print(listing.write_table(arguments.out, {outcome.name: outcome.objects or {} for outcome in finished}))
    return int(failures > 0)


def _summarise(outcomes: list["processing.Outcome"], out: Path, failures: int) -> None:
    rows = [{"file": outcome.name} | outcome.row for outcome in outcomes]
    io.write_table(out / "summary.csv", rows)
    columns = list({column: None for row in rows for column in row if column != "doubts"})[:_COLUMNS_SHOWN]
    console.print_table(columns, ([row.get(column, "") for column in columns] for row in rows[:_ROWS_SHOWN]))
    count = f"{len(rows)} image{'s' * (len(rows) > 1)}"
    print(f"Wrote {count} to {out}{f'; {failures} failed' * bool(failures)}. The whole table is {out / 'summary.csv'}.")
