"""Layers for the fitted networks, on (channels, height, width) arrays.

A network is written once against `Layers`. It runs on NumPy, so coding needs no torch; fitting
swaps in the three primitives below for PyTorch's, and so gets gradients.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from vqframe.fcm.features import Tensor

Array = Any  # NumPy's or PyTorch's
WeightShapes = dict[str, tuple[int, ...]]

_LEAST_DIVISOR = 1e-3


class Layers:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = weights

    def constant(self, values: Tensor) -> Array:
        return values

    def concatenate(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts)

    def correlate(self, x: Array, kernel: Array) -> Array:
        """Same-size cross-correlation with zeros beyond the edges: a matrix product for each tap."""
        (_, height, width), side = x.shape, kernel.shape[-1]
        reach, stride = side // 2, width + side - 1
        flat = np.pad(x, ((0, 0), (reach, reach + 1), (reach, reach))).reshape(len(x), -1)
        taps = np.ascontiguousarray(kernel.transpose(2, 3, 0, 1))
        total = np.zeros((len(kernel), height * stride), np.float32)
        for dy, dx in np.ndindex(side, side):
            total += taps[dy, dx] @ flat[:, dy * stride + dx :][:, : height * stride]
        return total.reshape(-1, height, stride)[:, :, :width]

    def convolution(self, name: str, x: Array) -> Array:
        kernel = self.weights[f"{name}.kernel"]
        product = _mix(kernel[:, :, 0, 0], x) if kernel.shape[-1] == 1 else self.correlate(x, kernel)
        return product + self.per_channel(f"{name}.bias")

    def gdn(self, name: str, x: Array) -> Array:
        """Generalised divisive normalisation. Its parameters are stored as roots, so none is negative."""
        energy = _mix(self.weights[f"{name}.gamma"] ** 2, x * x) + self.per_channel(f"{name}.beta") ** 2
        return x * (energy + _LEAST_DIVISOR) ** -0.5

    def branch(self, name: str, x: Array) -> Array:
        """1x1 in, then each wide convolution followed by GDN, then 1x1 out."""
        x, index = self.convolution(f"{name}.in", x), 0
        while f"{name}.{index}.kernel" in self.weights:
            x = self.gdn(f"{name}.{index}", self.convolution(f"{name}.{index}", x))
            index += 1
        return self.convolution(f"{name}.out", x)

    def per_channel(self, name: str) -> Array:
        return self.weights[name][:, None, None]

    def resize(self, x: Array, height: int, width: int) -> Array:
        """Bilinear, and averaging when it shrinks."""
        if x.shape[1:] == (height, width):
            return x
        rows, columns = _resampling(x.shape[1], height), _resampling(x.shape[2], width)
        return self.constant(rows) @ (x @ self.constant(columns).T)


def branch_shapes(name: str, inputs: int, outputs: int, width: int, sides: Sequence[int]) -> WeightShapes:
    shapes = convolution_shapes(f"{name}.in", inputs, width) | convolution_shapes(
        f"{name}.out", width, outputs
    )
    for index, side in enumerate(sides):
        shapes |= convolution_shapes(f"{name}.{index}", width, width, side)
        shapes |= {f"{name}.{index}.gamma": (width, width), f"{name}.{index}.beta": (width,)}
    return shapes


def convolution_shapes(name: str, inputs: int, outputs: int, side: int = 1) -> WeightShapes:
    return {f"{name}.kernel": (outputs, inputs, side, side), f"{name}.bias": (outputs,)}


def fit_to(x: Array, height: int, width: int) -> Array:
    """Cut to size, or extended by repeating the last row and column."""
    if x.shape[1] >= height and x.shape[2] >= width:
        return x[:, :height, :width]
    rows, columns = (
        np.minimum(np.arange(new), old - 1) for new, old in zip((height, width), x.shape[1:], strict=True)
    )
    return x[:, rows][:, :, columns]


def space_to_depth(x: Array, ratio: int) -> Array:
    channels, height, width = x.shape
    blocks = x.reshape(channels, height // ratio, ratio, width // ratio, ratio)
    return blocks.swapaxes(1, 2).swapaxes(3, 4).swapaxes(2, 3).reshape(-1, height // ratio, width // ratio)


def depth_to_space(x: Array, ratio: int) -> Array:
    _, height, width = x.shape
    blocks = x.reshape(-1, ratio, ratio, height, width)
    return blocks.swapaxes(2, 3).swapaxes(3, 4).swapaxes(1, 2).reshape(-1, height * ratio, width * ratio)


def _mix(matrix: Array, x: Array) -> Array:
    return (matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


@lru_cache(maxsize=32)
def _resampling(old: int, new: int) -> Tensor:
    centres = (np.arange(new) + 0.5) * old / new - 0.5
    weights = np.maximum(1 - np.abs(np.arange(old) - centres[:, None]) / max(old / new, 1), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
