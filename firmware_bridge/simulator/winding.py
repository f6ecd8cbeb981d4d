"""A simulated motor's electrical side: L·di/dt + R·i = volts − back-EMF."""

import math
from collections import deque

from rstloop.algebra.poly import Floats
from rstloop.firmware_bridge.simulator.dynamics import LinearDynamics
from rstloop.plant import ContinuousPlant

_STEPS_KEPT = 4096  # the current forgets its past as exp(−t·R/L), long before so many steps


class Winding:
    """Without a motor's constants, the back-EMF is the u that keeps up the speed, and i is unknown.

    Few runs ask for the current, so the machine only notes its `steps`, and they wait until then.
    """

    def __init__(self, plant: ContinuousPlant, shaft: LinearDynamics) -> None:
        self._motor, self._shaft = plant.motor, shaft
        self._current = 0.0
        self.has_feedthrough = bool(plant.motor and not plant.motor.inductance)
        # Each has the volts, the shaft's state before and after, and the time that it took.
        self.steps: deque[tuple[float, Floats, Floats, float]] = deque(maxlen=_STEPS_KEPT)
        self.emf_per_speed = 0.0
        den = plant.den.shifted(int(plant.measure == "speed"))  # of the position
        if plant.motor:
            self.emf_per_speed = plant.motor.km * plant.motor.gear_ratio
        elif den.roots_at_zero and plant.num(0):
            self.emf_per_speed = float(den.shifted(-1)(0) / plant.num(0))

    def current(self, volts: float) -> float | None:
        """Exact, if the speed changes evenly through each step."""
        if (motor := self._motor) is None:
            return None

        def steady(volts: float, state: Floats) -> float:
            return (volts - self.emf_per_speed * self._shaft.speed_in(state)) / motor.resistance

        if not motor.inductance:
            return steady(volts, self._shaft.state)
        while self.steps:
            applied, before, after, dt = self.steps.popleft()
            first, last = steady(applied, before), steady(applied, after)
            lags = dt * motor.resistance / motor.inductance
            trail = (last - first) / lags
            self._current = last - trail + (self._current - first + trail) * math.exp(-lags)
        return self._current
