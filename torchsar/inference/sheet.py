"""Lattices laid out for the sampling kernels."""

import functools
import itertools

import numpy as np

from ..kernels import cluster_sweeps, local_sweeps, sheets
from ..kernels.jit import Threads
from ..kernels.lanes import WIDTH
from ..lattice import NO_LABEL, Offset, offsets
from .schedule import Stage, bond_probability

# A large sheet is cut into bands of this many pixels, for threads to share. A multiple of 4 * WIDTH.
BAND_PIXELS = 2**17
# Up to this `neighbours * beta`, weights fit float32: none overflows, and one that underflows is below exp(-27).
_TABLE_LIMIT = 60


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
        self.columns = self.width + 2 - self.width % 2
        # A vector that starts at any pixel, or at its neighbour, stays inside its own plane of the sheet.
        self.margin = 2 * (2 * WIDTH // self.columns + 3)
        rows = self.count * (self.height + 1)
        shape = rows + rows % 2 + 2 * self.margin, self.columns
        self.labels = np.full(shape, NO_LABEL, labels.dtype)
        self.gaps = np.zeros((self.classes, *shape), np.float32)
        self.counts = np.zeros(self.gaps.shape, np.int32)
        self.lattices(self.labels)[:], self.lattices(self.gaps)[:] = labels, gaps
        self.edges = (self.margin + np.arange(self.count + 1) * (self.height + 1)) * self.columns
        self.cuts = _cuts(self.edges[0], self.edges[-1], BAND_PIXELS)
        self.distances = np.array([y * self.columns + x for y, x in offsets(neighbours)])
        self._split_fields: dict[bool, np.ndarray] = {}

    @staticmethod
    def worth_sharing(pixels: int) -> bool:
        """Whether a sweep over so many pixels lasts long enough to repay waking other threads."""
        return pixels >= 2 * BAND_PIXELS

    def lattices(self, field: np.ndarray) -> np.ndarray:
        """A view `(n, [K,] H, W)` of a field `([K,] rows, columns)`."""
        body = field[..., self.margin : self.margin + self.count * (self.height + 1), : self.width]
        return body.reshape(*field.shape[:-2], self.count, -1, self.width).swapaxes(-3, 0)[..., :-1, :]

    def smooth(self) -> None:
        """Replace the labels by a start that burns in fast."""
        limit = self.neighbours * self.beta
        sheets.smooth(self.labels.ravel(), _flat(self.gaps), self.columns, limit, self.cuts[0], self.cuts[-1])

    def energies(self) -> np.ndarray:
        """The energy of each lattice."""
        return sheets.energies(self.labels.ravel(), _flat(self.gaps), self.distances, self.beta, self.edges)

    def sweep_pixels(self, stage: Stage) -> None:
        """Make a stage of Gibbs or Metropolis sweeps."""
        tabulated = set(stage.temperatures) == {1} and self.neighbours * self.beta <= _TABLE_LIMIT
        field = self._split_field(tabulated)
        labels, counts = np.empty(field.shape[1:], self.labels.dtype), np.zeros(field.shape, np.uint8)
        sheets.split(self.labels, labels)
        around, spans = _planes(*labels.shape[1:], self.margin // 2, offsets(self.neighbours), BAND_PIXELS)
        fixed = labels.ravel(), _flat(field), tabulated, around, self.beta, stage.move == "gibbs", self.seed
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

    def _split_field(self, tabulated: bool) -> np.ndarray:
        """`(K, 4, h, w)`: the planes of the energies `U`, or of `exp(-U)` if tabulated."""
        if tabulated not in self._split_fields:
            field = np.empty((self.classes, 4, len(self.labels) // 2, self.columns // 2), np.float32)
            self.threads.each(lambda k: sheets.split(self.gaps[k], field[k]), range(self.classes))
            if tabulated:
                self.threads.each(sheets.to_evidence, _flat(field))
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


def _flat(field: np.ndarray) -> np.ndarray:
    return field.reshape(len(field), -1)


def _cuts(start: int, stop: int, length: int) -> np.ndarray:
    """The edges of bands that cover a range. The last band reaches past it, to a whole number of vectors."""
    return np.append(np.arange(start, stop, length), stop + (start - stop) % WIDTH)


@functools.lru_cache(8)
def _planes(rows: int, columns: int, margin: int, pairs: tuple[Offset, ...], band: int) -> tuple[np.ndarray, ...]:
    """`around` for `local_sweeps.sweeps`, and its `spans` by colour: those of one colour can be updated at once."""
    size = rows * columns

    def place(y: int, x: int) -> int:
        return (y % 2 * 2 + x % 2) * size + y // 2 * columns + x // 2

    around = [
        [place(row + sign * y, column + sign * x) - place(row, column) for y, x in pairs for sign in (1, -1)]
        for row, column in itertools.product((0, 1), repeat=2)
    ]
    bands = list(itertools.pairwise(_cuts(margin * columns, size - margin * columns, band // 4)))
    spans = [
        [(plane, plane * size + start, plane * size + stop) for start, stop in bands for plane in colour]
        for colour in (((0, 3), (1, 2)) if len(pairs) == 2 else ((0,), (3,), (1,), (2,)))
    ]
    return np.array(around), np.array(spans)
