"""Temporal resampling: which frames are coded, and how the others are made up from them."""

import enum
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from vqframe.fcm.features import Features, Levels, Shapes, shapes_of
from vqframe.fcm.settings import Settings


class Role(enum.Enum):
    INTRA = b"I"
    PREDICTED = b"P"
    DROPPED = b"D"


def with_roles(frames: Iterable[Features], settings: Settings) -> Iterator[tuple[Features, Role]]:
    """Looks one frame ahead. The intra period counts source frames, so intra frames stay in place.

    The last frame is kept, as are both at a change of size, so a dropped frame has like neighbours.
    """
    since_intra, before = 0, None
    for frame, following in pairwise(chain(frames, [None])):
        if frame is None:
            continue
        layout = _layout(frame)
        if layout != before or (settings.low_delay and since_intra == settings.intra_period):
            since_intra = 0
        ends_run = following is None or _layout(following) != layout
        if since_intra % settings.temporal and not ends_run:
            yield frame, Role.DROPPED
        else:
            yield frame, Role.PREDICTED if settings.low_delay and since_intra else Role.INTRA
        since_intra, before = since_intra + 1, layout


def between(before: Levels, after: Levels, count: int, upsampling: str) -> Iterator[Levels]:
    """The `count` frames that were dropped between two others."""
    for step in range(1, count + 1):
        share = step / (count + 1) if upsampling == "linear" else 0.0
        yield [
            (x + (y.astype(np.float64) - x) * share).astype(np.float32)
            for x, y in zip(before, after, strict=True)
        ]


def _layout(frame: Features) -> tuple[Shapes, object]:
    return shapes_of(frame.levels), frame.size
