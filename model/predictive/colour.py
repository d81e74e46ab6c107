"""Between samples and the space that the loop works in."""

import numpy as np

from vqframe.export.ops import Ints
from vqframe.export.values import Value
from vqframe.model.predictive.settings import PredictiveSettings

# Orthogonal rows of nearly equal length, so that squared error here is squared error in RGB.
_OPPONENT = np.array([[21, 21, 21], [26, 0, -26], [-15, 30, -15]])
_ANALYSIS_BITS = 4


def to_working(samples: Value, settings: PredictiveSettings) -> Value:
    matrix = _analysis(settings)
    mid_grey = np.full(settings.components, 1 << settings.depth - 1)
    return samples.matmul(matrix, -matrix @ mid_grey).shift(_ANALYSIS_BITS)


def to_samples(working: Value, settings: PredictiveSettings) -> Value:
    """Undoes `to_working` exactly, for every colour."""
    bits = settings.depth + 5 if settings.opponent else 2
    matrix = np.round(np.linalg.inv(_analysis(settings)) * (1 << _ANALYSIS_BITS + bits))
    return (
        working.matmul(matrix, 1 << settings.depth - 1 + bits).shift(bits).clamp(0, (1 << settings.depth) - 1)
    )


def working_scale(settings: PredictiveSettings) -> float:
    """The size of a sample's step in the working space."""
    return float(np.linalg.norm(_analysis(settings), axis=1).mean()) / (1 << _ANALYSIS_BITS)


def _analysis(settings: PredictiveSettings) -> Ints:
    return (
        _OPPONENT
        if settings.opponent
        else np.eye(settings.components, dtype=np.int64) * (4 << _ANALYSIS_BITS)
    )
