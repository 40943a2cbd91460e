"""The samplers' speed beside THRML and mcising. Needs the `bench` extra, and no data."""

import math
import os
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import thrml
import torch
from _report import best_times, table, write_page
from mcising._core import IsingSimulation, run_independent_temperatures
from thrml.models import CategoricalEBMFactor, CategoricalGibbsConditional, SquareCategoricalEBMFactor

from torchsar.inference import Alternating, Gibbs, Metropolis, SwendsenWang
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts
from torchsar.simulate import terrain

IMAGES, SIZE, BETA, MEANS = 32, 128, 1.2, (0.25, 1.0, 4.0)
SITES = IMAGES * SIZE * SIZE
CORES = math.gcd(IMAGES, torch.get_num_threads())
SHORT, LONG = 60, 500
PRIOR = Potts(BETA).requires_grad_(False)


Job = tuple[Callable[[], object], int]  # a call, and the updates that it makes


def nanoseconds(jobs: dict[str, Job]) -> dict[str, float]:
    seconds = best_times({name: call for name, (call, _) in jobs.items()})
    return {name: seconds[name] / updates * 1e9 for name, (_, updates) in jobs.items()}


def energy_per_site(unary: torch.Tensor, labels: torch.Tensor) -> float:
    """The mean energy of labellings `(B, H, W)` of one image `(1, K, H, W)`."""
    data = unary.gather(1, labels[None]).sum()
    return float(data + PRIOR(labels, len(MEANS)).sum()) / labels.numel()


def thrml_chain(unary: np.ndarray) -> Callable[[jax.Array], jax.Array]:
    """One chain of THRML's block Gibbs on a checkerboard, as a function of its key, for energies `(K, H, W)`."""
    classes = len(unary)
    nodes = np.array([thrml.CategoricalNode() for _ in range(SIZE * SIZE)]).reshape(SIZE, SIZE)
    black = np.indices(nodes.shape).sum(0) % 2 == 0
    colours, image = [thrml.Block(list(nodes[mask])) for mask in (black, ~black)], thrml.Block(list(nodes.flat))
    ends = thrml.Block([*nodes[:, :-1].flat, *nodes[:-1].flat]), thrml.Block([*nodes[:, 1:].flat, *nodes[1:].flat])
    factors = [
        CategoricalEBMFactor([image], jax.numpy.asarray(-unary.reshape(classes, -1).T)),
        SquareCategoricalEBMFactor(list(ends), jax.numpy.tile(BETA * jax.numpy.eye(classes), (len(ends[0]), 1, 1))),
    ]
    conditionals = [CategoricalGibbsConditional(classes)] * 2
    program = thrml.FactorSamplingProgram(thrml.BlockGibbsSpec(colours, []), conditionals, factors, [])
    schedule = thrml.SamplingSchedule(n_warmup=SHORT, n_samples=1, steps_per_sample=1)

    def chain(key: jax.Array) -> jax.Array:
        *keys, key = jax.random.split(key, 3)
        start = [jax.random.randint(k, (len(c),), 0, classes, "uint8") for k, c in zip(keys, colours, strict=True)]
        return thrml.sample_states(key, program, schedule, start, [], [image])[0]

    return chain


def thrml_jobs(unary: torch.Tensor) -> tuple[dict[str, Job], float]:
    """THRML with each way of batching its chains, and the energy that they reach."""
    jax.config.update("jax_num_cpu_devices", CORES)
    chain, keys = thrml_chain(unary[0].numpy()), jax.random.split(jax.random.key(0), IMAGES)
    ways = {
        "`vmap`": partial(jax.jit(jax.vmap(chain)), keys),
        "`lax.map`": partial(jax.jit(partial(jax.lax.map, chain)), keys),
        "`pmap` of `lax.map`": partial(jax.pmap(partial(jax.lax.map, chain)), keys.reshape(CORES, -1)),
    }
    jobs = {name: (lambda way=way: way().block_until_ready(), SITES * SHORT) for name, way in ways.items()}
    labels = torch.tensor(np.array(ways["`pmap` of `lax.map`"]())).view(IMAGES, SIZE, SIZE).long()
    return jobs, energy_per_site(unary, labels)


