"""Tidying a labelling after the solver."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from ..component import Component
from ..errors import require, require_count
from ..lattice import NO_LABEL, window_max
from ..legend import VEHICLE

# Views of an image after each quarter turn, as `np.rot90` gives them in many times the time.
_TURNS = (lambda x: x, lambda x: x.T[::-1], lambda x: x[::-1, ::-1], lambda x: x.T[:, ::-1])


class Cleanup(Component):
    """Maps labels `(B, H, W)` to tidier labels. It leaves -1 (no data) alone.

    Attributes:
        reach: How far one label can affect another; None if that is the whole image.
        max_border_error: The most `Likelihood.border_error` that its rules still hold for.
    """

    reach: int | None = None
    max_border_error = float("inf")


class LargestRegions(Cleanup):
    """Keeps one connected region of each of some classes, as a chip has one target and one shadow.

    Args:
        keep: The classes that form one region each.
        background: The class that their other regions get.
    """

    def __init__(self, keep: Sequence[int] = (1, 2), background: int = 0) -> None:
        super().__init__()
        require(isinstance(keep, Sequence), f"keep must be a list of classes, not {keep!r}")
        for label in (*keep, background):
            require_count("a class", label, 0)
        self.keep, self.background = tuple(keep), background

    def forward(self, labels: Tensor) -> Tensor:
        tidied = labels.cpu().numpy().copy()
        for image in tidied:
            for label in self.keep:
                mask = image == label
                image[mask & ~_largest(mask)] = self.background
        return torch.from_numpy(tidied).to(labels.device)


class CastShadow(Cleanup):
    """Keeps the largest target, and the shadow that it casts. Other dark ground becomes background.

    A shadow starts at its target and is no wider than it. Of the four directions that it could point in, the one
    with the most shadow is taken, so the look direction need not be known. Classes are those of `VEHICLE`.

    Args:
        margin: How many pixels wider than the target a shadow may be on each side.
        gap: How many pixels may lie between the two.
    """

    def __init__(self, margin: int = 0, gap: int = 12) -> None:
        super().__init__()
        require_count("margin", margin, 0)
        require_count("gap", gap, 0)
        self.margin, self.gap, self.max_border_error = margin, gap, gap

    def forward(self, labels: Tensor) -> Tensor:
        background, target, shadow = VEHICLE.values
        tidied = labels.cpu().numpy().copy()
        for image in tidied:
            bright, dark = image == target, image == shadow
            vehicle = _largest(bright)
            if vehicle.any():
                cast = max((self._behind(vehicle, dark, turn) for turn in _TURNS), key=np.count_nonzero)
            else:
                cast = _largest(dark)
            image[(bright & ~vehicle) | (dark & ~cast)] = background
        return torch.from_numpy(tidied).to(labels.device)

    def _behind(self, vehicle: np.ndarray, dark: np.ndarray, turn: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The largest dark region that, after a `turn`, lies straight above the vehicle and begins within `gap`."""
        cast, vehicle, dark = np.zeros(dark.shape, bool), turn(vehicle), turn(dark)
        rows, columns = np.flatnonzero(vehicle.any(1)), np.flatnonzero(vehicle.any(0))
        strip = slice(rows[-1] + 1), slice(max(columns[0] - self.margin, 0), columns[-1] + self.margin + 1)
        turn(cast)[strip] = _largest(dark[strip], slice(max(rows[0] - self.gap - 1, 0), None))
        return cast


class WholeTargets(Cleanup):
    """Joins the parts of each target, and keeps the shadows that begin at one. Classes are those of `VEHICLE`.

    Args:
        join: Parts with at most this many pixels between them become one, by a closing or else a line.
        gap: How many pixels may lie between a target and its shadow.
    """

    def __init__(self, join: int = 8, gap: int = 20) -> None:
        super().__init__()
        require_count("join", join, 0)
        require_count("gap", gap, 0)
        self.join, self.gap, self.reach = join, gap, 2 * join + gap + 2

    def forward(self, labels: Tensor) -> Tensor:
        background, target, shadow = VEHICLE.values
        radius, (height, width) = self.join // 2, labels.shape[-2:]
        grown = window_max(functional.pad(labels == target, [radius] * 4), radius)
        whole = ~window_max(~grown, radius)[..., radius : radius + height, radius : radius + width]
        parts = whole.cpu().numpy()
        for own, near in zip(parts, window_max(whole, radius).cpu().numpy() if radius else (), strict=False):
            for box in ndimage.find_objects(ndimage.label(near, np.ones((3, 3)))[0]) if own.any() else ():
                _bridge(own[box], self.join)
        whole = torch.from_numpy(parts).to(labels.device) & (labels != NO_LABEL)
        dark = (labels == shadow) & ~whole
        stray, starts = dark.cpu().numpy(), (dark & window_max(whole, self.gap + 1)).cpu().numpy()
        for regions, start in zip(stray, starts, strict=True):
            if start.any():
                numbers, count = ndimage.label(regions, np.ones((3, 3)))
                regions[regions] = np.bincount(numbers[start], minlength=count + 1)[numbers[regions]] == 0
        return labels.masked_fill(torch.from_numpy(stray).to(labels.device), background).masked_fill_(whole, target)


def _bridge(mask: np.ndarray, gap: int) -> None:
    """Draw the shortest line between regions that are at most `gap` apart. A closing misses those that meet askew."""
    regions, count = ndimage.label(mask, np.ones((3, 3)))
    if count < 2:
        return
    nearest = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    pairs = (nearest[:, 1:], nearest[:, :-1]), (nearest[:, :, 1:], nearest[:, :, :-1])
    ends = np.concatenate([np.stack([a, b])[..., regions[*a] != regions[*b]] for a, b in pairs], -1)
    lengths, owners = np.hypot(*(ends[0] - ends[1])), np.sort([regions[*end] for end in ends], 0)
    order = lengths.argsort(kind="stable")[: np.count_nonzero(lengths <= gap + 1)]
    shortest = order[np.unique(owners[:, order], axis=1, return_index=True)[1]]
    first, last = ends[..., shortest]
    mask[*np.linspace(first, last, gap + 2, axis=1).round().astype(int)] = True


def _largest(mask: np.ndarray, reaching: slice = slice(None)) -> np.ndarray:
    """A mask's largest connected region, among those with a pixel in the rows `reaching`."""
    if not mask[reaching].any():
        return np.zeros(mask.shape, bool)
    regions, count = ndimage.label(mask, np.ones((3, 3)))
    if count == 1:
        return mask
    sizes, reached = (np.bincount(regions[rows][mask[rows]], minlength=count + 1) for rows in (slice(None), reaching))
    return regions == (sizes * (reached > 0)).argmax()
