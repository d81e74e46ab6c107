"""Where the marks of the report's charts go, as fractions of the plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """Round ticks that span some values, on a linear or a logarithmic scale."""

    ticks: list[float]
    logarithmic: bool = False

    @classmethod
    def linear(cls, values: Sequence[float]) -> "Axis":
        finite = [x for x in values if math.isfinite(x)] or [0]
        step = next(x for x in (1, 2, 5, 10, 20, math.inf) if max(finite) - min(finite) <= 8 * x)
        return cls([x * step for x in range(int(min(finite) // step), int(max(finite) // step) + 2)])

    @classmethod
    def decades(cls, values: Sequence[float]) -> "Axis":
        low, high = (math.floor(math.log10(x)) for x in (min(values), max(values)))
        return cls([10.0**power for power in range(low, high + 2)], logarithmic=True)

    def at(self, value: float) -> float:
        """0 at the first tick and 1 at the last, where an exact picture's infinite PSNR also goes."""
        scale = math.log if self.logarithmic else float
        low, high = scale(self.ticks[0]), scale(self.ticks[-1])
        return min(1.0, (scale(value) - low) / (high - low))
