"""Runs a program in NumPy. This is the specification; it is written to be read, not to be fast."""

from collections.abc import Callable

import numpy as np
from vqframe.export import ops
from vqframe.export.graph import MAX_REACH, SEGMENT, Program, Stage
from vqframe.export.ops import Ints
from vqframe.export.slices import Plane, check_input, slice_bands
from vqframe.export.values import Value


def run(program: Program, plane: Plane, slice_rows: int = 0) -> Plane:
    """The program's output for `plane`. Both are shaped (height, width, channels)."""
    check_input(program, plane)
    bands = slice_bands(len(plane), slice_rows)
    return np.concatenate(
        [all_planes(program, plane[rows])[-1].astype(program.output_dtype) for rows in bands]
    )


def all_planes(program: Program, plane: Plane) -> list[Plane]:
    """Every plane of one slice, from the input to the output."""
    height, width, _ = plane.shape
    # A border of zeros is what taps find outside the slice.
    padded = [
        np.zeros((height + 2 * MAX_REACH, width + 2 * MAX_REACH, bounds.channels), np.int32)
        for bounds in program.planes
    ]
    planes: list[Plane] = [x[MAX_REACH:-MAX_REACH, MAX_REACH:-MAX_REACH] for x in padded]
    planes[0][...] = plane
    for own_plane, stage in enumerate(program.stages, start=1):
        # Segments are independent within a row, so a recurrent stage advances them together.
        stride = SEGMENT if stage.recurrent else 1
        for y in range(height):
            for first in range(min(stride, width)):
                columns = np.arange(first, width, stride)
                planes[own_plane][y, columns] = evaluate(stage, _reader(padded, own_plane, y, columns))
    return planes


def evaluate(stage: Stage, read: Callable[[ops.Source], Ints]) -> Ints:
    """The stage's output for some pixels, given the (pixels, channels) value of each source."""
    results: dict[Value, Ints] = {}
    for value in stage.values:
        op = value.op
        results[value] = (
            read(op) if isinstance(op, ops.Source) else op.apply(*map(results.__getitem__, value.operands))
        )
    return results[stage.output]


def _reader(padded: list[Plane], own_plane: int, y: int, x: Ints) -> Callable[[ops.Source], Ints]:
    height, width = (size - 2 * MAX_REACH for size in padded[0].shape[:2])

    def read(source: ops.Source) -> Ints:
        match source:
            case ops.Tap(plane, dy, dx):
                found = padded[plane][MAX_REACH + y + dy, MAX_REACH + x + dx].astype(np.int64)
                if plane == own_plane and dy == 0:
                    found[x % SEGMENT + dx < 0] = 0
                return found
            case ops.Inside(dy, dx):
                return ((0 <= y + dy < height) & (x + dx >= 0) & (x + dx < width)).astype(np.int64)[:, None]
            case _:
                return (x % SEGMENT)[:, None]

    return read
