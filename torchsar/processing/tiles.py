"""Cutting a scene into tiles: each is read with padding, and only its centre is kept."""

from dataclasses import dataclass
from itertools import product

from ..strips import Strip, Window, strips


@dataclass(frozen=True)
class Tile:
    """One tile.

    Attributes:
        index: Its place in reading order.
        centre: The part of the scene that it is responsible for.
        padded: The part of the scene that is read for it.
    """

    index: int
    centre: Window
    padded: Window

    @property
    def crop(self) -> Window:
        """The centre, relative to the padded window."""
        rows, columns = map(Strip, self.centre, self.padded)
        return rows.crop, columns.crop

    def every(self, step: int) -> tuple[Window, Window]:
        """The scene's every `step`-th pixels that lie in the centre: where in the centre, and where among them all."""
        inside = [slice(-span.start % step, None, step) for span in self.centre]
        among = [slice(-(-span.start // step), -(-span.stop // step)) for span in self.centre]
        return (inside[0], inside[1]), (among[0], among[1])


def plan_tiles(shape: tuple[int, int], size: int, reach: int, stride: int = 1) -> list[Tile]:
    """Tiles of `size` pixels that cover a scene, padded as `strips` are. Slivers get windows as large as any other."""
    grid = product(*(strips(length, size, reach, stride, least=size) for length in shape))
    return [Tile(index, (r.own, c.own), (r.padded, c.padded)) for index, (r, c) in enumerate(grid)]
