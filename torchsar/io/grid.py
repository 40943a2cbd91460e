"""Labels as a grid of numbers in a text file: CSV as spreadsheets, NumPy and MATLAB save it."""

import re
from pathlib import Path

import numpy as np

from ..errors import TorchsarError, require
from .raster import Raster, Request, from_array
from .text import read_text

_MISSING = {"", "na", "n/a", "#n/a", "null"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan")
_LONGEST_TITLE = 20
_TRUTH = {"true": 1.0, "false": 0.0}


def open_grid(path: Path, request: Request) -> Raster:
    """One line per row of pixels. Empty cells are unlabelled."""
    values = parse_grid(read_text(path))
    return from_array("CSV", values.shape, values.dtype, values.__getitem__)


def parse_grid(text: str) -> np.ndarray:
    """`(H, W)` float64, from cells parted by commas, semicolons, tabs, bars or spaces."""
    require("\0" not in text, "its format is unknown; labels are PNG, GeoTIFF, .npy, .mat, CSV or polygons")
    numbered = enumerate(text.replace('"', "").replace("\u2212", "-").split("\n"), 1)
    lines = {number: line for number, line in numbered if line.strip() and not line.startswith(("# ", "sep="))}
    while lines and not lines[next(reversed(lines))].strip(",;\t| "):
        lines.popitem()
    lines = _without_titles(lines)
    require(lines, "it holds no labels")
    first = next(iter(lines.values()))
    separator = next((mark for mark in ";\t|," if mark in first), None)
    rows = {n: (line if separator == "," else line.replace(",", ".")).split(separator) for n, line in lines.items()}
    header, *body = rows.values()
    if not header[0].strip() and header[1:] == list(map(str, range(len(header) - 1))):
        index = [cells[0] for cells in body]
        if index == list(map(str, range(len(body)))) and body:  # pandas numbers the rows and the columns
            rows = {number: cells[1:] for number, cells in list(rows.items())[1:]}
    try:
        return np.array(list(rows.values()), np.float64)
    except ValueError:
        return _parse_cells(rows)


def _without_titles(lines: dict[int, str]) -> dict[int, str]:
    """The lines below any title or column names, and below the empty row that may follow those."""

    def cells(line: str) -> list[str]:
        return [cell for cell in re.split(r"[,;|\s]+", line.lower().replace("'", "")) if cell not in _MISSING]

    top = list(lines.items())[:_LONGEST_TITLE]
    words = [[not (_NUMBER.fullmatch(cell) or cell in _TRUTH) for cell in cells(line)] for _, line in top]
    width = max(map(len, words), default=0)
    # One word in a full row is a slip in the labels, and gets its error.
    titles = [any(row) and (2 * sum(row) > len(row) or len(row) < width) for row in words]
    count = next((i for i, row in enumerate(words) if row and not titles[i]), 0)
    return dict(list(lines.items())[count:]) if any(titles[:count]) else lines


def _parse_cells(rows: dict[int, list[str]]) -> np.ndarray:
    """The slow way, which knows empty cells and can say where the trouble is."""
    if not any(cells[-1].strip() for cells in rows.values()):  # every line ends with the separator
        rows = {number: cells[:-1] for number, cells in rows.items()}
    width = len(next(iter(rows.values())))
    values = []
    for number, cells in rows.items():
        values.append([_number(cell, number) for cell in cells])
        require(
            len(cells) == width,
            f"line {number} has {len(cells)} values and the first has {width}; give every row of pixels one line",
        )
    return np.array(values, np.float64)


def _number(cell: str, line: int) -> float:
    word = cell.strip().lower().removeprefix("'")
    try:
        return np.nan if word in _MISSING else _TRUTH[word] if word in _TRUTH else float(word)
    except ValueError:
        raise TorchsarError(
            f"line {line} holds {cell.strip()[:30]!r}, which is not a number; only a title may hold words"
        ) from None
