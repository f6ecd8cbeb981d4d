"""The figures of one step, as they are defined for scenarios, reports and the scope alike."""

import math
from dataclasses import dataclass

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.steps import settling_time

RISE = 0.1, 0.9  # the shares of a step between which its rise is timed


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The samples of y after its reference went from `initial` to `final`, at `start` seconds.

    A figure is that of these samples. A time that does not end within them is infinite.
    """

    t: Floats
    y: Floats
    initial: float
    final: float
    start: float

    @property
    def size(self) -> float:
        return self.final - self.initial

    @property
    def share(self) -> Floats:
        """Of the step, that y has made."""
        return (self.y - self.initial) / self.size

    def overshoot_percent(self) -> float:
        return 100 * max(float(((self.y - self.final) / self.size).max()), 0.0)

    def reaches(self, share: float) -> float:
        there = self.share >= share
        return float(self.t[there.argmax()]) if there.any() else math.inf

    def rise_time(self) -> float:
        left, arrived = map(self.reaches, RISE)
        return round(arrived - left, 12) if arrived < math.inf else math.inf

    def settling_time(self, band: float) -> float:
        return max(round(settling_time(self.t, self.y - self.final, band) - self.start, 12), 0.0)

    def final_error(self, samples: int = 1) -> float:
        """Of the mean of that many samples at the end."""
        return float(abs(self.final - np.mean(self.y[-samples:])))
