"""Masks whose edges were blurred by JPEG or by resizing, brought back to their classes."""

import math
from dataclasses import replace

import numpy as np

from ..errors import require, warn
from .raster import Raster

PICTURES = ("PNG", "JPEG", "BMP", "GIF", "PGM", "GeoTIFF")

RIPPLE = 16
"""JPEG moves a flat area by less than this, and classes that survive blurring differ by more."""

_BEYOND_REPAIR = "JPEG has blurred its small class numbers beyond repair; save labels as PNG"
_LARGEST, _PART = 2**24, 512
_REACH, _MOST_CLASSES = 8, 32


def without_blur(raster: Raster) -> Raster:
    """Labels with each pixel at the nearest class around it, if their edges are blurred."""
    picture = raster.format in PICTURES and raster.dtype == np.uint8 and raster.bands < 4
    shares = raster.dtype.kind == "f" and raster.bands == 1
    if not (picture or shares) or raster.legend or raster.palette or math.prod(raster.shape) > _LARGEST:
        return raster
    stored, lossy = raster.read(), raster.format == "JPEG"
    values, classes = np.asarray(stored), []
    if shares:
        known = values[np.isfinite(values) & (values != raster.nodata)]
        blurred = len(known) and 0 < (known != known.round()).mean() < 0.3 and -0.3 < known.min() <= known.max() < 1.3
        if not blurred or len(np.unique(known)) <= 4:
            return raster
        sharp = values.round()
    else:
        spread = np.ptp(values, axis=0)
        values = values[:1] if spread.max() <= 4 * lossy else values
        if (found := _sharpened(values, lossy, exacting=raster.georeferencing is not None)) is None:
            return raster
        sharp, classes = found[0][found[1]].transpose(2, 0, 1).astype(np.uint8), found[0].tolist()
    cause = "JPEG" if lossy else "resizing or compression"
    warn(f"the labels' edges are blurred by {cause}, so each pixel took the nearest class; tiny objects may be lost")
    kept = np.ma.masked_array(sharp, np.ma.getmaskarray(stored)[: len(sharp)])
    return replace(raster, bands=len(kept), fetch=lambda bands, *window: kept[list(bands), *window], classes=classes)


def _sharpened(picture: np.ndarray, lossy: bool, exacting: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The classes `(K, C)` of 8-bit `(C, H, W)`, and each pixel's; None if its edges are not blurred.

    The classes are the colours that fill areas. Any others must lie on slopes or ripple, unlike those of small or thin
    classes. A map's narrow belts are slopes too, so there they must be many, if `exacting`, and no round numbers.
    """
    changes = np.concatenate([np.ones_like(picture[0, :, :1], bool), np.diff(picture).any(0)], 1)
    colours = np.unique(256 ** np.arange(len(picture)) @ picture[:, changes])
    present, numbered = len(colours), len(picture) == 1 and ((colours > 2 * RIPPLE) & (colours < 255)).sum() < 2
    if present <= (1 if lossy else 17 if exacting else 4):
        return None
    if not lossy and (numbered or not (picture[:, changes] % 5).any() or _sharp_in_part(picture, changes, exacting)):
        return None
    require(picture.max() > 2 * RIPPLE, _BEYOND_REPAIR)
    from scipy import ndimage

    picture = picture.astype(np.int16)
    low, high = (extreme(picture, (1, 5, 5)) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    slope, flat = np.minimum(picture - low, high - picture).max(0), (high - low).max(0) <= RIPPLE // 2 * lossy
    # An object that is too small for a flat area still has a level middle, which lies on no slope.
    level = ndimage.morphological_gradient(picture, (1, 3, 3)).max(0) <= 3 * RIPPLE * lossy
    cores = level & ~flat & (slope <= 2 * RIPPLE * lossy)
    classes = _classes(picture, flat, cores, lossy)
    if flat.mean() < 0.2 or len(classes) > _MOST_CLASSES:
        return None
    if lossy and len(picture) == 1:  # several numbers that each fill much of it would become one class
        require((np.bincount(picture[0][flat]) > flat.sum() / 25).sum() <= len(classes) + 1, _BEYOND_REPAIR)
    distances = [np.abs(picture - colour[:, None, None]).max(0) for colour in classes]
    if not lossy:
        nearest = np.min(distances, 0)
        strays, between = nearest > 0, nearest > RIPPLE // 2
        ripples = strays.sum() > changes.sum() / 2 and (nearest[strays] <= RIPPLE).mean() > 0.75
        if ripples and not exacting and present > 12 and strays.sum() > 100 and changes[strays].mean() > 0.6:
            return _sharpened(picture.astype(np.uint8), True, exacting)  # it was a JPEG once
        if present < len(classes) + (16 if exacting else 3) or (slope[between] > 0).sum() <= 0.6 * between.sum():
            return None
    # An edge between black and white passes through grey, which is that class only where grey fills an area.
    for colour, distance in zip(classes, distances, strict=True):
        if len(classes) > 2 and not np.isin(colour, (0, 255)).all():
            filled = (flat & (distance <= RIPPLE)) | (cores & (distance <= 2 * RIPPLE))
            distance[~ndimage.maximum_filter(filled, 2 * _REACH + 1) & ~flat] += 256
    return classes, np.argmin(distances, 0)


def _sharp_in_part(picture: np.ndarray, changes: np.ndarray, exacting: bool) -> bool:
    """Whether a large picture is sharp where it has the most edges, which spares the search in all of it."""
    if changes.size <= 4 * _PART**2:
        return False
    top, left = (max(int(changes.sum(axis).argmax()) - _PART // 2, 0) for axis in (1, 0))
    part = np.s_[top : top + _PART, left : left + _PART]
    return bool(changes[part].sum() > 2 * _PART) and _sharpened(picture[:, *part], False, exacting) is None


def _classes(picture: np.ndarray, flat: np.ndarray, cores: np.ndarray, lossy: bool) -> np.ndarray:
    """The colours `(K, C)` of the flat areas, and then those of small objects that are unlike them."""
    classes: list[np.ndarray] = []
    for where, apart, fewest in ((flat, RIPPLE * lossy, 1), (cores, 3 * RIPPLE, 6 if lossy else 1)):
        rest = picture[:, where].T
        rest = rest[:: len(rest) // 2**16 + 1]
        for colour in classes:
            rest = rest[np.abs(rest - colour).max(1) > apart]
        while len(rest) >= fewest and len(classes) <= _MOST_CLASSES:
            colours, counts = np.unique(rest, axis=0, return_counts=True)
            near = np.abs(rest - colours[counts.argmax()]).max(1) <= apart
            colour = np.median(rest[near], 0).astype(np.int16) if where is cores else colours[counts.argmax()]
            if near.sum() >= fewest:
                classes.append(
                    np.where(colour < RIPPLE, 0, np.where(colour > 255 - RIPPLE, 255, colour)) if lossy else colour
                )
            rest = rest[~near]
    if len(classes) == 1:  # the objects are all tiny
        pixels = picture.reshape(len(picture), -1)
        farthest = pixels[:, np.abs(pixels - classes[0][:, None]).max(0).argmax()]
        if np.abs(farthest - classes[0]).max() > 3 * RIPPLE:
            classes.append(np.where(farthest > classes[0], 255, 0) if len(picture) == 1 else farthest)
    return np.array(classes, np.int16).reshape(-1, len(picture))
