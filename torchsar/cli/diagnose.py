"""Compare how fast the samplers mix on one image. Prints each one's autocorrelation time, effective sample
size and R-hat, and writes NAME.diagnostics.png, NAME.diagnostics.csv and NAME.diagnostics.yaml.

examples:
  torchsar diagnose HB03333.000 --method vehicle --out out
  torchsar diagnose scene.tif --classes 3 --out out prior.alpha=0.2 inference=gibbs inference.sweeps=5000
"""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import io, priors
from ..atomic import atomic
from ..errors import TorchsarError, require, require_choice, warn
from . import options
from .console import print_table, progress, say
from .models import add_model_options, choose_model

if TYPE_CHECKING:
    from torch import Tensor

    from ..image import SarImage
    from ..inference.sampler import Sampler

_SAMPLERS = ("gibbs", "metropolis", "swendsen_wang", "alternating")
_DEFAULTS = "inference.sweeps=1000 inference.chains=4 inference.start=random"
_COLUMNS = {"mean energy": ".1f", "autocorrelation time": ".1f", "effective samples": ".0f", "R-hat": ".3f"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="one image")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--crop", type=options.count, default=256, metavar="N", help="the central N x N (default: 256)")
    add_model_options(parser)
    options.add_reading(parser)
    options.add_running(parser)
    parser.epilog = f"Settings follow as Hydra overrides. inference=NAME runs one sampler. Defaults: {_DEFAULTS}"


def run(arguments: argparse.Namespace) -> int:
    import torch
    from omegaconf import OmegaConf

    from ..config import save_config
    from ..display.diagnostics import mixing_figure
    from ..models.segmenter import MarkovModel
    from ..models.structure import describe

    samplers = _take_samplers(arguments)
    image = _central_crop(arguments)
    model, config = choose_model(arguments)
    require(isinstance(model, MarkovModel) and model.solver, "this model has no solver to diagnose; try --method mrf")
    require(isinstance(model.prior, priors.Potts), "the samplers handle only the Potts prior; add prior=potts")
    traces = {}
    with progress("sampling") as advance:
        for name, sampler in samplers.items():
            result = model.replace(solver=sampler).segment(image, torch.Generator().manual_seed(config.seed))
            traces[name] = result.trace[0]
            advance(len(traces), len(samplers))
    burn_in = sampler.schedule.burn_in
    rows = [_row(name, trace[:, burn_in:]) for name, trace in traces.items()]

    stem = f"{image.name}.diagnostics"
    with atomic(arguments.out / f"{stem}.png") as temporary:
        mixing_figure(traces, burn_in).savefig(temporary, dpi=110)
    io.write_table(arguments.out / f"{stem}.csv", rows)
    record = OmegaConf.create({"run": OmegaConf.to_container(config, resolve=True), "crop": arguments.crop})
    record.samplers = describe(list(samplers.values()))
    save_config(record, arguments.out, f"{stem}.yaml")
    cells = ([row["sampler"], *(format(row[key], style) for key, style in _COLUMNS.items())] for row in rows)
    print_table(["sampler", *_COLUMNS], cells)
    if unmixed := [row["sampler"] for row in rows if row["R-hat"] > 1.05]:
        warn(f"the chains of {', '.join(unmixed)} still disagree (R-hat above 1.05); raise inference.sweeps")
    if frozen := [row["sampler"] for row in rows if math.isnan(row["R-hat"])]:
        warn(f"the energy never changed under {', '.join(frozen)}: the labels are certain, or the chains are stuck")
    say(f"wrote {arguments.out / stem}.png")
    return 0


def _take_samplers(arguments: argparse.Namespace) -> dict[str, "Sampler"]:
    """The samplers to compare. Overrides of `inference` apply to them, and are taken out of the arguments."""
    from ..config import compose, instantiate, parse_override
    from ..diagnostics import SHORTEST

    taken = [word for word in arguments.overrides if parse_override(word)[0].split(".")[0] == "inference"]
    arguments.overrides = [word for word in arguments.overrides if word not in taken]
    names = [value for key, value in map(parse_override, taken) if key == "inference"][-1:] or _SAMPLERS
    require_choice("inference", names[0], _SAMPLERS)
    settings = [*_DEFAULTS.split(), *taken, "inference.trace=true"]
    samplers = {name: instantiate(compose("mrf", [f"inference={name}", *settings]).inference) for name in names}
    require(not samplers[names[0]].anneal, "annealed chains have no mixing time; leave out inference.anneal")
    if samplers[names[0]].schedule.samples < SHORTEST:
        raise TorchsarError(f"diagnostics need at least {SHORTEST} sweeps after the burn-in; raise inference.sweeps")
    return samplers


def _central_crop(arguments: argparse.Namespace) -> "SarImage":
    file, side = io.open_image(arguments.input, **options.reading(arguments)), arguments.crop
    rows, columns = (slice(max(size - side, 0) // 2, min((size + side) // 2, size)) for size in file.shape)
    image, cropped = file.read((rows, columns)), max(file.shape) > side
    require(image.valid.any(), f"{arguments.input}: no pixel has data{' in the centre; raise --crop' * cropped}")
    if cropped:
        say(f"using the central {image.shape[0]} x {image.shape[1]} pixels; --crop changes that")
    return image


def _row(name: str, trace: "Tensor") -> dict[str, Any]:
    from ..diagnostics import autocorrelation_time, effective_sample_size, r_hat

    values = trace.mean(), autocorrelation_time(trace), effective_sample_size(trace), r_hat(trace)
    return {"sampler": name} | dict(zip(_COLUMNS, map(float, values), strict=True))
