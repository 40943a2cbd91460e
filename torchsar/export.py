"""Models as `torch.export` programs and ONNX graphs, which run without torchsar."""

import copy
import json
import logging
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .atomic import atomic
from .backend import in_brief
from .component import parts_of
from .errors import TorchsarError, import_extra, require
from .image import outer_product
from .inference import MeanField
from .likelihoods import Likelihood
from .models import Model, SegmentationModel, Segmenter
from .portable import portable

Runner = Callable[[Tensor], Tensor]

_AXES = {0: "batch", 2: "height", 3: "width"}
# Batch, height and width. The check uses others than the trace, odd and even, because either can get fixed.
_TRACED = (2, 71, 90)
_CHECKED = ((1, 96, 67), (3, 45, 128))
_TOLERANCE = 1e-3


def export(model: Model, path: str | os.PathLike[str], bands: int | None = None) -> list[str]:
    """Write `model.forward` as a `.pt2` or `.onnx` file, with free batch size, height and width.

    The file is run and compared with the model at two other sizes, with zeros and no data in the images,
    before it takes its name.

    Args:
        model: Any model made of tensor operations. A solver that samples or cuts is replaced by mean field.
        path: Its suffix chooses the format.
        bands: The number of bands, for a model that takes any number. By default 1.

    Returns:
        What the user should know: the input, the output, and how the file departs from the model.
    """
    path, write = Path(path), _writer(path)
    require(bands is None or model.bands in (None, bands), f"the model takes {model.bands} band(s), not {bands}")
    bands = model.bands or bands or (9 if model.variable == "matrix" else 1)
    model, notes = exportable(model)
    require(
        model.variable != "complex" or write is _write_pt2,
        "the model takes complex pixels, which ONNX lacks; export it as .pt2, or fit it on detected images",
    )
    generator = torch.Generator().manual_seed(0)
    example, *probes = (_probe(model.variable, bands, size, generator) for size in (_TRACED, *_CHECKED))
    factor = _telling_factor(model, example[:1])
    probes = [factor * probe for probe in probes]
    metadata = _metadata(model, bands)
    output = "log_probabilities" if isinstance(model, SegmentationModel) else "intensity"
    with atomic(path) as temporary, torch.no_grad():
        with _failing_clearly(model, path):
            run = write(_Graph(model, _AXES, output), example, metadata, temporary)
            difference = max(_difference(model, model(probe), run(probe)) for probe in probes)
        _require_close(difference, path)
    check = f"checked at two other sizes: it differs from the model by at most {difference:.1g}"
    return [*notes, f"input: {metadata['input']}", f"output: {metadata['output']}", check]


def export_network(
    network: nn.Module, path: str | os.PathLike[str], example: Tensor, classes: Sequence[str] = ()
) -> list[str]:
    """Write a network that holds torchsar's models, such as a segmenter and a recogniser, as one `.pt2` or `.onnx`.

    The file takes any number of chips of one size. It is run and compared with the network before it takes its name.

    Args:
        network: From `(B, C, H, W)` linear intensity to one tensor. It is exported in evaluation mode.
        example: Some real chips of that size.
        classes: The names of the outputs, to keep in the file.

    Returns:
        What the user should know, as `export` does.
    """
    path, write = Path(path), _writer(path)
    usable = isinstance(example, Tensor) and example.ndim == 4 and example.numel() and example.is_floating_point()
    require(usable, "the example must be a tensor (B, C, H, W) of linear intensity")
    network, notes = _with_exportable_models(copy.deepcopy(network).cpu().eval().requires_grad_(False))
    chips = example.detach().cpu()[torch.arange(5) % len(example)]
    with atomic(path) as temporary, torch.no_grad():
        with _failing_clearly(network, path):
            expected = network(chips)
            require(isinstance(expected, Tensor), f"the network must give one tensor, not a {type(expected).__name__}")
            require(
                len(classes) in (0, expected[0].numel()),
                f"got {len(classes)} classes for {expected[0].numel()} outputs",
            )
            shapes = (", ".join(map(str, ("batch", *x.shape[1:]))) for x in (chips, expected))
            metadata: dict[str, Any] = {
                "input": f"{str(chips.dtype).removeprefix('torch.')} linear intensity ({next(shapes)})",
                "output": f"scores ({next(shapes)})" + f" of {', '.join(classes)}" * bool(classes),
                "classes": {"names": list(classes)},
            }
            run = write(_Graph(network, {0: "batch"}, "scores"), chips[:2], metadata, temporary)
            found = torch.cat([run(part) for part in chips.split([1, 4])])
            difference = float((found - expected).abs().max() / expected.abs().max().clamp_min(1))
        _require_close(difference, path)
    check = f"checked on the example: it differs from the network by at most {difference:.1g}"
    return [*notes, f"input: {metadata['input']}", f"output: {metadata['output']}", check]


