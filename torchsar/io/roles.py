"""What a band is, by its name or its values: backscatter, an incidence angle, or something else."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import warn
from ..polarimetry import polarisation, term

# The measures of backscatter, in the order in which one is preferred when a product holds several.
_MEASURES = ("sigma", "gamma", "beta", "backscatter", "intensity", "power", "amplitude", "amp", "magnitude")
_INCIDENCE = {"angle", "incidence", "incident", "inc", "lia", "linci", "theta"}
_OTHER_ANGLES = {"elevation", "azimuth", "look", "orientation", "alpha", "phase", "heading", "squint"}
# These are no backscatter even beside the name of a polarisation.
_DERIVED = {
    *("mask", "datamask", "looks", "factor", "noise", "nesz", "ratio", "coh", "coherence", "phase", "incidence"),
    *("contrast", "dissimilarity", "homogeneity", "asm", "entropy", "glcmmean", "glcmvariance", "glcmcorrelation"),
}
_ANCILLARY = {
    *("valid", "validity", "quality", "qa", "flag", "flags", "layover", "shadow", "ls"),
    *("date", "time", "rgb", "browse"),
    *("dem", "height", "hgt", "slope", "aspect", "area", "anf", "lat", "lon", "latitude", "longitude"),
    *_DERIVED,
    *_INCIDENCE,
    *_OTHER_ANGLES,
}
_FILLERS = ("map", "local", "projected", "ellipsoid", "number", "of", "rtc", "to", "gamma0", "beta0", "sigma0", "data")


def words_of(name: str) -> list[str]:
    """The words of `Sigma0_VV`, `numberOfLooks` or `inc map`, in lower case."""
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])(?!(?<=d)B(?![a-z]))", " ", name).lower())


def measure_of(name: str) -> str | None:
    """The measure of backscatter that a name mentions, such as `sigma`."""
    words = {word.rstrip("0").removesuffix("nought").removesuffix("naught") for word in words_of(name)}
    return next((measure for measure in _MEASURES if measure in words), None)


def is_ancillary(name: str) -> bool:
    """Whether a name is that of an angle, a mask, a count of looks or the like. `VV_noise_removed` is not."""
    words = [word for word in words_of(name) if not polarisation(word) and not word.isdecimal()]
    signs = _DERIVED if polarisation(name) else _ANCILLARY
    if polarisation(name) or measure_of(name):
        words = words[-1:] + words[:1] * (not polarisation(name.lstrip()[:2]))
    return bool(signs.intersection(words) or re.search(r"[hv]{2}\s*/\s*[hv]{2}", name, re.IGNORECASE))


def incidence_band(names: Sequence[str]) -> int | None:
    """The band that holds the incidence angle; that on the ellipsoid rather than the local one."""
    words = [set(words_of(name)) for name in names]
    found = [
        i for i, own in enumerate(words) if own & _INCIDENCE and not own & _OTHER_ANGLES and is_ancillary(names[i])
    ]
    return min(found, key=lambda i: len(words[i] & {"local", "projected", "lia"}), default=None)


def backscatter_bands(names: Sequence[str]) -> list[int]:
    """The bands that make the image: backscatter, and of one measure alone. All, if none is backscatter."""
    kept = [i for i, name in enumerate(names) if not is_ancillary(name)]
    if any(polarisation(names[i]) for i in kept):
        kept = [i for i in kept if not names[i] or _is_power(names[i])]
    measured = {i: (_MEASURES.index(m), "db" in words_of(names[i])) for i in kept if (m := measure_of(names[i]))}
    best: dict[str | None, tuple[int, bool]] = {}
    for index, rank in measured.items():
        best[polarisation(names[index])] = min(rank, best.get(polarisation(names[index]), rank))
    kept = [i for i in kept if i not in measured or measured[i] == best[polarisation(names[i])]]
    return kept or list(range(len(names)))


def _is_power(name: str) -> bool:
    """Beside named polarisations: Pauli's `HH-VV` is a power, and `VV-VH`, `HHHV` and `NDWI` are not."""
    channels = {polarisation(word) for word in words_of(name)} - {None}
    measured = measure_of(name) or words_of(name)[1:] == ["band"]  # as in `X-band`
    return len(channels) == 1 or channels == {"HH", "VV"} or bool(not channels and measured and not term(name))


def is_layer(words: Sequence[str]) -> bool:
    """Whether some words of a file's name, such as `inc map`, say nothing but what an ancillary layer holds."""
    return bool(_ANCILLARY.intersection(words)) and _ANCILLARY.union(_FILLERS).issuperset(words)


def without_speckle(values: np.ndarray) -> tuple[list[int], int | None]:
    """Of unnamed bands `(C, H, W)`, those that are smooth beside speckled ones, and the one that may be the angle."""
    values = values[:, :: values[0].size // 2**16 + 1]
    both = np.isfinite(values[:, :, 1:] + values[:, :, :-1]).all(0)
    known, before = values[:, :, 1:][:, both], values[:, :, :-1][:, both]
    if known.shape[1] < 64:
        return [], None
    # Speckle changes by tenths of the value from pixel to pixel, or by decibels.
    change = np.quantile(np.abs(known - before), 0.9, axis=1) / np.maximum(np.abs(known).mean(1), 1e-30)
    smooth = np.flatnonzero(change < min(0.01, change.max() / 10)).tolist() if change.max() > 0.05 else []
    angles = [i for i in smooth if 5 < known[i].min() < known[i].max() < 80]
    return smooth, angles[0] if angles else None


def warn_left_out(names: Sequence[str], option: str = "--band") -> None:
    """Say which bands are not part of the image."""
    if names:
        listing = ", ".join(list(dict.fromkeys(names))[:8]) + ", ..." * (len(set(names)) > 8)
        warn(f"left out {listing}: not backscatter, or the same in another form; {option} chooses what is read")
