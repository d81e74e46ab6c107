"""The weights that fitting starts from."""

import math

import numpy as np

from vqframe.fcm.features import Tensors
from vqframe.fcm.stages.layers import WeightShapes


def starting_weights(shapes: WeightShapes, random: np.random.Generator) -> Tensors:
    """Zero, except inside a branch. So every branch adds nothing at first, yet has a gradient."""
    weights = {}
    for name, shape in shapes.items():
        weight = np.zeros(shape)
        if name.endswith(".gamma"):
            weight = 0.3 * np.eye(shape[0]) + 0.03
        elif name.endswith(".beta"):
            weight = np.ones(shape)
        elif ".branch." in name and name.endswith(".kernel") and ".out." not in name:
            weight = random.normal(0, math.prod(shape[1:]) ** -0.5, shape)
            if shape[-1] > 1:  # a wide convolution starts near the identity, which is most of what it learns
                weight *= 0.3
                weight[:, :, shape[2] // 2, shape[3] // 2] += np.eye(shape[0])
        weights[name] = weight.astype(np.float32)
    return weights
