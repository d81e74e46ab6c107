"""Runs a program in NumPy. This is the specification; it is written to be read, not to be fast."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vqframe.export import ops
from vqframe.export.graph import MAX_REACH, SEGMENT, Program, Stage
from vqframe.export.ops import Ints
from vqframe.export.slices import Plane, check_input, slice_bands
from vqframe.export.values import Value


def run(program: Program, plane: Plane, slice_rows: int = 0) -> Plane:
    """The program's output for `plane`. Both are shaped (height, width, channels)."""
    check_input(program, plane)
    return np.concatenate([_run_slice(program, plane[rows]) for rows in slice_bands(len(plane), slice_rows)])


def _run_slice(program: Program, plane: Plane) -> Plane:
    height, width, _ = plane.shape
    # A border of zeros is what taps find outside the slice.
    border = 2 * MAX_REACH
    padded = [np.zeros((height + border, width + border, x.channels), np.int32) for x in program.planes]
    planes = [x[MAX_REACH:-MAX_REACH, MAX_REACH:-MAX_REACH] for x in padded]
    planes[0][...] = plane
    for own_plane, stage in enumerate(program.stages, start=1):
        for y, x in _batches(stage, own_plane, height, width):
            planes[own_plane][y, x] = _evaluate(stage, _reader(padded, own_plane, y, x))
    return planes[-1].astype(program.output_dtype)


def _batches(stage: Stage, own_plane: int, height: int, width: int) -> Iterator[tuple[Ints, Ints]]:
    """The rows and columns of pixels that need only earlier batches. The result is that of raster order."""
    if not stage.recurrent:
        for y in range(height):
            yield np.full(width, y), np.arange(width)
        return
    # A diagonal front, on which each row trails the one above by more than it looks ahead.
    lag = 1 + max([0, *(tap.dx for tap in stage.taps if tap.plane == own_plane)])
    rows = np.arange(height)
    for front in range(width + lag * (height - 1)):
        columns = front - lag * rows
        inside = (columns >= 0) & (columns < width)
        if inside.any():
            yield rows[inside], columns[inside]


def _evaluate(stage: Stage, read: Callable[[ops.Source], Ints]) -> Ints:
    results: dict[Value, Ints] = {}
    for value in stage.values:
        if isinstance(value.op, ops.Source):
            results[value] = read(value.op)
        else:
            results[value] = value.op.apply(*(results[x] for x in value.operands))
    return results[stage.output]


def _reader(padded: Sequence[Plane], own_plane: int, y: Ints, x: Ints) -> Callable[[ops.Source], Ints]:
    height, width = (size - 2 * MAX_REACH for size in padded[0].shape[:2])

    def read(source: ops.Source) -> Ints:
        match source:
            case ops.Tap(plane, dy, dx):
                found = padded[plane][MAX_REACH + y + dy, MAX_REACH + x + dx].astype(np.int64)
                if plane == own_plane and dy == 0:
                    found[x % SEGMENT + dx < 0] = 0
                return found
            case ops.Inside(dy, dx):
                inside = (y + dy >= 0) & (y + dy < height) & (x + dx >= 0) & (x + dx < width)
                return np.asarray(inside[:, None], np.int64)
            case _:
                return (x % SEGMENT)[:, None]

    return read
