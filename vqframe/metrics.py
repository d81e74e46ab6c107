"""Picture quality."""

import math

import numpy as np

from vqframe.samples import Pixels, peak


def psnr(original: Pixels, decoded: Pixels, depth: int = 8) -> float:
    """Decibels, over all components together. Infinite for an exact copy."""
    error = np.subtract(original, decoded, dtype=np.int32)
    mean_square = float(np.square(error, out=error).mean())
    return 10 * math.log10(peak(depth) ** 2 / mean_square) if mean_square else math.inf
