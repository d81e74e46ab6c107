"""The residual network that is the encoder and, mirrored, the decoder."""

from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from vqframe.model.paper.settings import PaperSettings

Ending = Literal["linear", "hardswish", "hardsigmoid"]

RESIDUAL_BLOCKS = 3
KNEE = 3.0  # HardSwish is the identity above this
_NEARLY_LINEAR = 2.0


class Layer(NamedTuple):
    """A convolution of the plane before, plus `skip` times the plane before that, then `ending`."""

    weight: Tensor
    bias: Tensor
    ending: Ending = "linear"
    skip: Tensor | None = None

    def total(self, planes: list[Tensor]) -> Tensor:
        """The value that `ending` is applied to."""
        result = functional.conv2d(planes[-1], self.weight, self.bias, padding=self.weight.shape[-1] // 2)
        return result if self.skip is None else result + self.skip[:, None, None] * planes[-2]


def end(ending: Ending, x: Tensor) -> Tensor:
    if ending == "linear":
        return x
    return functional.hardswish(x) if ending == "hardswish" else functional.hardsigmoid(x)


class Unit(nn.Module):
    """BatchNorm, HardSwish, convolution. A residual unit adds its input."""

    def __init__(self, width: int, kernel: int, residual: bool) -> None:
        super().__init__()
        self.residual = residual
        self.norm = nn.BatchNorm2d(width)
        gain = 0.0 if residual else 0.8
        self.convolution = _convolution(gain * torch.eye(width), kernel)
        if not residual:
            nn.init.constant_(self.norm.bias, _NEARLY_LINEAR)
            at_rest = float(functional.hardswish(torch.tensor(_NEARLY_LINEAR)))
            nn.init.constant_(_bias(self.convolution), -gain * at_rest)

    def forward(self, x: Tensor) -> Tensor:
        change: Tensor = self.convolution(functional.hardswish(self.norm(x)))
        return x + change if self.residual else change

    def norm_as_affine(self) -> tuple[Tensor, Tensor]:
        """The gain and offset that BatchNorm comes to once its statistics are fixed."""
        norm = self.norm
        gain = norm.weight * (norm.get_buffer("running_var") + norm.eps).rsqrt()
        return gain, norm.bias - gain * norm.get_buffer("running_mean")


class Network(nn.Module):
    """A convolution, three residual units with a plain one between each pair, and a last convolution.

    It starts close to a linear map of each pixel, so colour passes through from the first step.
    """

    def __init__(self, inputs: int, outputs: int, ending: Ending, settings: PaperSettings) -> None:
        super().__init__()
        width, kernel = settings.width, settings.kernel
        self.ending = ending
        self.first = _convolution(nn.init.orthogonal_(torch.empty(width, inputs)), kernel)
        self.units = [Unit(width, kernel, residual=i % 2 == 0) for i in range(2 * RESIDUAL_BLOCKS - 1)]
        self.trunk = nn.Sequential(*self.units)
        self.last = _convolution(nn.init.orthogonal_(torch.empty(outputs, width)), kernel)
        if ending == "hardswish":
            nn.init.constant_(_bias(self.last), KNEE)

    def forward(self, x: Tensor) -> Tensor:
        return end(self.ending, self.last(self.trunk(self.first(x))))

    def folded(self) -> list[Layer]:
        """The same function without BatchNorm.

        A plain unit's norm folds into the convolution and the skip before it. A residual unit's cannot,
        because its own skip needs the value from before the norm, so it becomes a diagonal layer.
        """
        layers = [Layer(self.first.weight, _bias(self.first))]
        for unit in self.units:
            gain, offset = unit.norm_as_affine()
            if unit.residual:
                layers.append(Layer(torch.diag(gain)[:, :, None, None], offset, "hardswish"))
            else:
                before = layers.pop()
                weight = gain[:, None, None, None] * before.weight
                layers.append(Layer(weight, gain * before.bias + offset, "hardswish", skip=gain))
            skip = torch.ones_like(gain) if unit.residual else None
            layers.append(Layer(unit.convolution.weight, _bias(unit.convolution), skip=skip))
        return [*layers, Layer(self.last.weight, _bias(self.last), self.ending)]


@torch.no_grad()
def _convolution(centre: Tensor, kernel: int) -> nn.Conv2d:
    """A zero-padded convolution that starts as the matrix `centre`, with a little noise around it."""
    outputs, inputs = centre.shape
    convolution = nn.Conv2d(inputs, outputs, kernel, padding=kernel // 2)
    convolution.weight.mul_(0.1)[:, :, kernel // 2, kernel // 2] += centre
    _bias(convolution).zero_()
    return convolution


def _bias(convolution: nn.Conv2d) -> Tensor:
    return convolution.get_parameter("bias")
