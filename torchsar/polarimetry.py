"""The polarisations that bands are named after, and the bases of polarimetric data.

Matrices are real bands, as in `SarImage`. Models are given three channels in the Pauli basis, T3, and two with the
co-polarised one first.
"""

import math
import re
from collections.abc import Sequence

import torch
from torch import Tensor

_CHANNEL = re.compile(r"(?<![a-z])([hvr][hv])\1?(?![a-z])")
_TERM = re.compile(r"(?<![a-z])([hvr][hv]){2}(?![a-z])")
_DIAGONALS = {
    "T11": ("T3", 0),
    "T22": ("T3", 1),
    "T33": ("T3", 2),
    "C11": ("C3", 0),
    "C22": ("C3", 1),
    "C33": ("C3", 2),
}
_ROOT_2 = math.sqrt(2)


def polarisation(name: str) -> str | None:
    """The one polarisation in a name: `VV` in `Sigma0_vv_db`, and in the covariance term `VVVV`."""
    found = set(_CHANNEL.findall(name.lower()))
    return found.pop().upper() if len(found) == 1 else None


def term(name: str) -> str | None:
    """The covariance term in a name, such as `HHHV`, which is `HH * conj(HV)`."""
    found = _TERM.search(name.lower())
    return found[0].upper() if found else None


def is_cross(channel: str) -> bool:
    """Whether a polarisation is received across the one that was sent."""
    return channel in ("HV", "VH")


def in_order(channels: Sequence[str]) -> list[str]:
    """Polarisations as matrices have them: HH, HV, VH, VV, but of two the co-polarised one first."""
    return sorted(channels, key=lambda channel: (len(channels) == 2 and is_cross(channel.upper()[:2]), channel.upper()))


def scattering_vector(pixels: Tensor, names: Sequence[str]) -> Tensor:
    """Complex bands `(C, H, W)` in the basis that models take, or as they are if their names do not tell it.

    With HH, VV, and HV or VH or the mean of both, that is `(HH + VV, HH - VV, 2 HV) / sqrt(2)`.
    """
    bands = {polarisation(name) or "": band for name, band in zip(names, pixels, strict=False)}
    if len(bands) < len(pixels) or "" in bands:
        return pixels
    cross = [band for channel, band in bands.items() if is_cross(channel)]
    if not (cross and {"HH", "VV"} <= bands.keys()):
        return torch.stack([bands[channel] for channel in in_order(list(bands))])
    return torch.stack([bands["HH"] + bands["VV"], bands["HH"] - bands["VV"], cross[0] + cross[-1]]) / _ROOT_2


def weighted(terms: Tensor) -> Tensor:
    """The products `(9, H, W)` of HH, HV and VV as C3, which holds `sqrt(2) HV`."""
    return terms * terms.new_tensor([1, 2, 1, _ROOT_2, _ROOT_2, 1, 1, _ROOT_2, _ROOT_2])[:, None, None]


def coherency_of(covariance: Tensor) -> Tensor:
    """C3 matrices `(..., 9, H, W)` as T3."""
    hh, hv, vv, re12, im12, re13, im13, re23, im23 = covariance.unbind(-3)
    across = [part / _ROOT_2 for part in (re12 + re23, im12 - im23, re12 - re23, im12 + im23)]
    return torch.stack([(hh + vv) / 2 + re13, (hh + vv) / 2 - re13, hv, (hh - vv) / 2, -im13, *across], -3)


def covariance_of(coherency: Tensor) -> Tensor:
    """T3 matrices `(..., 9, H, W)` as C3."""
    odd, even, cross, ar, ai, br, bi, cr, ci = coherency.unbind(-3)
    mean, half = (odd + even) / 2, math.sqrt(0.5)
    above = [half * (br + cr), half * (bi + ci), (odd - even) / 2, -ai, half * (br - cr), half * (ci - bi)]
    return torch.stack([mean + ar, cross, mean - ar, *above], -3)


def powers(coherency: Tensor, names: Sequence[str]) -> Tensor | None:
    """The intensities with these names, such as `T22`, `C11` or `HV`, from T3 `(9, H, W)`; None if one is unknown."""
    matrices = {"T3": coherency, "C3": covariance_of(coherency)}
    hh, twice_hv, vv = matrices["C3"][:3]
    known = {name: matrices[basis][index] for name, (basis, index) in _DIAGONALS.items()}
    known |= {"HH": hh, "HV": twice_hv / 2, "VH": twice_hv / 2, "VV": vv}
    keys = [polarisation(name) or name for name in names]
    return torch.stack([known[key] for key in keys]).clamp_min(0) if set(keys) <= known.keys() else None
