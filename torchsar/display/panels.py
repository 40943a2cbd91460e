"""Pictures of images and results: previews on disk, and displays in notebooks.

Previews are drawn with Pillow, because a Matplotlib figure takes far longer than segmenting a chip.
"""

import importlib.util
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..legend import Colour, Legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_DATA_COLOUR: Colour = (255, 0, 255)
_LONGEST_SIDE = 1024
_LONGEST_KEY = 20
_CLEAR, _TINT = ("background", "land"), 3  # in eighths
_BLUE, _SKY, _GREEN, _ORANGE, _YELLOW = (0, 114, 178), (86, 180, 233), (0, 158, 115), (230, 159, 0), (240, 228, 66)
_RAMPS = {2: [_BLUE, _YELLOW], 3: [_BLUE, _GREEN, _YELLOW], 4: [_BLUE, _GREEN, _ORANGE, _YELLOW]}
_RAMPS[5] = [_BLUE, _SKY, _GREEN, _ORANGE, _YELLOW]
_LINE, _MARGIN = 18, 8


@dataclass
class Panel:
    """One titled picture, `(H, W, 3)` bytes, with a key of colours and their meanings."""

    title: str
    rgb: np.ndarray
    key: Sequence[tuple[Colour, str]] = ()


def thinning(shape: Sequence[int]) -> int:
    """The step between the rows and columns that a picture shows. A long strip keeps some height."""
    return min(math.ceil(max(shape) / _LONGEST_SIDE), max(min(shape) // 64, 1))


def thinned(values: Tensor) -> np.ndarray:
    """Every n-th row and column of `(..., H, W)`, so that a picture of it has a reasonable size."""
    step = thinning(values.shape[-2:])
    return values.detach()[..., ::step, ::step].cpu().numpy()


@cache
def _colour_map(name: str) -> np.ndarray:
    """256 colours, and one more for no data."""
    stops = {
        "grey": [(0, 0, 0), (255, 255, 255)],
        "viridis": [(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)],
    }[name]
    ramp = [np.interp(np.linspace(0, len(stops) - 1, 256), range(len(stops)), c) for c in zip(*stops, strict=True)]
    return np.vstack([np.stack(ramp, 1).round(), NO_DATA_COLOUR]).astype(np.uint8)


def _levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    levels = np.clip((values - low) * (255 / max(high - low, 1e-30)), 0, 255)
    return np.where(np.isnan(levels), 256, levels).astype(np.intp)


def scalar_panel(title: str, values: Tensor, low: float, high: float, colours: str = "grey") -> Panel:
    """A map `(H, W)` on a linear scale from `low` to `high`, in `grey` or `viridis`."""
    table = _colour_map(colours)
    key = [(tuple(table[0].tolist()), f"{low:.3g}"), (tuple(table[255].tolist()), f"{high:.3g}")]
    return Panel(title, table.take(_levels(thinned(values), low, high), 0), key)


def decibels(intensity: Tensor) -> Tensor:
    """`10 log10(intensity)`; zero gives minus infinity."""
    return 10 * intensity.clamp_min(0).log10()


def decibel_range(intensity: Tensor) -> tuple[float, float]:
    """A display range in dB that leaves out the darkest 2% and the brightest 0.2% of the pixels."""
    values = thinned(intensity)
    values = np.sort(values[values > 0])  # vectorised, and so faster than `np.quantile`
    ranks = [round(share * (values.size - 1)) for share in (0.02, 0.998)]
    low, high = 10 * np.log10(values[ranks]) if values.size else (0, 1)
    return math.floor(low), max(math.ceil(high), math.floor(low) + 1)


def intensity_panel(title: str, intensity: Tensor, limits: tuple[float, float] | None = None) -> Panel:
    """Intensity `(H, W)` in dB, between `limits` or its own `decibel_range`."""
    return scalar_panel(f"{title} (dB)", decibels(intensity), *(limits or decibel_range(intensity)))


def composite_panel(title: str, powers: Tensor, names: Sequence[str]) -> Panel:
    """Three powers `(3, H, W)` as red, green and blue, each stretched in dB."""
    levels = np.stack([_levels(thinned(decibels(power)), *decibel_range(power)) for power in powers], -1)
    rgb = np.where((levels == 256).any(-1, keepdims=True), NO_DATA_COLOUR, levels).astype(np.uint8)
    return Panel(title, rgb, list(zip([(255, 0, 0), (0, 255, 0), (0, 0, 255)], names, strict=True)))


def label_panel(labels: Tensor, legend: Legend, title: str = "labels") -> Panel:
    """Class indices `(H, W)` in the legend's colours."""
    indices = thinned(labels)
    return Panel(
        title,
        np.array([*legend.colours, NO_DATA_COLOUR], np.uint8).take(indices, 0),
        _key(indices, legend.colours, legend),
    )


def overlay_panel(image: Panel, labels: Tensor, legend: Legend) -> Panel:
    """Class indices `(H, W)` over the picture of their image: a tint, and each region's outline in full colour.

    Background and land are left clear. Classes that are only numbered run from blue for the darkest to yellow.
    """
    indices, palette = thinned(labels), legend.colours
    if legend == Legend.of_values(legend.values) and len(legend) in _RAMPS:
        sums = [
            np.bincount(indices.ravel() + 1, weights, len(legend) + 1)[1:]
            for weights in (image.rgb[..., 1].ravel(), None)
        ]
        ranks = (sums[0] / np.maximum(sums[1], 1)).argsort(kind="stable").argsort()
        palette = [_RAMPS[len(legend)][rank] for rank in ranks]
    clear = [name in _CLEAR for name in legend.names]
    padded = np.pad(indices, 1, "edge")
    outline = (padded[:-2, 1:-1] != padded[2:, 1:-1]) | (padded[1:-1, :-2] != padded[1:-1, 2:])
    tint = np.array([*(0 if bare else _TINT for bare in clear), 8], np.uint16).take(indices)
    tinted = np.flatnonzero(tint)  # of a chip, few pixels are
    eighths = np.where(outline.take(tinted), np.uint16(8), tint.take(tinted))[:, None]
    colours, rgb = np.array([*palette, NO_DATA_COLOUR], np.uint16).take(indices.take(tinted), 0), image.rgb.copy()
    pixels = rgb.reshape(-1, 3)
    pixels[tinted] = (pixels.take(tinted, 0) * (8 - eighths) + colours * eighths) // 8
    return Panel(
        "labels over the image", rgb, [entry for entry in _key(indices, palette, legend) if entry[1] not in _CLEAR]
    )


def _key(indices: np.ndarray, colours: Sequence[Colour], legend: Legend) -> list[tuple[Colour, str]]:
    key = list(zip(colours, legend.names, strict=True)) if len(legend) <= _LONGEST_KEY else []
    return [*key, (NO_DATA_COLOUR, "no data")] if (indices < 0).any() else key


@lru_cache(maxsize=256)
def _lettering(text: str) -> Image.Image:
    """Rendered text as a mask. It is kept, because a folder of chips repeats the same few words."""
    font = _font(text.isascii())
    mask = Image.new("L", (math.ceil(font.getlength(text)) + 1, _LINE))
    ImageDraw.Draw(mask).text((0, 1), text, fill=255, font=font)
    return mask


@cache
def _font(plain: bool) -> Any:
    """Pillow's own has only ASCII. Matplotlib's has Latin, Greek and Cyrillic, and is found without the slow import."""
    package = None if plain else importlib.util.find_spec("matplotlib")
    wide = package and package.origin and Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(wide, 12) if wide and wide.is_file() else ImageFont.load_default(13)


def _draw(panel: Panel) -> Image.Image:
    picture = Image.fromarray(panel.rgb)
    zoom = max(round(256 / max(picture.size)), 1)
    picture = picture.resize((picture.width * zoom, picture.height * zoom), Image.Resampling.NEAREST)
    width = max(picture.width, _lettering(panel.title).width, 120)
    places, x, y = [], 0, _LINE + picture.height + 4
    for _, text in panel.key:
        length = _LINE + _lettering(text).width
        if x and x + length > width:
            x, y = 0, y + _LINE
        places.append((x, y))
        x += length + _MARGIN
    canvas = Image.new("RGB", (width, y + _LINE), "white")
    canvas.paste("black", (0, 0), _lettering(panel.title))
    canvas.paste(picture, (0, _LINE))
    for (colour, text), (x, y) in zip(panel.key, places, strict=True):
        ImageDraw.Draw(canvas).rectangle((x, y + 3, x + 11, y + 14), colour, "black")
        canvas.paste("black", (x + _LINE - 2, y), _lettering(text))
    return canvas


def _stacked(panels: Sequence[Panel]) -> bool:
    """Long strips, such as sidescan transects, read better one above the other."""
    return bool(panels[0].rgb.shape[1] > 2.5 * panels[0].rgb.shape[0])


def png(panels: Sequence[Panel], heading: str = "") -> bytes:
    """The panels in a row, or in a column if they are long strips, as the bytes of a PNG file."""
    pictures = [_draw(panel) for panel in panels]
    along = int(_stacked(panels))
    size = [max(picture.size[axis] for picture in pictures) + 2 * _MARGIN for axis in (0, 1)]
    size[along] = sum(picture.size[along] + _MARGIN for picture in pictures) + _MARGIN
    top, words = _LINE * bool(heading), _lettering(heading)
    sheet = Image.new("RGB", (max(size[0], words.width + 2 * _MARGIN), size[1] + top), "white")
    sheet.paste("black", (_MARGIN, _MARGIN // 2), words)
    corner = [_MARGIN, _MARGIN + top]
    for picture in pictures:
        sheet.paste(picture, (corner[0], corner[1]))
        corner[along] += picture.size[along] + _MARGIN
    return _encoded(sheet)


def _encoded(picture: Image.Image) -> bytes:
    """A PNG file without row filters. Pillow always tries them, which triples the time and gains nothing here."""
    rows = np.zeros((picture.height, 1 + 3 * picture.width), np.uint8)
    rows[:, 1:] = np.asarray(picture).reshape(picture.height, -1)
    header = struct.pack(">IIBBBBB", *picture.size, 8, 2, 0, 0, 0)  # 8-bit RGB
    parts = [b"\x89PNG\r\n\x1a\n"]
    for kind, content in ((b"IHDR", header), (b"IDAT", zlib.compress(rows.data, 1)), (b"IEND", b"")):
        parts += [struct.pack(">I", len(content)), kind, content, struct.pack(">I", zlib.crc32(kind + content))]
    return b"".join(parts)


def figure(panels: Sequence[Panel]) -> "Figure":
    """The panels as a pyplot figure, for those who want to add to it."""
    from matplotlib import pyplot
    from matplotlib.patches import Patch

    count = len(panels)
    grid, size = ((count, 1), (11, 2.2 * count)) if _stacked(panels) else ((1, count), (3.6 * count, 4.2))
    sheet, axes = pyplot.subplots(*grid, figsize=size, squeeze=False, layout="constrained")
    for panel, axis in zip(panels, axes.flat, strict=True):
        axis.imshow(panel.rgb, interpolation="nearest")
        axis.set(title=panel.title, xticks=[], yticks=[])
        handles = [Patch(facecolor=f"#{bytes(c).hex()}", edgecolor="black", label=text) for c, text in panel.key]
        if handles:
            style: dict[str, Any] = {"ncols": 3, "frameon": False, "fontsize": "small", "handlelength": 1}
            axis.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), **style)
    return sheet


class Displayable:
    """Gives anything with `panels` a `plot` method, and a picture of itself in Jupyter."""

    def panels(self, index: int = 0) -> list[Panel]:
        """Pictures of one image of the batch."""
        raise NotImplementedError

    def plot(self, index: int = 0) -> "Figure":
        """Draw one image of the batch in a new Matplotlib figure, and return the figure."""
        return figure(self.panels(index))

    def _repr_png_(self) -> bytes:
        return png(self.panels())
