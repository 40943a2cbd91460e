"""Fit the parameters that `EdgeGuide` starts from, and write them into the package. It takes minutes on one core.

    TORCHSAR_DATA=... python scripts/train_guide.py [--steps N] [--refine]

The clean scenes are simulated ones, scikit-image's pictures, and multi-look radar images smoothed further.
Nothing in `despeckle/`, on which the despeckler is scored, is read.
"""

import argparse
import dataclasses
import math
import os
from functools import cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from scipy import ndimage, spatial
from skimage import color, data, draw, transform

import torchsar
from torchsar.despeckling import INTERACTIONS, AdaptiveEnergy, EdgeGuide, Relaxation, guide
from torchsar.simulate import patches, speckle

SIDE, BATCH = 64, 10


def radar_scenes(folder: Path) -> list[np.ndarray]:
    def cleaned(intensity: np.ndarray, sigma: float) -> np.ndarray:
        return np.exp(ndimage.gaussian_filter(np.log(np.nan_to_num(intensity, nan=0.05).clip(1e-5)), sigma))

    span = torchsar.read(folder / "flevoland/T3").intensity().sum(0).numpy()
    flood = torchsar.read(folder / "flood/Spain_7370579_S1Hand.tif", scale="db").intensity().numpy()
    marsh = torchsar.read(folder / "formats/s1_terrain_corrected_db.tif", scale="db").intensity()[0].numpy()
    hills = torchsar.read(folder / "formats/s1_grd_gcps_zero_border.tiff", scale="amplitude").intensity()[0].numpy()
    fields = cleaned(transform.downscale_local_mean(span, 2), 0.6)
    return [fields, fields, cleaned(span, 1.3), cleaned(flood[0], 1), cleaned(marsh, 0.7), hills[10:-10, 10:1230]]


def pictures() -> list[np.ndarray]:
    greys = [data.camera(), data.coins(), data.gravel(), data.moon()]
    greys += [255 * color.rgb2gray(picture) for picture in (data.astronaut(), data.coffee())]
    return [(grey + 12.0) ** 2 for grey in greys]


def landscape(rng: np.random.Generator, generator: torch.Generator, side: int = 256) -> np.ndarray:
    """Fields with straight or curved borders, some texture, bright and dark lines, and point targets."""
    if rng.random() < 0.6:
        stretch = rng.normal(size=(2, 2)) + 2 * np.eye(2)
        seeds = spatial.KDTree(rng.uniform(0, side, (rng.integers(15, 150), 2)) @ stretch)
        fields = seeds.query(np.indices((side, side)).transpose(1, 2, 0) @ stretch)[1]
    else:
        fields = patches(side, 6, int(rng.integers(20, 80)), generator).numpy()
    level = rng.normal(0, rng.uniform(0.2, 1), fields.max() + 1)[fields]
    for sigma in (1, 3, 8):
        texture = ndimage.gaussian_filter(rng.normal(size=level.shape), sigma)
        level += texture / texture.std() * rng.uniform(0, 0.55) ** 2
    for _ in range(rng.integers(5, 30)):
        start = rng.integers(side, size=2)
        angle = rng.uniform(0, math.pi) if rng.random() < 0.8 else rng.integers(2) * math.pi / 2
        end = start + (rng.uniform(20, 200) * np.array([math.sin(angle), math.cos(angle)])).astype(int)
        line, contrast = np.array(draw.line(*start, *end)), rng.choice([-1, 1]) * rng.uniform(0.6, 2.6)
        for _ in range(rng.choice([1, 1, 2, 2, 3, 5])):
            line[int(abs(math.cos(angle)) < 0.7)] += 1
            level[*line[:, ((line >= 0) & (line < side)).all(0)]] += contrast
    for row, column, size in rng.integers((0, 0, 1), (side, side, 3), (rng.integers(40), 3)):
        level[row : row + size, column : column + size] += rng.exponential(1.6) + 1.5
    return np.exp(level)


@cache
def speckle_sheet(looks: float, correlation: float) -> torch.Tensor:
    """Speckle to cut crops from. Drawing it anew for each crop would take a quarter of the time."""
    side = 1024 if looks == 1 else 320
    return speckle((side, side), looks, correlation, torch.Generator().manual_seed(int(1000 * (looks + correlation))))


