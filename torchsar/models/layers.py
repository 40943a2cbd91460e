"""The `torch.nn` layers that a model file can hold as data."""

import inspect
from typing import Any

import torch
from torch import nn

from ..errors import require

LAYERS: dict[str, type[nn.Module]] = {
    layer.__name__: layer
    for layer in (
        *(nn.Conv2d, nn.ConvTranspose2d, nn.Linear, nn.Identity, nn.Dropout, nn.Dropout2d),
        *(nn.BatchNorm2d, nn.InstanceNorm2d, nn.GroupNorm, nn.LayerNorm),
        *(nn.ReLU, nn.LeakyReLU, nn.PReLU, nn.ELU, nn.GELU, nn.SiLU, nn.Mish, nn.Softplus, nn.Tanh, nn.Sigmoid),
        *(nn.Softmax, nn.LogSoftmax, nn.MaxPool2d, nn.AvgPool2d, nn.Upsample, nn.PixelShuffle, nn.PixelUnshuffle),
        *(nn.ZeroPad2d, nn.ReflectionPad2d, nn.ReplicationPad2d),
    )
}
"""Each keeps its constructor's arguments as attributes, and all that it learns in its state dict."""


def layer_arguments(layer: nn.Module) -> dict[str, Any]:
    """The arguments that build a layer again, as plain values."""
    names = [name for name in inspect.signature(type(layer)).parameters if hasattr(layer, name)]
    arguments = {name: getattr(layer, name) for name in names}
    if "bias" in arguments:
        # Newer normalisation layers take `bias` too. Leaving out the default lets older PyTorch read the file.
        has_bias = arguments.pop("bias") is not None
        if not has_bias and layer.weight is not None:
            arguments["bias"] = False
    return arguments


def build_layer(name: str, arguments: dict[str, Any]) -> nn.Module:
    """The inverse of `layer_arguments`. The global random generator is left as it was."""
    require(name in LAYERS, f"the model uses the layer {name}, which this torchsar does not know; upgrade torchsar")
    with torch.random.fork_rng(devices=[]):
        return LAYERS[name](**{key: tuple(v) if isinstance(v, list) else v for key, v in arguments.items()})