def _with_exportable_models(module: nn.Module) -> tuple[nn.Module, list[str]]:
    if isinstance(module, Model):
        return exportable(module)
    notes = []
    for name, child in module.named_children():
        changed, own = _with_exportable_models(child)
        module.register_module(name, changed)
        notes += own
    return module, list(dict.fromkeys(notes))


def _writer(path: str | os.PathLike[str]) -> Callable[["_Graph", Tensor, dict[str, Any], Path], Runner]:
    write = {".pt2": _write_pt2, ".onnx": _write_onnx}.get(Path(path).suffix.lower())
    if write is None:
        raise TorchsarError(f"{path}: the name must end in .pt2 or .onnx")
    return write


def _require_close(difference: float, path: Path) -> None:
    require(
        difference <= _TOLERANCE,
        f"the exported model differs from the original by {difference:.2g}, so {path} was not written; "
        "its code may depend on the image's size or values in a way that tracing cannot follow",
    )


def exportable(model: Model) -> tuple[Model, list[str]]:
    """A copy of the model with a solver made of tensor operations, and notes on what the file leaves out."""
    notes = []
    model = model.applied()
    if isinstance(model, Segmenter) and not model.solver.exportable:
        notes.append(f"{type(model.solver).__name__} cannot be exported, so the file uses mean field in its place")
        model = model.replace(solver=MeanField())
    if isinstance(model, Segmenter) and model.cleanup:
        name = type(model.cleanup).__name__
        notes.append(f"the file gives probabilities, so {name}, which tidies labels, is left out")
    for part in parts_of(model):
        adapts = isinstance(part, Likelihood) and part.dark_to_bright
        cause = f"{type(part).__name__} is not a fixed sequence of tensor operations and cannot be exported"
        require(part.exportable, f"{cause}; {'fit a model first' if adapts else 'load it with torchsar.load'}")
    return copy.deepcopy(model).cpu().eval().requires_grad_(False), notes


def _telling_factor(model: Model, probe: Tensor) -> float:
    """The power of ten at which a probe brings out most classes. Far from its levels, a model has one answer."""

    def variety(factor: float) -> float:
        shares = model(factor * probe).exp().nanmean((0, 2, 3))
        return round(float(torch.special.entr(shares).nansum()), 1)

    factors = [10.0**power for power in sorted(range(-10, 11), key=abs)]
    return max(factors, key=variety) if isinstance(model, SegmentationModel) else 1.0


class _Graph(nn.Module):
    """A model's `forward`, with the image as its only argument; the names of its free `axes`, and of its `output`."""

    def __init__(self, model: nn.Module, axes: dict[int, str], output: str) -> None:
        super().__init__()
        self.model, self.axes, self.output = model, axes, output
        self.eval()

    def forward(self, image: Tensor) -> Tensor:
        return self.model(image)


def _trace(graph: _Graph, example: Tensor) -> torch.export.ExportedProgram:
    return torch.export.export(graph, (example,), dynamic_shapes=(dict.fromkeys(graph.axes, torch.export.Dim.DYNAMIC),))


def _write_pt2(graph: _Graph, example: Tensor, metadata: dict[str, Any], path: Path) -> Runner:
    program = portable(_trace(graph, example), graph, example)
    with path.open("wb") as file:
        torch.export.save(program, file, extra_files={"torchsar.json": json.dumps(metadata)})
    with path.open("rb") as file:
        return torch.export.load(file).module()


def _write_onnx(graph: _Graph, example: Tensor, metadata: dict[str, Any], path: Path) -> Runner:
    *_, runtime = (import_extra(name, "onnx") for name in ("onnx", "onnxscript", "onnxruntime"))
    program: Any = torch.onnx.export(
        _with_float_bounds(_trace(graph, example)),
        input_names=["image"],
        output_names=[graph.output],
        dynamic_shapes=(graph.axes,),
        verbose=False,
        custom_translation_table={torch.ops.aten.lgamma.default: _onnx_lgamma},
    )
    program.model.metadata_props["torchsar"] = json.dumps(metadata)
    program.save(path, external_data=False)
    settings = runtime.SessionOptions()
    settings.log_severity_level = 4  # failures arrive as exceptions too
    settings.intra_op_num_threads = torch.get_num_threads()
    session = runtime.InferenceSession(str(path), settings, providers=["CPUExecutionProvider"])
    return lambda image: torch.from_numpy(session.run(None, {"image": image.numpy()})[0])


