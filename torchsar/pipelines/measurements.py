"""The size, place and direction of a chip's target and shadow."""

import math

import numpy as np
from torch import Tensor

from ..errors import require
from ..legend import VEHICLE, Legend
from ..objects.moments import rectangle

_PARTS = ("target", "shadow")
_QUANTITIES = ("area", "row", "column", "orientation", "length", "width")


def measure(labels: Tensor | np.ndarray, legend: Legend = VEHICLE) -> dict[str, float]:
    """Measure the classes named `target` and `shadow` in class indices `(H, W)`. Other classes are left out.

    Returns:
        For each of the two, in pixels: `<class>_area`; `_row` and `_column` of the centre; `_length` and
        `_width` of the rectangle that has the same second moments; and the `_orientation` of its length, in
        degrees from 0 up to 180, anticlockwise from the picture's horizontal. A class with no pixels has an
        area of 0, and NaN for the rest.
    """
    labels = labels.cpu().numpy() if isinstance(labels, Tensor) else np.asarray(labels)
    require(labels.ndim == 2, f"measure takes the labels of one image, (H, W), not {labels.shape}")
    return {
        f"{part}_{quantity}": value
        for part in _PARTS
        if part in legend.names
        for quantity, value in zip(_QUANTITIES, _shape(labels == legend.names.index(part)), strict=True)
    }


def _shape(mask: np.ndarray) -> list[float]:
    points = np.array(np.divmod(np.flatnonzero(mask), mask.shape[1]), dtype=float)  # far faster than `nonzero`
    if not points.size:
        return [0.0] + [math.nan] * (len(_QUANTITIES) - 1)
    (length,), (width,), (angle,) = rectangle(np.cov(points[::-1], bias=True)[None])
    return [float(value) for value in (points.shape[1], *points.mean(1), angle, length, width)]
