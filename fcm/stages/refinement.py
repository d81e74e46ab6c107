"""Refinement: gives each decoded tensor the mean and standard deviation that the encoder saw."""

import numpy as np

from vqframe.fcm.features import Levels, Shapes, Tensor
from vqframe.fcm.side import SideReader, floats
from vqframe.fcm.stages.stage import Inverse


class Refinement:
    def forward(self, levels: Levels) -> tuple[Levels, bytes]:
        return levels, floats([_moments(level) for level in levels])

    def inverse(self, shapes: Shapes, side: SideReader) -> Inverse:
        sent = side.floats(2 * len(shapes)).reshape(-1, 2)
        return Inverse(shapes, lambda levels: [_refined(x, *y) for x, y in zip(levels, sent, strict=True)])


def _moments(tensor: Tensor) -> tuple[float, float]:
    values = tensor.astype(np.float64).ravel()
    mean = values.mean()
    values -= mean
    return float(mean), float(np.sqrt(values @ values / values.size))


def _refined(tensor: Tensor, sent_mean: np.float64, sent_deviation: np.float64) -> Tensor:
    mean, deviation = _moments(tensor)
    if not deviation and sent_deviation:
        return tensor  # nothing arrived that could be stretched
    return ((tensor - np.float64(mean)) * (sent_deviation / (deviation or 1)) + sent_mean).astype(np.float32)
