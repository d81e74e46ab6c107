"""Arrays of samples: their types, and conversion between bit depths and component counts."""

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.integer]

_BT601_LUMA = (299, 587, 114)


def sample_type(depth: int) -> type[np.unsignedinteger]:
    return np.uint8 if depth <= 8 else np.uint16


def peak(depth: int) -> int:
    return (1 << depth) - 1


def rescale(samples: Pixels, old_peak: int, depth: int) -> Pixels:
    """Maps 0..`old_peak` onto the whole range of `depth` bits, rounding to nearest."""
    if old_peak == peak(depth):
        return samples.astype(sample_type(depth), copy=False)
    table = (np.arange(old_peak + 1) * 2 * peak(depth) + old_peak) // (2 * old_peak)
    return table.astype(sample_type(depth))[samples]


def luma(rgb: Pixels) -> Pixels:
    """The (H, W, 1) grey version of an RGB picture."""
    weighted = rgb @ np.array(_BT601_LUMA, np.int32)
    grey: Pixels = ((weighted + 500) // 1000).astype(rgb.dtype)
    return grey[..., None]
