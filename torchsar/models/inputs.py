"""What a model was fitted on, and giving it the same in use."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from .. import io, polarimetry
from ..errors import TorchsarError, warn
from ..image import ImageLike, SarImage, as_list

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class FittedOn:
    """The images of a model's fit. Anything may be unknown.

    Attributes:
        band_names: Those of the bands that the model takes, in its order.
        levels: The lowest and highest local mean of each band in dB, after the model's gain.
        looks: The fewest and the most that an image had.
        common_basis: False in files of format 1, whose complex bands made a matrix in the order they were stored.
    """

    band_names: Sequence[str] = ()
    levels: Sequence[Sequence[float]] = ()
    looks: Sequence[float] = ()
    common_basis: bool = True


def as_images(image: ImageLike) -> ImageLike:
    """Whatever a model accepts, with each xarray object read as a `SarImage`."""
    if isinstance(image, list | tuple):
        return [cast(SarImage, as_images(item)) for item in image]
    return io.read(image) if hasattr(image, "dims") and hasattr(image, "coords") else image


def keeping_places(method: Method) -> Method:
    """Let a model's method take xarray objects, and give its result the images' georeferencing."""

    @functools.wraps(method)
    def wrapped(self: Any, image: ImageLike, *args: Any, **kwargs: Any) -> Any:
        image = as_images(image)
        result = method(self, image, *args, **kwargs)
        result.places = [item.georeferencing for item in as_list(image) if isinstance(item, SarImage)]
        return result

    return cast(Method, wrapped)


def names_given(image: SarImage, variable: str) -> tuple[str, ...]:
    """The names of the bands that a model of this variable gets. A matrix is always in one basis, and needs none."""
    return image.intensity_names if variable == "intensity" else tuple(image.band_names) * (variable == "complex")


def first_names(images: Iterable[SarImage], variable: str) -> tuple[str, ...]:
    """The `names_given` by the first image that has any."""
    return next((names for image in images if (names := names_given(image, variable))), ())


def matched(image: SarImage, fitted_on: FittedOn, variable: str, bands: int | None) -> SarImage:
    """An image with the bands that a model was fitted on, in their order."""
    wanted, have = fitted_on.band_names, names_given(image, variable)
    if variable == "matrix" and image.scale == "complex" and image.band_names:
        if fitted_on.common_basis or bands != len(image.pixels) ** 2:
            return image
        warn("this older model file takes complex bands as they are stored; if it was fitted on T3 or C3, fit it again")
        return dataclasses.replace(image, band_names=())
    if not wanted or list(wanted) == list(have):
        return image
    if variable == "intensity" and _fully_polarimetric(image):
        powers = polarimetry.powers(image.convert("matrix"), wanted)
        if powers is not None:
            return dataclasses.replace(image, pixels=powers, scale="intensity", band_names=wanted)
    order = _order(wanted, have, len(image.intensity_names) or len(image.pixels))
    if order is None:
        return image
    scale = "intensity" if image.scale == "matrix" else image.scale
    pixels = image.intensity() if image.scale == "matrix" else image.pixels
    return dataclasses.replace(image, pixels=pixels[order], scale=scale, band_names=[have[i] for i in order])


def _fully_polarimetric(image: SarImage) -> bool:
    if image.scale == "matrix":
        return len(image.pixels) == 9
    channels = set(map(polarimetry.polarisation, image.band_names))
    return image.scale == "complex" and channels in ({"HH", "HV", "VV"}, {"HH", "VH", "VV"}, {"HH", "HV", "VH", "VV"})


def _order(wanted: Sequence[str], have: Sequence[str], count: int) -> list[int] | None:
    """Which band stands for each wanted one; None to take them as they come."""

    def by(key: Callable[[str], object]) -> list[int] | None:
        ours, theirs = (_numbered([key(name) for name in names]) for names in (wanted, have))
        return [theirs.index(name) for name in ours] if set(ours) <= set(theirs) else None

    ours, theirs = ([set(re.findall(r"[^\W_]+", name.lower())) for name in names] for names in (wanted, have))
    longer = [[index for index, other in enumerate(theirs) if words <= other] for words in ours]  # `Sigma0_L_HH`
    if all(len(found) == 1 for found in longer) and len({found[0] for found in longer}) == len(longer):
        return [found[0] for found in longer]
    if order := by(str.lower) or by(lambda name: polarimetry.polarisation(name) or name.lower()):
        return order
    fitted = f"the model was fitted on {', '.join(wanted)}"
    if not all(map(polarimetry.polarisation, wanted)):
        if any(longer) and count == len(wanted):
            warn(f"{fitted}, and {', '.join(have)} were taken in that order; --band reorders them")
        return None
    if not (have and all(map(polarimetry.polarisation, have))):
        if count == len(wanted) > 1:
            warn(f"{fitted}, and bands that name no polarisation were taken in that order; --band reorders them")
        return None
    order = by(lambda name: polarimetry.is_cross(polarimetry.polarisation(name) or ""))
    if order is None and count != len(wanted):
        raise TorchsarError(f"{fitted}, and the image has {', '.join(have)}; give those bands, or fit a model on these")
    taken = ", ".join(have[index] for index in order or range(count))
    warn(f"{fitted}, and was given {taken} instead; a model that is fitted on those does better")
    return order


def _numbered(keys: Sequence[object]) -> list[tuple[object, int]]:
    """Each key with its count so far, which tells the dates of one polarisation apart."""
    seen: Counter[object] = Counter()
    numbered = []
    for key in keys:
        seen[key] += 1
        numbered.append((key, seen[key]))
    return numbered
