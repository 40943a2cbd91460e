"""Cutting a scene into tiles: each is read with padding, and only its centre is kept."""

from dataclasses import dataclass

Window = tuple[slice, slice]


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
        rows, columns = (
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.centre, self.padded, strict=True)
        )
        return rows, columns

    def every(self, step: int) -> tuple[Window, Window]:
        """The scene's every `step`-th pixels that lie in the centre: where in the centre, and where among them all."""
        inside = [slice(-span.start % step, None, step) for span in self.centre]
        among = [slice(-(-span.start // step), -(-span.stop // step)) for span in self.centre]
        return (inside[0], inside[1]), (among[0], among[1])


def plan_tiles(shape: tuple[int, int], size: int, reach: int, stride: int = 1) -> list[Tile]:
    """Tiles of `size` pixels that cover a scene, each padded by at least `reach`.

    A padded window lies a multiple of `stride` from each of the scene's four edges, so that a model's pooled
    blocks fall where they would in the whole scene, whichever way the model turns it.
    """

    def spans(length: int) -> list[tuple[slice, slice]]:
        found = []
        for start in range(0, length, size):
            stop = min(start + size, length)
            # A sliver at the far edge gets a window as large as any other.
            before = max(min(start, length - size) - reach, 0) // stride * stride
            after = max(length - stop - reach, 0) // stride * stride
            found.append((slice(start, stop), slice(before, length - after)))
        return found

    grid = [(rows, columns) for rows in spans(shape[0]) for columns in spans(shape[1])]
    return [Tile(index, (r[0], c[0]), (r[1], c[1])) for index, (r, c) in enumerate(grid)]
