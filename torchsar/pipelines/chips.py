"""MSTAR chips as a PyTorch dataset."""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor
from torch.utils.data import Dataset

from .. import io
from ..errors import require, require_count
from ..io.folders import Paths


class MstarChips(Dataset[tuple[Any, int]]):
    """Chips with their vehicle types. An item is `(intensity (1, H, W), index of its type)`.

    The chips are read once and kept in memory.

    Args:
        paths: Chip files or folders.
        transform: Applied to the intensity.
        size: The side of the square to cut from each chip's centre, so that chips can be batched.
        classes: The vehicle types in order, such as a training set's `classes`. By default, those found.

    Attributes:
        classes: The vehicle types: each header's `TargetType`, such as `t72_tank`.
        targets: Each chip's index in `classes`.
        images: Each chip as a `SarImage`, whose `metadata` is the header.
    """

    def __init__(
        self,
        paths: Paths,
        transform: Callable[[Tensor], Any] | None = None,
        size: int | None = None,
        classes: Sequence[str] | None = None,
    ) -> None:
        require_count("size", size, optional=True)
        self.transform, self.size = transform, size
        files = io.find_images(paths)
        self.images = [io.read(file) for file in files]
        types = [image.metadata.get("TargetType", "") for image in self.images]
        self.classes = sorted(set(types)) if classes is None else list(classes)
        for file, image, vehicle in zip(files, self.images, types, strict=True):
            require(vehicle, f"{file} names no TargetType; give raw MSTAR chips, which have a Phoenix header")
            require(vehicle in self.classes, f"{file} shows a {vehicle}, which is none of {', '.join(self.classes)}")
            require((size or 0) <= min(image.shape), f"{file} is {image.shape}; choose a size of at most that")
        self.targets = [self.classes.index(vehicle) for vehicle in types]

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, index: int) -> tuple[Any, int]:
        intensity = self.images[index].intensity()
        if self.size is not None:
            top, left = ((length - self.size) // 2 for length in intensity.shape[1:])
            intensity = intensity[:, top : top + self.size, left : left + self.size]
        return intensity if self.transform is None else self.transform(intensity), self.targets[index]
