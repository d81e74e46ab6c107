"""Folded layers in fixed point: the choice of scales, and a differentiable copy of the integer arithmetic."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from vqframe.export.ops import VALUE_LIMIT
from vqframe.model import distributed
from vqframe.model.paper.network import KNEE, Ending, Layer, end
from vqframe.model.paper.settings import PaperSettings

_MAX_SHIFT = 16
_SKIP_EXTRA_BITS = 3  # a skip carries the whole signal, where a convolution adds a correction


class Format(NamedTuple):
    """How one layer is held in integers."""

    step: Tensor  # what 1 stands for in each channel of its output
    input_mean: Tensor  # of each channel, in the input's steps
    shift: int
    low: int
    high: int
    knee_bits: int  # 0 without HardSwish
    weight_limit: int


def rounded(x: Tensor) -> Tensor:
    """The graph's rounding rule, with a straight-through gradient."""
    return (x.detach() + 0.5).floor() + (x - x.detach())


@torch.no_grad()
def calibrate(layers: list[Layer], x: Tensor, step: Tensor, settings: PaperSettings) -> list[Format]:
    """The finest formats that hold every value that the input `x`, whose step is `step`, gives rise to."""
    planes, steps, formats = [x], [step], []
    weight_limit = (1 << settings.weight_bits - 1) - 1
    for layer in layers:
        input_mean = distributed.from_first(planes[-1].mean(dim=(0, 2, 3))) / steps[-1]
        total = layer.total(planes)
        planes = [planes[-1], end(layer.ending, total)]
        reach = (total if layer.ending == "hardswish" else total.abs()).amax(dim=(0, 2, 3))
        step, low, high, knee_bits = _output_format(layer.ending, distributed.from_first(reach), settings)
        shift = _shift(_in_steps(layer, steps, step), weight_limit, settings)
        formats.append(Format(step, input_mean, shift, low, high, knee_bits, weight_limit))
        steps.append(step)
    return formats


def integer_layers(layers: list[Layer], step: Tensor, formats: list[Format]) -> list[Layer]:
    """The layers with whole-number weights, for an input whose step is `step`."""
    steps, result = [step], []
    for layer, format in zip(layers, formats, strict=True):
        weight, bias, ending, skip = _in_steps(layer, steps, format.step / (1 << format.shift))
        whole = rounded(weight).clamp(-format.weight_limit, format.weight_limit)
        # Activations sit well above zero, so most of the error from rounding weights is an offset.
        bias = bias + (weight - whole).sum(dim=(2, 3)) @ format.input_mean
        result.append(Layer(whole, rounded(bias), ending, None if skip is None else rounded(skip)))
        steps.append(format.step)
    return result


def simulate(layers: list[Layer], x: Tensor, step: Tensor, formats: list[Format]) -> Tensor:
    """What the integer graph computes. Input and result are whole numbers of steps."""
    planes = [x]
    for layer, format in zip(integer_layers(layers, step, formats), formats, strict=True):
        x = rounded(layer.total(planes) / (1 << format.shift)).clamp(format.low, format.high)
        if format.knee_bits:
            knee = 1 << format.knee_bits
            x = rounded(x * (x + knee).clamp(max=2 * knee) / (2 * knee))
        planes = [planes[-1], x]
    return x


def _output_format(ending: Ending, reach: Tensor, settings: PaperSettings) -> tuple[Tensor, int, int, int]:
    top = (1 << settings.activation_bits - 1) - 1
    if ending == "linear":
        return reach.clamp(min=1e-3) / top, -top, top, 0
    if ending == "hardsigmoid":
        peak = (1 << settings.depth) - 1
        return torch.full_like(reach, 2 * KNEE / peak), 0, peak, 0
    # HardSwish is zero below minus its knee, so nothing lower needs a code.
    knee_bits = max(1, math.floor(math.log2(top * KNEE / max(float(reach.max()), KNEE))))
    return torch.full_like(reach, KNEE / (1 << knee_bits)), -(1 << knee_bits), top, knee_bits


def _shift(layer: Layer, weight_limit: int, settings: PaperSettings) -> int:
    """The most fraction bits with which the weights fit their word, and sums stay well inside the graph's."""
    sizes = layer.weight.abs().flatten(1)
    largest_input = 1 << max(settings.activation_bits - 1, settings.depth)
    fills = [sizes.max() / weight_limit, sizes.sum(dim=1).max() * largest_input / (VALUE_LIMIT // 2)]
    if layer.skip is not None:
        fills.append(layer.skip.abs().max() / (weight_limit << _SKIP_EXTRA_BITS))
    return max(0, math.floor(-math.log2(max(*map(float, fills), 2.0**-_MAX_SHIFT))))


def _in_steps(layer: Layer, earlier_steps: list[Tensor], step: Tensor) -> Layer:
    """The layer between planes that are counted in steps. HardSigmoid is then an offset and a clamp."""
    weight = layer.weight * earlier_steps[-1][:, None, None] / step[:, None, None, None]
    bias = (layer.bias + KNEE if layer.ending == "hardsigmoid" else layer.bias) / step
    skip = None if layer.skip is None else layer.skip * earlier_steps[-2] / step
    return Layer(weight, bias, layer.ending, skip)