def mcising_jobs() -> dict[str, Job]:
    os.environ.setdefault("RAYON_NUM_THREADS", str(CORES))
    temperature = 2 / BETA  # two spins that differ cost 2 J
    model = SIZE, 1.0, 0.0, 0.0, 0.0, 0, "swendsen_wang"
    one = partial(IsingSimulation(*model).sweep, LONG, temperature=temperature)
    batch = partial(run_independent_temperatures, *model, "square", [temperature] * IMAGES, 0, SHORT, SHORT)
    return {"one lattice": (one, SIZE * SIZE * LONG), "its parallel runner": (batch, SITES * SHORT)}


def our_job(kind: type, unary: torch.Tensor, sweeps: int, backend: str = "compiled") -> Job:
    solver, generator = kind(sweeps, backend=backend), torch.Generator().manual_seed(0)
    return partial(solver, unary, PRIOR, generator), unary[:, 0].numel() * sweeps


def simulated(images: int, size: int) -> torch.Tensor:
    generator = torch.Generator().manual_seed(0)
    pixels = torch.stack([terrain(size, MEANS, 1, generator=generator)[0].intensity() for _ in range(images)])
    return Gamma(MEANS)(pixels).detach()


def comparison(peer: str, theirs: dict[str, Job], ours: dict[str, Job]) -> str:
    times = nanoseconds({f"{peer}, {name}": job for name, job in theirs.items()} | ours)
    best = min(time for name, time in times.items() if name not in ours)
    header = ["Sampler", "ns per update", f"Speed against {peer}'s best"]
    return table(header, [(name, f"{time:.2f}", f"{best / time:.2f}x") for name, time in times.items()])


def main() -> None:
    unary, scene = simulated(IMAGES, SIZE), simulated(1, 2048)

    def rows(kind: type, *settings: tuple[str, int]) -> dict[str, Job]:
        return {f"`{kind.__name__}`, {path}, {n} sweeps": our_job(kind, unary, n, path) for path, n in settings}

    local = rows(Gibbs, ("compiled", LONG), ("compiled", SHORT), ("tensor", SHORT), ("fused", SHORT))
    local |= rows(Metropolis, ("compiled", LONG))
    cluster = rows(SwendsenWang, ("compiled", LONG), ("compiled", SHORT), ("tensor", SHORT), ("fused", SHORT))
    cluster |= rows(Alternating, ("compiled", SHORT))
    large = {
        f"`{kind.__name__}`, {n} sweeps": our_job(kind, scene, n) for kind, n in ((Gibbs, 200), (SwendsenWang, 20))
    }
    together, threads = nanoseconds(large), torch.get_num_threads()
    torch.set_num_threads(1)
    scaling = [(name, f"{time:.2f}", f"{together[name]:.2f}") for name, time in nanoseconds(large).items()]
    torch.set_num_threads(threads)
    theirs, their_energy = thrml_jobs(unary[:1])
    ends = Gibbs(SHORT, SHORT - 1, start="random")(unary[[0] * IMAGES], PRIOR, torch.Generator()).labels
    write_page(
        __file__,
        "Sampler speed",
        f"Wall time per update of one pixel, on {IMAGES} simulated single-look images of {SIZE} x {SIZE} with "
        f"{len(MEANS)} classes, 4 neighbours and `beta` {BETA}. The samplers of a table take five turns each, on "
        f"{CORES} threads, and each one's best call counts. torchsar is "
        "timed through the public solver call, so its times include the checks, the starting labels, counting the "
        "labels and the marginals. That fixed cost is why short runs are slower per update. `compiled` is Numba; the "
        "[other backends](../devices.md#backends) are PyTorch.",
        "## Local updates",
        comparison("THRML", theirs, local),
        f"THRML {thrml.__version__} runs block Gibbs on a checkerboard for {SHORT} sweeps, with its graph built "
        f"beforehand and no statistics kept. Its {IMAGES} chains share one image, which spares it memory. Both "
        f"sample the same model: from random labels, THRML reaches an energy of {their_energy:.4f} per pixel and "
        f"torchsar {energy_per_site(unary[:1], ends):.4f}.",
        "## Cluster updates",
        comparison("mcising", mcising_jobs(), cluster),
        "mcising (Rust) runs Swendsen-Wang at the same coupling and size on an easier model: two states, no data term.",
        "## One large image",
        "Nanoseconds per update on one 2048 x 2048 image, which the threads share by bands.",
        table(["Sampler", "1 thread", f"{torch.get_num_threads()} threads"], scaling),
    )


if __name__ == "__main__":
    main()
