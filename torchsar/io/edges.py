"""Masks whose edges were blurred by JPEG or by resizing, brought back to their classes."""

import numpy as np
from scipy import ndimage

from ..errors import require

_RIPPLE = 16  # JPEG moves a flat area by less than this, and classes that survive blurring differ by more
_REACH, _MOST_CLASSES = 8, 32


def sharpened(picture: np.ndarray, lossy: bool) -> np.ndarray | None:
    """8-bit `(C, H, W)` with each pixel at the nearest class around it; None if its edges are not blurred.

    The classes are the colours that fill areas. Any others must lie on slopes, unlike those of small or thin classes.
    """
    codes = np.tensordot(256 ** np.arange(len(picture), dtype=np.int32), picture, 1)
    present = np.unique(codes[np.diff(codes, prepend=-1) != 0])
    if len(present) <= (1 if lossy else 4):
        return None
    if lossy:
        require(
            picture.max() > 2 * _RIPPLE, "JPEG has blurred its small class numbers beyond repair; save labels as PNG"
        )
    elif picture.max() <= 2 * _RIPPLE:
        return None  # classes or objects that are numbered
    side = (1, 5, 5)
    low, high = ndimage.minimum_filter(picture, side), ndimage.maximum_filter(picture, side)
    flat = (high - low).max(0) <= (_RIPPLE // 2 if lossy else 0)
    classes = _classes(picture, flat, lossy)
    if flat.mean() < 0.2 or len(classes) > _MOST_CLASSES or (not lossy and len(present) < len(classes) + 3):
        return None
    distances = [np.abs(picture.astype(np.int16) - colour[:, None, None]).max(0) for colour in classes]
    between = np.min(distances, 0) > _RIPPLE // 2
    sloping = ((low < picture) & (picture < high)).any(0)
    if not lossy and sloping[between].sum() <= 0.6 * between.sum():
        return None
    # An edge between black and white passes through grey, which is that class only where grey fills an area.
    for colour, distance in zip(classes, distances, strict=True):
        if len(classes) > 2 and not np.isin(colour, (0, 255)).all():
            distance[~ndimage.maximum_filter(flat & (distance <= _RIPPLE), 2 * _REACH + 1) & ~flat] += 256
    return classes[np.argmin(distances, 0)].transpose(2, 0, 1).astype(np.uint8)


def _classes(picture: np.ndarray, flat: np.ndarray, lossy: bool) -> np.ndarray:
    """The colours `(K, C)` of the flat areas, and the extremes of a grey mask, whose objects may all be small."""
    inside = picture[:, flat]
    colours, counts = np.unique(inside[:, :: inside.shape[1] // 2**18 + 1].T, axis=0, return_counts=True)
    found = list(colours[np.argsort(-counts)].astype(np.int16))
    if len(picture) == 1:
        top = int(picture.max())
        found += [np.array([0 if picture.min() < 128 else picture.min()]), np.array([255 if top > 140 else top])]
    classes: list[np.ndarray] = []
    for index, colour in enumerate(found):
        if len(classes) > _MOST_CLASSES:
            break
        extreme = index >= len(colours)  # ringing overshoots a class
        if lossy:
            colour = np.where(colour < _RIPPLE, 0, np.where(colour > 255 - _RIPPLE, 255, colour))
        apart = 2 * _RIPPLE if extreme else _RIPPLE if lossy else 0
        overshoot = extreme and classes and abs(int(picture.max()) - max(c[0] for c in classes)) <= apart and colour[0]
        if not overshoot and all(np.abs(colour - known).max() > apart for known in classes):
            classes.append(colour)
    return np.array(classes, np.int16)
