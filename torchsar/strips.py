"""Cutting an image into strips that are worked on one by one: for the cache, for threads, or to bound memory."""

from typing import NamedTuple

Window = tuple[slice, slice]  # rows and columns


class Strip(NamedTuple):
    """The rows, or columns, that a strip is responsible for, and those that are read for it."""

    own: slice
    padded: slice

    @property
    def crop(self) -> slice:
        """Its own rows among the padded ones."""
        return slice(self.own.start - self.padded.start, self.own.stop - self.padded.start)


def strips(length: int, size: int, reach: int = 0, stride: int = 1, least: int = 0) -> list[Strip]:
    """Strips of `size` rows that cover `length`, each padded by at least `reach` where the image goes on.

    Padded rows begin and end a multiple of `stride` from the image's ends, so that a model's pooled blocks fall where
    they would in the whole image, whichever way the model turns it. A last sliver is read as if it had `least` rows.
    """
    found = []
    for start in range(0, length, size):
        stop = min(start + size, length)
        before = max(min(start, length - least) - reach, 0) // stride * stride
        after = max(length - stop - reach, 0) // stride * stride
        found.append(Strip(slice(start, stop), slice(before, length - after)))
    return found
