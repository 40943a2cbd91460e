"""Describe images or a model file: what torchsar finds in them, and what it assumes.

For a large scene, the looks and the no-data share are estimated from windows spread over it.

examples:
  torchsar info scene.tif
  torchsar info mstar --json
"""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import io, likelihoods
from ..errors import TorchsarError
from . import options
from .console import print_json, report_error

if TYPE_CHECKING:
    from ..plausibility import Doubts

_SOURCES = {
    "given": "as given",
    "file": "from the file",
    "name": "from the name; --scale changes it",
    "values": "from the values",
    "assumed": "assumed; --scale changes it",
    "estimated": "estimated; --looks changes it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="an image, a folder, a model file, or mstar")
    parser.add_argument("--json", action="store_true", help="print JSON, with the file's tags; a list for a folder")
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..io.kinds import open_images
    from ..plausibility import Doubts

    doubts = Doubts()
    reports, failed, single = [], False, len(arguments.paths) == 1
    for given in arguments.paths:
        if _is_model(given):
            reports.append(_model(given))
            continue
        paths = io.find_images([given])
        single = single and paths == [Path(given)]
        for file in open_images(paths, **options.reading(arguments)).values():
            try:
                if isinstance(file, TorchsarError):
                    raise file
                reports.append(_image(file, arguments, doubts))
            except TorchsarError as error:
                report_error(error)
                failed = True
    doubts.close()
    if reports and arguments.json:
        print_json(reports[0] if single else reports)
    elif reports:
        print("\n\n".join(map(_as_text, reports)))
    return int(failed)


def _is_model(name: str) -> bool:
    from ..models.file import BUILT_IN

    path = Path(name)
    if not path.is_file():
        return name in BUILT_IN and not path.exists()
    with path.open("rb") as stream:
        head = stream.read(10)
    return path.suffix == ".safetensors" or head[4:] == b'\0\0\0\0{"'


def _model(name: str) -> dict[str, Any]:
    from ..models.file import load, traits
    from ..models.structure import describe

    model = load(name if not Path(name).exists() else Path(name))
    legend, variable, bands, fitted_on = traits(model)
    return {
        "path": name,
        "format": "torchsar model",
        "model": type(model).__name__,
        "input": variable,
        "bands": bands,
        "band_names": list(fitted_on.band_names) if fitted_on else [],
        "classes": legend and {"names": legend.names, "values": legend.values},
        "parameters": sum(parameter.numel() for parameter in model.parameters()),
        "parts": {key: f"{type(part).__name__}({part.extra_repr()})" for key, part in model.named_children()},
        "structure": describe(model),
    }


def _image(file: "io.ImageFile", arguments: argparse.Namespace, doubts: "Doubts") -> dict[str, Any]:
    from ..io.georeferencing import describe
    from ..io.raster import blaming
    from ..plausibility import of_input

    path, legend, angles = file.path, file.legend, None
    looks, source, share = file.looks, "given" if arguments.looks else "file", file.nodata_share()
    if legend is None and (sample := file.sample()).valid.any():
        with blaming(path):
            doubts.add(path, of_input(sample))
            if looks is None:
                looks, source = round(float(likelihoods.estimate_looks(sample.intensity()[None])), 2), "estimated"
        if sample.incidence_angle is not None and len(known := sample.incidence_angle[sample.incidence_angle > 0]):
            angles = [round(float(angle), 1) for angle in known.aminmax()]
    return {
        "path": str(path),
        "format": file.format,
        "height": file.shape[0],
        "width": file.shape[1],
        "bands": file.bands,
        "band_names": file.band_names if any(file.band_names) else [],
        "dtype": file.dtype.name,
        "scale": None if legend else file.scale,
        "scale_source": None if legend else file.scale_source,
        "looks": looks,
        "looks_source": looks and source,
        "nodata_share": share,
        "look_direction": file.look_direction,
        "incidence_angle": angles,
        "georeferencing": describe(file.georeferencing),
        "classes": legend and {"names": legend.names, "values": legend.values},
        "metadata": file.metadata,
    }


def _as_text(report: dict[str, Any]) -> str:
    lines = _model_lines(report) if "model" in report else _image_lines(report)
    if classes := report["classes"]:
        pairs = zip(classes["values"], classes["names"], strict=True)
        lines["classes"] = ", ".join(f"{value}: {name}" for value, name in pairs)
    return "\n".join([report["path"], *(f"  {label:<17}{text}" for label, text in lines.items() if text)])


def _model_lines(report: dict[str, Any]) -> dict[str, Any]:
    return {
        "model": f"{report['model']}, {report['parameters']:,} parameters",
        "input": report["input"] and f"{report['input']}, {report['bands'] or 'any number of'} band(s)",
        "fitted on": ", ".join(report["band_names"]),
        **report["parts"],
    }


def _image_lines(report: dict[str, Any]) -> dict[str, Any]:
    names, tags = ", ".join(report["band_names"]), report["metadata"]
    return {
        "format": f"{report['format']}, {report['dtype']}",
        "variable": tags.get("variable"),
        "date": tags.get("date"),
        "size": f"{report['height']} rows x {report['width']} columns",
        "bands": f"{report['bands']}{names and f' ({names})'}",
        "scale": report["scale"] and f"{report['scale']} ({_SOURCES[report['scale_source']]})",
        "looks": report["looks"] and f"{report['looks']:g} ({_SOURCES[report['looks_source']]})",
        "no data": f"{report['nodata_share']:.1%}",
        "georeferencing": _place(report["georeferencing"]),
        "look direction": report["look_direction"],
        "incidence angle": report["incidence_angle"] and "{} to {} degrees".format(*report["incidence_angle"]),
        "target": tags.get("TargetType"),
    }


def _place(place: dict[str, Any] | None) -> str:
    if place is None:
        return "none"
    parts = [place["crs"] or "no CRS"]
    if place["transform"]:
        a, b, left, d, e, top = place["transform"]
        parts.append(f"corner ({left:.10g}, {top:.10g}), pixels {math.hypot(a, d):.6g} x {math.hypot(b, e):.6g}")
    if place["gcps"]:
        parts.append(f"{place['gcps']} ground control points")
    return ", ".join(parts + ["RPCs"] * place["rpcs"])
