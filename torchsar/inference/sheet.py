"""Lattices laid out for the sampling kernels."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ..kernels import cluster_sweeps, local_sweeps, sheets, short_run
from ..kernels.jit import Threads
from ..kernels.lanes import WIDTH
from ..kernels.random import stream
from ..lattice import NO_LABEL, offsets
from .schedule import LONGEST_STAGE, Move, Schedule, Stage, bond_probability, fits_float32

# A large sheet is cut into bands of this many pixels, for threads to share. A multiple of 4 * WIDTH.
BAND_PIXELS = 2**17


class Sheet:
    """Lattices `(n, H, W)` stacked into one image, with their energies `([n,] K, H, W)`.

    Margins of no data part and surround them, so that no kernel has to look for a border.
    """

    def __init__(
        self, labels: np.ndarray, gaps: np.ndarray, beta: float, neighbours: int, seed: int, threads: Threads
    ) -> None:
        self.count, self.height, self.width = labels.shape
        self.beta, self.neighbours, self.seed, self.threads = beta, neighbours, seed, threads
        self.classes, self.sweeps = gaps.shape[-3], 0
        self.layout = _layout(labels.shape, neighbours, BAND_PIXELS)
        shape, self.columns, self.cuts = self.layout[:2], self.layout.columns, self.layout.cuts
        self.labels = np.full(shape, NO_LABEL, labels.dtype)
        self.gaps = np.zeros((self.classes, *shape), np.float32)
        self.counts = np.zeros(self.gaps.shape, np.int32)
        self.lattices(self.labels)[:] = labels
        threads.each(lambda k: np.copyto(self.lattices(self.gaps[k]), gaps[..., k, :, :]), range(self.classes))
        self.distances = np.array([y * self.columns + x for y, x in offsets(neighbours)])
        self._split_fields: dict[bool, np.ndarray] = {}

    @staticmethod
    def worth_sharing(pixels: int, moves: tuple[Move, ...]) -> bool:
        """Whether a sweep over so many pixels lasts long enough to repay waking other threads."""
        return pixels >= (2 if "cluster" in moves else 8) * BAND_PIXELS

    def lattices(self, field: np.ndarray) -> np.ndarray:
        """A view `(n, [K,] H, W)` of a field `([K,] rows, columns)`."""
        top, bottom = self.layout.edges[[0, -1]] // self.columns
        body = field[..., top:bottom, : self.width]
        return body.reshape(*field.shape[:-2], self.count, -1, self.width).swapaxes(-3, 0)[..., :-1, :]

    def smooth(self) -> None:
        """Replace the labels by a start that burns in fast."""
        fixed = self.labels.ravel(), _flat(self.gaps), self.columns, self.neighbours * self.beta
        self.threads.each(lambda band: sheets.smooth(*fixed, *band), itertools.pairwise(self.cuts))

    def energies(self) -> np.ndarray:
        """The energy of each lattice."""
        return sheets.energies(self.labels.ravel(), _flat(self.gaps), self.distances, self.beta, self.layout.edges)

    def sweep_pixels(self, stage: Stage) -> None:
        """Make a stage of Gibbs or Metropolis sweeps."""
        tabulated = fits_float32(self.neighbours * self.beta, stage.temperatures)
        around, spans = self.layout.around, self.layout.spans
        field = self._split_field(tabulated, spans.reshape(-1, 3))
        labels, counts = np.empty(field.shape[1:], self.labels.dtype), np.zeros(field.shape, np.uint8)
        sheets.split(self.labels, labels)
        powers = _powers(self.beta) if tabulated else None
        fixed = labels.ravel(), _flat(field), powers, around, self.beta, *_seeds(self.seed, stage.move)
        sweeps = functools.partial(local_sweeps.sweeps, *fixed, _flat(counts), stage.counted)
        if self.threads.count == 1:
            sweeps(self.sweeps, np.array(stage.temperatures), spans.reshape(-1, 3))
        else:
            for (sweep, temperature), colour in itertools.product(enumerate(stage.temperatures, self.sweeps), spans):
                shares = np.array_split(colour, self.threads.count)
                self.threads.each(functools.partial(sweeps, sweep, np.array([temperature])), shares)
        self.sweeps += len(stage.temperatures)
        sheets.merge(labels, self.labels, False)
        if stage.counted:
            self.threads.each(lambda k: sheets.merge(counts[k], self.counts[k], True), range(self.classes))

    def _split_field(self, tabulated: bool, spans: np.ndarray) -> np.ndarray:
        """`(K, 4, h, w)`: the planes of the energies `U`, or of `exp(-U)` if tabulated."""
        if tabulated not in self._split_fields:
            field = np.empty((self.classes, 4, len(self.labels) // 2, self.columns // 2), np.float32)
            self.threads.each(lambda k: sheets.split(self.gaps[k], field[k]), range(self.classes))
            self.threads.each(functools.partial(local_sweeps.arrange, spans, tabulated), _flat(field))
            self._split_fields[tabulated] = field
        return self._split_fields[tabulated]

    def sweep_clusters(self, stage: Stage) -> None:
        """Make a stage of Swendsen-Wang sweeps."""
        temperatures = np.array(stage.temperatures)
        probabilities = np.array([bond_probability(self.beta / value) for value in stage.temperatures])
        ends = self.cuts[:-1].copy()
        fixed = self.labels.ravel(), self._workspace, self.cuts, ends, self.seed, _flat(self.counts), stage.counted
        sweeps = functools.partial(cluster_sweeps.sweeps, *fixed)
        if self.threads.count == 1:
            sweeps(self.sweeps, temperatures, probabilities, cluster_sweeps.EVERY, cluster_sweeps.EVERY)
        else:
            for n, step in itertools.product(range(len(temperatures)), cluster_sweeps.STEPS):
                task = functools.partial(
                    sweeps, self.sweeps + n, temperatures[n : n + 1], probabilities[n : n + 1], step
                )
                self.threads.each(task, [0] if step == cluster_sweeps.STITCH else range(len(ends)))
        self.sweeps += len(temperatures)

    @functools.cached_property
    def _workspace(self) -> cluster_sweeps.Workspace:
        return cluster_sweeps.workspace(_flat(self.gaps), self.distances, self.labels.dtype)


def short_runs(schedule: Schedule, pixels: int, beta: float, neighbours: int) -> Callable[..., None] | None:
    """`short_run.run` as a function of the seed and its arrays, if it suits such a schedule and lattice."""
    move, *others = schedule.moves
    plain = not (others or move == "cluster" or schedule.trace) and schedule.sweeps <= LONGEST_STAGE
    if not (plain and pixels <= BAND_PIXELS and fits_float32(neighbours * beta, list(schedule.temperatures))):
        return None
    limit, powers = neighbours * beta if schedule.smooth else -1.0, _powers(beta)

    def run(seed: int, labels: np.ndarray, *arrays: np.ndarray) -> None:
        fixed = _layout(labels.shape, neighbours, BAND_PIXELS), limit, powers, *_seeds(seed, move)
        short_run.run(labels, *arrays, *fixed, schedule.sweeps, schedule.burn_in)

    return run


def _powers(beta: float) -> np.ndarray:
    return np.exp(beta * np.arange(8)).clip(max=1e38).astype(np.float32)


def _seeds(seed: int, move: Move) -> tuple[int, int | None]:
    return seed, stream(seed, -1) if move == "metropolis" else None


def _flat(field: np.ndarray) -> np.ndarray:
    return field.reshape(len(field), -1)


def _cuts(start: int, stop: int, length: int) -> np.ndarray:
    """The edges of bands that cover a range. The last band reaches past it, to a whole number of vectors."""
    return np.append(np.arange(start, stop, length), stop + (start - stop) % WIDTH)


@functools.lru_cache(8)
def _layout(shape: tuple[int, int, int], neighbours: int, band: int) -> sheets.Layout:
    count, height, width = shape
    columns, body = width + 2 - width % 2, count * (height + 1)
    # A vector that starts at any pixel, or at its neighbour, stays inside its own plane of the sheet.
    margin = 2 * (2 * WIDTH // columns + 3)
    rows, edges = body + body % 2 + 2 * margin, (margin + np.arange(count + 1) * (height + 1)) * columns
    planes = _planes(rows // 2, columns // 2, margin // 2, neighbours, band)
    return sheets.Layout(rows, columns, edges, _cuts(edges[0], edges[-1], band), *planes)


def _planes(rows: int, columns: int, margin: int, neighbours: int, band: int) -> tuple[np.ndarray, np.ndarray]:
    """The `around` and `spans` of four planes of this size."""
    size, pairs = rows * columns, offsets(neighbours)

    def place(y: int, x: int) -> int:
        return (y % 2 * 2 + x % 2) * size + y // 2 * columns + x // 2

    around = [
        [place(row + sign * y, column + sign * x) - place(row, column) for y, x in pairs for sign in (1, -1)]
        for row, column in itertools.product((0, 1), repeat=2)
    ]
    bands = list(itertools.pairwise(_cuts(margin * columns, size - margin * columns, band // 4)))
    spans = [
        [(plane, plane * size + start, plane * size + stop) for start, stop in bands for plane in colour]
        for colour in (((0, 3), (1, 2)) if neighbours == 4 else ((0,), (3,), (1,), (2,)))
    ]
    return np.array(around), np.array(spans)
