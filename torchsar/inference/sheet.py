"""Lattices laid out for the sampling kernels, with the arrays that those work in."""

import functools
import itertools

import numpy as np
import torch

from ..kernels import cluster_sweeps, local_sweeps
from ..kernels.jit import Threads
from ..kernels.random import stream
from ..lattice import NO_LABEL, Offset, offsets
from . import tensor_chains
from .schedule import Stage

# A large sheet is cut into bands of this many pixels, for threads to share.
BAND_PIXELS = 2**17


class Sheet:
    """Lattices stacked into one image. Margins of no data part them, so that no kernel has to look for a border."""

    def __init__(
        self, labels: np.ndarray, gaps: np.ndarray, beta: float, neighbours: int, seed: int, threads: Threads
    ) -> None:
        self.count, self.height, self.width = labels.shape
        self.beta, self.offsets, self.seed, self.threads = beta, offsets(neighbours), seed, threads
        self.classes, self.sweeps = gaps.shape[-3], 0
        rows, columns = self.count * (self.height + 1) + 6, self.width + 2
        self.shape = rows + rows % 2, columns + columns % 2
        self.labels = np.full(self.shape, NO_LABEL, labels.dtype)
        self.gaps = np.zeros((self.classes, *self.shape), np.float32)
        self.counts = np.zeros(self.gaps.shape, np.int32)
        self.lattices(self.labels)[:], self.lattices(self.gaps)[:] = labels, gaps
        self.edges = (2 + np.arange(self.count + 1) * (self.height + 1)) * self.shape[1]
        self.distances = np.array([y * self.shape[1] + x for y, x in self.offsets])

    def lattices(self, field: np.ndarray) -> np.ndarray:
        """A view `(lattices, [K,] H, W)` of a field `([K,] rows, columns)`."""
        body = field[..., 2 : 2 + self.count * (self.height + 1), 2 : 2 + self.width]
        return np.moveaxis(body.reshape(*field.shape[:-2], self.count, -1, self.width), -3, 0)[..., :-1, :]

    def energies(self) -> np.ndarray:
        """The energy of each lattice."""
        return local_sweeps.energies(self.labels.ravel(), _flat(self.gaps), self.distances, self.beta, self.edges)

    def local_sweeps(self, stage: Stage) -> None:
        """Make a stage of Gibbs or Metropolis sweeps."""
        labels, gaps, around, spans = self._planes
        counts = np.zeros(gaps.shape, np.uint8)
        local_sweeps.split(self.labels, labels)
        arrays = labels.ravel(), _flat(gaps), _flat(counts)

        def update(spans: np.ndarray, temperatures: np.ndarray, first: int) -> None:
            settings = np.float32(self.beta), temperatures, self.seed, first, stage.move == "gibbs", stage.counted
            local_sweeps.sweeps(*arrays, spans, around, *settings)

        if self.threads.count == 1:
            update(spans.reshape(-1, 3), np.array(stage.temperatures), self.sweeps)
        else:
            for (sweep, temperature), colour in itertools.product(enumerate(stage.temperatures, self.sweeps), spans):
                task = functools.partial(update, temperatures=np.array([temperature]), first=sweep)
                self.threads.each(task, np.array_split(colour, self.threads.count))
        self.sweeps += len(stage.temperatures)
        local_sweeps.merge(labels, self.labels, False)
        for k in range(self.classes if stage.counted else 0):
            local_sweeps.merge(counts[k], self.counts[k], True)

    @functools.cached_property
    def _planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Room for split labels, the split gaps, the distances to neighbours, and the spans of each colour."""
        labels = np.empty((4, self.shape[0] // 2, self.shape[1] // 2), self.labels.dtype)
        gaps = np.empty((self.classes, *labels.shape), np.float32)
        for k in range(self.classes):
            local_sweeps.split(self.gaps[k], gaps[k])
        return labels, gaps, *_plane_layout(*labels.shape[1:], self.offsets, BAND_PIXELS)

    def cluster_sweeps(self, stage: Stage) -> None:
        """Make a stage of Swendsen-Wang sweeps."""
        beta = torch.tensor(self.beta / np.array(stage.temperatures))
        for temperature, probability in zip(
            stage.temperatures, tensor_chains.bond_probability(beta).numpy(), strict=True
        ):
            self._cluster_sweep(temperature, np.float32(probability), stage.counted)

    def _cluster_sweep(self, temperature: float, probability: np.float32, counted: bool) -> None:
        labels, gaps, key = self.labels.ravel(), _flat(self.gaps), stream(self.seed, self.sweeps)
        cuts, choice, bonds, cluster, parent, totals = self._clusters
        bands, ends = range(len(cuts) - 1), cuts[:-1].copy()

        def find(band: int) -> None:
            ends[band] = cluster_sweeps.find_clusters(
                labels,
                gaps,
                self.distances,
                probability,
                key,
                cuts[band],
                cuts[band + 1],
                bonds,
                cluster,
                parent,
                totals,
            )

        def choose(band: int) -> None:
            cluster_sweeps.choose(totals, temperature, key, cuts[band], ends[band], choice)

        def paint(band: int) -> None:
            cluster_sweeps.paint(labels, cluster, parent, choice, cuts[band], cuts[band + 1])
            if counted:
                local_sweeps.count(labels, _flat(self.counts), cuts[band], cuts[band + 1])

        self.threads.each(find, bands)
        if len(bands) > 1:
            cluster_sweeps.stitch(self.distances, cuts, bonds, cluster, parent, totals)
        self.threads.each(choose, bands)
        self.threads.each(paint, bands)
        self.sweeps += 1

    @functools.cached_property
    def _clusters(self) -> tuple[np.ndarray, ...]:
        """The cuts between bands, and room for what the cluster kernels set."""
        size, (start, stop) = self.labels.size, self.edges[[0, -1]]
        return (
            np.append(np.arange(start, stop, BAND_PIXELS), stop),
            np.empty(size, self.labels.dtype),
            np.empty((len(self.distances), size), np.uint8),
            np.empty(size, np.uint32),
            np.empty(size, np.uint32),
            np.empty((self.classes, size)),
        )


def _flat(field: np.ndarray) -> np.ndarray:
    return field.reshape(len(field), -1)


@functools.lru_cache(8)
def _plane_layout(rows: int, columns: int, pairs: tuple[Offset, ...], band: int) -> tuple[np.ndarray, np.ndarray]:
    """`around` for `local_sweeps.sweeps`, and its `spans` by colour: those of one colour can be updated at once."""
    size = rows * columns

    def place(y: int, x: int) -> int:
        return (y % 2 * 2 + x % 2) * size + y // 2 * columns + x // 2

    around = [
        [place(row + sign * y, column + sign * x) - place(row, column) for y, x in pairs for sign in (1, -1)]
        for row, column in itertools.product((0, 1), repeat=2)
    ]
    cuts = [*range(columns + 1, size - columns - 1, band // 4), size - columns - 1]
    spans = [
        [
            (plane, plane * size + start, plane * size + stop)
            for start, stop in itertools.pairwise(cuts)
            for plane in colour
        ]
        for colour in (((0, 3), (1, 2)) if len(pairs) == 2 else ((0,), (3,), (1,), (2,)))
    ]
    return np.array(around), np.array(spans)