def _with_float_bounds(program: torch.export.ExportedProgram) -> torch.export.ExportedProgram:
    """The ONNX exporter fails on `x.clamp(0.5, 1)`, where one bound is a whole number and the other is not."""
    for node in program.graph.find_nodes(op="call_function", target=torch.ops.aten.clamp.default):
        if node.meta["val"].is_floating_point():
            node.args = tuple(float(value) if isinstance(value, int) else value for value in node.args)
    return program


def _onnx_lgamma(x: Any) -> Any:
    """ONNX has no `lgamma`. For positive `x`: Stirling's series at `x + 8`, stepped back down, in float64."""
    from onnx import TensorProto
    from onnx.numpy_helper import from_array

    op = import_extra("onnxscript", "onnx").opset18

    def number(value: float) -> Any:
        return op.Constant(value=from_array(np.array(value)))

    z = op.Cast(x, to=TensorProto.DOUBLE)
    total = number(math.log(2 * math.pi) / 2)
    for _ in range(8):
        total, z = op.Sub(total, op.Log(z)), op.Add(z, number(1.0))
    total = op.Add(total, op.Sub(op.Mul(op.Sub(z, number(0.5)), op.Log(z)), z))
    for factor, power in ((1 / 12, -1.0), (-1 / 360, -3.0), (1 / 1260, -5.0)):
        total = op.Add(total, op.Mul(number(factor), op.Pow(z, number(power))))
    return op.CastLike(total, x)


def _metadata(model: Model, bands: int) -> dict[str, Any]:
    shape = f"(batch, {bands}, height, width)"
    kinds = {"intensity": "float32 linear intensity", "matrix": "float32 polarimetric matrices"}
    content, direction = kinds.get(model.variable, "complex64 pixels"), model.look_direction
    metadata: dict[str, Any] = {
        "input": f"{content} {shape}, NaN for no data" + (f", shadows pointing {direction}" if direction else ""),
        "output": f"linear intensity (batch, {bands}, height, width)",
    }
    if model.fitted_on and model.fitted_on.band_names:
        metadata["band_names"] = list(model.fitted_on.band_names)
    if legend := model.legend:
        metadata["output"] = f"log probabilities (batch, {len(legend)}, height, width) of {', '.join(legend.names)}"
        metadata["classes"] = {"names": legend.names, "values": legend.values}
    return metadata


def _probe(variable: str, bands: int, size: tuple[int, int, int], generator: torch.Generator) -> Tensor:
    """Speckle with a bright and a dark part, a zero, and a corner with no data."""
    channels = round(bands**0.5) if variable == "matrix" else bands
    looks = torch.randn(4, size[0], channels, *size[1:], dtype=torch.complex64, generator=generator)
    looks[..., 10:25, 10:30] *= 4
    looks[..., 25:40, 10:30] /= 3
    looks[..., 20, 40] = 0
    if variable == "matrix":
        pixels = outer_product(looks).mean(0)
    else:
        pixels = looks[0] if variable == "complex" else looks[0].abs().square()
    pixels[..., :3, :5] = torch.nan
    return pixels


def _difference(model: Model, expected: Tensor, found: Tensor) -> float:
    """The largest difference in probability, or in log intensity. No data must stay where it is."""
    if expected.shape != found.shape or not torch.equal(expected.isnan(), found.isnan()):
        return torch.inf
    compared = torch.exp if isinstance(model, SegmentationModel) else torch.log
    return float((compared(expected) - compared(found)).nan_to_num().abs().max())


@contextmanager
def _failing_clearly(model: nn.Module, path: Path) -> Iterator[None]:
    """Silence the exporters, and turn their pages of errors into a line."""
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(StringIO()):
            yield
    except (TorchsarError, OSError):
        raise
    except Exception as error:  # tracing runs the model's own code, and each exporter has its own errors
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        remedy = "try .pt2, or use" if path.suffix.lower() == ".onnx" else "use"
        raise TorchsarError(
            f"this {type(model).__name__} cannot be exported as {path.suffix} ({in_brief(cause)}); "
            f"{remedy} torchsar.load and the model file instead"
        ) from error
    finally:
        logging.disable(disabled)