def scatterers(clutter: np.ndarray, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """The intensity of a town's walls and corners. They are coherent, so they carry no speckle of their own."""
    density = np.exp(ndimage.gaussian_filter(rng.normal(size=clutter.shape), 4) * rng.uniform(0, 25))
    present = rng.random(clutter.shape) < density / density.mean() * 10 ** rng.uniform(-3.2, -1.2)
    power = present * clutter * np.exp(0.7 + rng.exponential(rng.uniform(0.8, 1.6), clutter.shape).clip(max=7))
    field = np.sqrt(power) * np.exp(2j * np.pi * rng.random(clutter.shape))
    response = correlation ** (np.arange(-4, 5) ** 2)  # the one that correlates speckle so; 1 at its centre
    return abs(ndimage.convolve1d(ndimage.convolve1d(field, response, 0), response, 1)) ** 2


def example(scene: np.ndarray, rng: np.random.Generator) -> tuple[torch.Tensor, ...]:
    """A clean crop, its speckled version, and looks and correlation that are a little off, as estimates are."""
    row, column = rng.integers(np.subtract(scene.shape, SIDE))
    crop = np.rot90(scene[row : row + SIDE, column : column + SIDE], rng.integers(4))[:: rng.choice([-1, 1])]
    looks = 1 if rng.random() < 0.5 else float(rng.choice([0.5, 2, 2, 3, 4, 4, 5, 8, 12, 20, 48]))
    correlation = 0.0 if rng.random() < 0.5 else int(rng.integers(1, 8)) / 10
    # A radar that blurs its speckle blurs the scene too.
    crop = ndimage.gaussian_filter(crop ** rng.uniform(0.7, 1.2), rng.random() * (correlation + 0.4))
    clean = torch.tensor(crop / crop.mean(), dtype=torch.float32)[None]
    sheet = speckle_sheet(looks, correlation)
    row, column = rng.integers(len(sheet) - SIDE, size=2)
    noisy = clean * sheet[row : row + SIDE, column : column + SIDE]
    if rng.random() < 0.4:
        stable = torch.from_numpy(scatterers(clean[0].numpy(), correlation, rng)).float()
        interference = 2 * (stable * noisy / max(looks, 1)).sqrt() * math.cos(rng.uniform(0, math.pi))
        level = (clean + stable).mean()
        clean, noisy = (clean + stable) / level, (noisy + stable + interference).clamp_min(0) / level
    if rng.random() < 0.1:
        noisy[:, rng.integers(SIDE // 2, SIDE) :, rng.integers(SIDE) :] = torch.nan
    return clean, noisy, *torch.tensor([looks * rng.uniform(0.88, 1.04), correlation + rng.uniform(0, 0.04)]).float()


def loss_of(estimate: torch.Tensor, clean: torch.Tensor, valid: torch.Tensor, looks: torch.Tensor) -> torch.Tensor:
    """Log squared errors, as in a mean of PSNRs: of amplitude, and of its log so that dark detail counts."""
    estimate, floor = torch.where(valid, estimate, clean), 0.003 / looks**0.7
    errors = estimate.sqrt() - clean.sqrt(), (estimate / clean).log() / 2
    amplitude, relative = ((error.square().mean((1, 2, 3)) + floor).log().mean() for error in errors)
    return amplitude + 0.3 * relative


def backward(
    energy: AdaptiveEnergy, clean: torch.Tensor, noisy: torch.Tensor, looks: torch.Tensor, correlation: torch.Tensor
) -> float:
    """Differentiate through the minimum implicitly, which costs one more solve and not an unrolled graph."""
    solver, posterior = Relaxation(), energy.given(noisy, looks, correlation)
    field = solver.minimise(posterior).requires_grad_()
    loss = loss_of(posterior.reflectivity(field, energy.most_restored), clean, posterior.valid, looks)
    [slope] = torch.autograd.grad(loss, field, retain_graph=True)
    with torch.no_grad():
        # The Hessian, with the data term's curvature at its mean of 1. The linear potential's is h squared.
        eta, stiffness = posterior.springs(field)
        curvature = stiffness * INTERACTIONS["linear"].h(eta, posterior.gamma)
    linear = {"observed": slope, "start": slope, "coupling": curvature, "data": "gaussian", "interaction": "quadratic"}
    adjoint = solver.minimise(dataclasses.replace(posterior, **linear))
    (loss - (adjoint * posterior.gradient(field.detach()) / posterior.looks).sum()).backward()
    return loss.item()


def fresh_guide(generator: torch.Generator) -> EdgeGuide:
    fresh = EdgeGuide()
    for filters, biases in zip(fresh.filters, fresh.biases, strict=True):
        filters.normal_(0, filters[0].numel() ** -0.5, generator=generator)
        biases.zero_()
    return fresh.requires_grad_()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--refine", action="store_true", help="start from the package's parameters, and step gently")
    parser.add_argument("--out", type=Path, default=guide.WEIGHTS_FILE)
    arguments = parser.parse_args()
    if "TORCHSAR_DATA" not in os.environ:
        parser.error("set TORCHSAR_DATA to the folder of real images")
    rng, generator = np.random.default_rng(0), torch.Generator().manual_seed(0)
    kinds = radar_scenes(Path(os.environ["TORCHSAR_DATA"])), pictures(), [landscape(rng, generator) for _ in range(80)]
    fitted = EdgeGuide().requires_grad_() if arguments.refine else fresh_guide(generator)
    energy = AdaptiveEnergy().requires_grad_(False)
    energy.guide = fitted
    optimiser = torch.optim.Adam(fitted.parameters(), betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 0.005 if arguments.refine else 0.012, arguments.steps, pct_start=0.05, cycle_momentum=False
    )
    losses = []
    for step in range(1, arguments.steps + 1):
        chosen = [kinds[kind] for kind in rng.choice(3, BATCH, p=[0.4, 0.2, 0.4])]
        examples = [example(scenes[rng.integers(len(scenes))], rng) for scenes in chosen]
        optimiser.zero_grad()
        losses.append(backward(energy, *map(torch.stack, zip(*examples, strict=True))))
        torch.nn.utils.clip_grad_norm_(fitted.parameters(), 0.5, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()
        if step % 200 == 0 or step == arguments.steps:
            print(f"step {step}: loss {np.mean(losses[-200:]):.4f}", flush=True)
            save_file(fitted.state_dict(), arguments.out)


if __name__ == "__main__":
    main()
