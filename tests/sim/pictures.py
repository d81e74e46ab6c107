"""Frames for the benches."""

import numpy as np
import skimage.data

from tests.pictures import noise
from vqframe.export import reference


def photograph(height, width):
    """A piece of the astronaut that has both edges and gradients."""
    return skimage.data.astronaut()[340 : 340 + height, 150 : 150 + width]


def cards(height, width):
    """Black, white, noise, and a checkerboard of single pixels."""
    rows, columns, _ = np.indices((height, width, 3))
    return [0 * rows, 0 * rows + 255, noise(height, width), (rows + columns) % 2 * 255]


def inputs_of(model, top, frames, slice_rows=0):
    """For the decoder: the frames' tokens, then random ones that no encoder would give."""
    if top != "decoder":
        return frames
    arbitrary = noise(2, frames[0].shape[1], components=1, depth=6)
    return [*(reference.run(model.encoder, frame, slice_rows) for frame in frames), arbitrary]


def assert_exact(result):
    assert result.passed, (result.mismatches, str(result.first_difference), result.problems)
