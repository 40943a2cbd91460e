"""Fitting Myers's Gibbs texture of each class: the search for its offsets, and then its potentials."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import nn

from ..errors import require_choice, require_counts, require_number
from ..texture import Approximation, ConditionalTexture, PseudoLikelihood, analytic_estimate, interactions, pursue
from ..texture.patches import class_patches
from ..texture.pursuit import start_chain
from ..texture.search import Interactions, fitting_window
from .batches import Item


class GibbsTextureFit(nn.ModuleList):
    """One `Approximation` or `PseudoLikelihood` for each class. `configs/method/texture.yaml` explains the arguments.

    Attributes:
        patches: After `start`: each class's samples, as grey levels.
        found: Their `Interactions`.
        own_offsets: The offsets that each class chose. All get the union.
    """

    def __init__(
        self,
        search: str = "pursuit",
        max_offset: int = 60,
        k: float = 3.0,
        families: int = 40,
        estimator: str = "stochastic",
        sweeps: int = 50,
        chain_side: int = 192,
        step: float | None = None,
        decay: float = 0.001,
        tolerance: float = 0.03,
        backend: str = "auto",
        detrend: bool = True,
        above_chance: bool = True,
        averaged: bool = True,
    ) -> None:
        super().__init__()
        require_choice("task.search", search, ("pursuit", "threshold"))
        require_choice("task.estimator", estimator, ("stochastic", "pseudo_likelihood"))
        require_number("task.k", k, minimum=0)
        require_counts("task.", families=families, sweeps=sweeps, chain_side=chain_side)
        self.search, self.max_offset, self.k, self.families = search, max_offset, k, families
        self.estimator, self.sweeps, self.chain_side = estimator, sweeps, chain_side
        self.settings: dict[str, Any] = {"step": step, "decay": decay, "tolerance": tolerance, "backend": backend}
        require_choice("task.detrend", detrend, (True, False))
        require_choice("task.above_chance", above_chance, (True, False))
        self.detrend, self.above_chance, self.settings["averaged"] = detrend, above_chance, averaged

    @torch.no_grad()
    def start(
        self, textures: ConditionalTexture, items: Sequence[Item], generator: torch.Generator
    ) -> ConditionalTexture:
        """Fit the grey levels and find the offsets. Returns the textures whose potentials the members then refine."""
        quantiser = textures.quantiser.fit([item.pixels for item in items])
        images = [quantiser(item.pixels[0, 0]) for item in items]
        masks = ([item.targets[0] == k for item in items] for k in range(textures.classes))
        self.patches = [class_patches(images, own, generator) for own in masks]
        window: int | tuple[int, int] = self.max_offset
        for patches in self.patches:  # the classes share their families, so the smallest sets the window
            window = fitting_window(patches, window)
        self.found = [interactions(patches, quantiser.levels, window, self.detrend) for patches in self.patches]
        searched = [self._searched(found, generator) for found in self.found]

        self.own_offsets = [fitting.texture.offsets for fitting in searched]
        union = list(dict.fromkeys(offset for offsets in self.own_offsets for offset in offsets))  # equation 15
        textures = textures.replace(offsets=union)
        for index, (fitting, found, patches) in enumerate(zip(searched, self.found, self.patches, strict=True)):
            fitting = fitting.widened(found, union)
            textures.members[index] = fitting.texture
            self.append(fitting if self.estimator == "stochastic" else PseudoLikelihood(fitting.texture, patches))
        return textures

    def _searched(self, found: Interactions, generator: torch.Generator) -> Approximation:
        if self.search == "pursuit":
            return pursue(found, self.families, self.chain_side, generator, **self.settings)
        texture = analytic_estimate(found, found.characteristic(self.k, self.above_chance), self.settings["step"])
        return Approximation(texture, start_chain(texture, found, self.chain_side, generator), **self.settings)

    def has_mirror_images(self) -> bool:
        """Whether mirroring one class makes it much more like another, as with ripples that differ in direction."""
        maps = [found.distances()[1:] for found in self.found]
        return any((a.flip(1) - b).norm() < (a - b).norm() / 2 for a, b in itertools.combinations(maps, 2))
