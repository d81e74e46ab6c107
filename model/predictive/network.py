"""A small HardSwish residual network, in PyTorch and in the integer graph."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from vqframe.export.values import Value

WEIGHT_BITS = 4  # fraction bits
KNEE_BITS = 4
ACTIVATION_RANGE = (-64, 63)

_UNIT = 3 / (1 << KNEE_BITS)  # the real value of an activation's last bit
_TYPICAL_FEATURE = 12  # subtracted from the inputs, which speeds up training


def round_through(x: Tensor) -> Tensor:
    """Rounds, and passes the gradient straight through."""
    return x + (torch.floor(x + 0.5) - x).detach()


class ResidualNetwork(nn.Module):
    """Linear, then blocks of `x + Linear(HardSwish(x))`, then HardSwish and a linear head.

    Both forms take integer features and give their output in units of the head's last bit.
    """

    def __init__(self, features: int, width: int, blocks: int, start: list[float]) -> None:
        super().__init__()
        self.stem = nn.Linear(features, width)
        self.blocks = nn.ModuleList(nn.Linear(width, width) for _ in range(blocks))
        self.head = nn.Linear(width, len(start))
        self.rounding = False
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias.zero_()
            self.shift_output(slice(None), torch.tensor(start))

    def shift_output(self, outputs: int | slice, amount: Tensor) -> None:
        self.head.bias[outputs] += amount * _UNIT / (1 << WEIGHT_BITS)

    @property
    def layers(self) -> list[nn.Linear]:
        return [x for x in self.modules() if isinstance(x, nn.Linear)]

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.stem((features - _TYPICAL_FEATURE) * _UNIT)
        for block in self.blocks:
            hidden = hidden + block(self._activate(hidden))
        output: Tensor = self.head(self._activate(hidden))
        return output * ((1 << WEIGHT_BITS) / _UNIT)

    def lower(self, features: Value, weight_bits: int) -> Value:
        """More `weight_bits` than WEIGHT_BITS stand in for weights that are not yet quantised."""

        def linear(layer: nn.Linear, x: Value, offset: int = 0) -> Value:
            weights = torch.round(layer.weight.detach().double().cpu() * (1 << weight_bits))
            bias = torch.round(layer.bias.detach().double().cpu() * (1 << weight_bits) / _UNIT)
            return x.matmul(weights.numpy(), (bias - offset * weights.sum(dim=1)).numpy())

        def activate(x: Value) -> Value:
            return x.shift(weight_bits).clamp(*ACTIVATION_RANGE).hardswish(KNEE_BITS)

        stem, *blocks, head = self.layers
        hidden = linear(stem, features, _TYPICAL_FEATURE)
        for block in blocks:
            hidden += linear(block, activate(hidden))
        return linear(head, activate(hidden)).shift(weight_bits - WEIGHT_BITS)

    def _activate(self, x: Tensor) -> Tensor:
        x = functional.hardtanh(x, ACTIVATION_RANGE[0] * _UNIT, ACTIVATION_RANGE[1] * _UNIT)
        if not self.rounding:
            return functional.hardswish(x)
        return round_through(functional.hardswish(round_through(x / _UNIT) * _UNIT) / _UNIT) * _UNIT
