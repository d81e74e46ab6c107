"""What the simulation tests share."""

import numpy as np
import skimage.data

from tests.pictures import noise
from vqframe.export import reference
from vqframe.export.graph import TOKEN_BOUNDS, Model, ProgramBuilder, sample_bounds
from vqframe.export.values import concat


def scrambling_model():
    """No codec, but the cheapest model that uses all 64 tokens and looks at the rows above and below."""
    encoder, decoder = ProgramBuilder(sample_bounds(3, 8)), ProgramBuilder(TOKEN_BOUNDS)
    encoder.add_stage((encoder.tap(0).sum() + encoder.tap(0, -1, 0)[1]).bits(0, 6))
    decoder.add_stage(concat(decoder.tap(0, dy, 0) for dy in (-1, 0, 1)).scale(4, 1))
    return Model(3, 8, encoder.build(), decoder.build())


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
