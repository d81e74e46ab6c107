"""What the training loop asks of a model family."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vqframe.export.graph import Model
from vqframe.model.crops import Samples


def decibels(mean_square: float) -> float:
    """PSNR, from the mean square error on a scale of 0 to 1. An exact copy counts as 100 dB."""
    return -10 * math.log10(max(mean_square, 1e-10))


class Statistics(NamedTuple):
    """One step's figures, on this process's training crops."""

    loss: float
    psnr: float
    entries_used: int


class Trainer(Protocol):
    """A model with its optimiser. Made as `Trainer(settings, crop_source, device)`.

    The loop seeds torch and the crop source before it makes a trainer and before every step, so
    the state holds no generator. Every process takes the same steps with the same `progress`.
    """

    def step(self, progress: float) -> Statistics:
        """Trains for a few seconds at most. `progress` runs from 0 to 1, and ends quantisation-aware."""

    def reconstruct(self, crops: Samples) -> NDArray[np.number]:
        """(N, H, W, C) crops after the float model's round trip. Changes nothing; asks no other process."""

    def lower(self) -> Model:
        """The integer model. Only the first process is asked."""

    def state_dict(self) -> dict[str, Any]:
        """Tensors, numbers and text, in dictionaries and lists."""

    def load_state_dict(self, state: dict[str, Any]) -> None: ...
