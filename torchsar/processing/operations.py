"""What is done to each image or tile: segmenting or despeckling, from pixels to the rasters to write."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .. import despeckling, display, pipelines
from ..image import SarImage
from ..legend import Legend
from ..models import Despeckler, Model, SegmentationModel
from ..result import Labelling


@dataclass
class Raster:
    """One output file: values `(C, H, W)`, which are class indices if there is a legend."""

    values: Tensor
    legend: Legend | None = None
    scale: str | None = None
    band_names: Sequence[str] = ()

    @property
    def has_data(self) -> Tensor:
        """`(H, W)`."""
        return (self.values >= 0 if self.legend else self.values.isfinite()).all(0)


@dataclass
class Product:
    """All that comes of one image. The summary row and the preview are made only when asked for."""

    rasters: dict[str, Raster]
    row: Callable[[], dict[str, Any]] = field(default=dict)
    panels: Callable[[], list[display.Panel]] = field(default=list)


class Operation:
    """A chain of models, applied to a batch of images of one size."""

    models: Sequence[Model]

    def __call__(self, images: Sequence[SarImage], generator: torch.Generator) -> list[Product]:
        raise NotImplementedError

    def calibrated(self, sample: SarImage) -> "Operation":
        """The operation for the tiles of the scene that the sample comes from."""
        raise NotImplementedError

    def overview(self, image: SarImage, rasters: dict[str, Raster]) -> Product:
        """The summary and preview of a tiled scene, from every n-th pixel of it and of its rasters."""
        raise NotImplementedError


class Segmenting(Operation):
    """Writes `labels` and `confidence`, after despeckling if a despeckler is given."""

    def __init__(self, model: SegmentationModel, despeckler: Despeckler | None = None) -> None:
        self.model, self.despeckler = model, despeckler
        self.models = [model] if despeckler is None else [despeckler, model]

    def __call__(self, images: Sequence[SarImage], generator: torch.Generator) -> list[Product]:
        result = self.model.segment(self._prepared(images), generator)
        legend = result.legend or Legend.of_values(range(result.classes))
        # Three digits are more than a sampler can give, and compress far better than seven.
        confidence, layers = result.confidence.half().cpu(), result.layers()
        scales = dict.fromkeys(result.intensity_layers, "intensity")

        def product(index: int, image: SarImage) -> Product:
            labels = result.labels[index]
            rasters = {"labels": Raster(labels[None].cpu(), legend), "confidence": Raster(confidence[index, None])}
            rasters |= {name: Raster(layer[index].cpu(), scale=scales.get(name)) for name, layer in layers.items()}
            return Product(
                rasters,
                lambda: pipelines.measure(labels, legend) | result.report(index),
                lambda: image.panels() + result.panels(index),
            )

        return [product(index, image) for index, image in enumerate(images)]

    def _prepared(self, images: Sequence[SarImage]) -> Sequence[SarImage]:
        if self.despeckler is None:
            return images
        clean = self.despeckler.despeckle(images).intensity
        return [
            dataclasses.replace(image, pixels=pixels, scale="intensity", looks=None, band_names=image.intensity_names)
            for image, pixels in zip(images, clean, strict=True)
        ]

    def calibrated(self, sample: SarImage) -> "Segmenting":
        despeckler = self.despeckler and Despeckling(self.despeckler).calibrated(sample).model
        model = self.model.calibrated(self.model.batch(self._prepared([sample])))
        assert isinstance(model, SegmentationModel)
        return Segmenting(model, despeckler)

    def overview(self, image: SarImage, rasters: dict[str, Raster]) -> Product:
        result = Labelling(rasters["labels"].values, legend=rasters["labels"].legend)
        result.confidence = rasters["confidence"].values.float()
        return Product(rasters, panels=lambda: image.panels() + result.panels())


class Despeckling(Operation):
    """Writes `despeckled`, in the input's scale; complex and polarimetric input give intensity."""

    def __init__(self, model: Despeckler) -> None:
        self.model = model
        self.models = [model]

    def __call__(self, images: Sequence[SarImage], generator: torch.Generator) -> list[Product]:
        result = self.model.despeckle(images)
        return [
            Product(
                {"despeckled": _in_scale(result.intensity[index].cpu(), image)},
                partial(_despeckling_row, result, index),
                partial(result.panels, index),
            )
            for index, image in enumerate(images)
        ]

    def calibrated(self, sample: SarImage) -> "Despeckling":
        model = self.model if self.model.looks or not sample.looks else self.model.replace(looks=sample.looks)
        return Despeckling(model.calibrated(model.batch(sample)))

    def overview(self, image: SarImage, rasters: dict[str, Raster]) -> Product:
        clean = SarImage(rasters["despeckled"].values, rasters["despeckled"].scale or "intensity")
        looks, correlation = torch.tensor([[self.model.looks], [self.model.correlation]])
        result = despeckling.Despeckled(clean.intensity()[None], image.intensity()[None], looks, correlation)
        return Product(rasters, partial(_despeckling_row, result, 0), result.panels)


def _despeckling_row(result: "despeckling.Despeckled", index: int) -> dict[str, Any]:
    values = {"looks": result.looks, "ratio mean": result.ratio_mean, "ratio ENL": result.ratio_enl}
    return {name: round(float(value[index]), 3) for name, value in values.items()}


def _in_scale(intensity: Tensor, image: SarImage) -> Raster:
    values, scale = intensity.float(), image.scale if image.scale in ("amplitude", "db") else "intensity"
    if scale != "intensity":
        values = values.sqrt() if scale == "amplitude" else display.decibels(values.clamp_min(torch.finfo().tiny))
    return Raster(values, scale=scale, band_names=image.intensity_names)
