"""How a simulated plant moves.

A continuous plant is integrated here, in float64 and in state space, and not through the
designer's B/A. So a run tests the design, and not only itself.
"""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.linalg import expm, matrix_balance

from rstloop.algebra.poly import Floats, Poly, exact, mp
from rstloop.errors import InputError
from rstloop.plant import SampledPlant


class PlantModel(Protocol):
    """A plant of your own, which may be as nonlinear as you like."""

    @property
    def position(self) -> float:
        """What the sensor measures, in y's units. A speed loop sees its differences."""

    def advance(self, u: float, dt: float) -> None:
        """Move on by `dt` seconds, at most 0.0005, with the input `u` held."""


class CoupledModel(Protocol):
    """The same for a plant that has all the axes of a rig, in the order of its file."""

    @property
    def position(self) -> Sequence[float]: ...

    def advance(self, u: Sequence[float], dt: float) -> None: ...


class LinearDynamics:
    """num(s)/den(s), exact for a held input. The state is z and its derivatives, with den·z = u."""

    def __init__(self, num: Poly, den: Poly) -> None:
        self._order = order = den.degree
        num_rising = np.array([float(c / den.lead) for c in num.padded(order + 1)[::-1]])
        den_rising = np.array(den.monic())[::-1]
        # The input rides along as a last state, which does not change.
        self._rates = np.eye(order + 1, k=1)
        self._rates[order - 1 : order, :order] -= den_rising[:order]
        self._output = num_rising.copy()
        self._output[:order] -= num_rising[order] * den_rising[:order]
        self._speed = self._output @ self._rates
        self.state = np.zeros(order + 1)
        self._transition = lru_cache(maxsize=256)(self._exponential)
        self.polarity = float(np.sign(self._output[0])) if order else 0.0  # of motion, for u > 0
        self.has_feedthrough = bool(self._output[-1] or self._speed[-1])
        self.position = 0.0

    @property
    def speed(self) -> float:
        return self.speed_in(self.state)

    def speed_in(self, state: Floats) -> float:
        """Each step makes a new `state`, so an earlier one can be kept, and asked about later."""
        return float(self._speed.dot(state))

    def advance(self, u: float, dt: float) -> None:
        self.state[-1] = u
        self.state = self._transition(dt).dot(self.state)
        self.position = float(self._output.dot(self.state))

    def feed(self, u: float) -> None:
        """Change the input with no time passing, which shows at once if num has den's degree."""
        self.state[-1] = u
        self.position = float(self._output.dot(self.state))

    def place(self, position: float, speed: float = 0.0) -> None:
        """Put it at a position, moving steadily."""
        if not self.polarity or (speed and self._order < 2):
            raise InputError("this plant cannot be held at a position, or started at a speed.")
        self.state = np.zeros_like(self.state)
        self.state[1] = speed / self._output[0]
        self.state[0] = (position - self._output.dot(self.state)) / self._output[0]
        self.position = float(self._output.dot(self.state))

    def _exponential(self, dt: float) -> Floats:
        balanced, (scale, _) = matrix_balance(self._rates * dt, permute=False, separate=True)
        return np.asarray(expm(balanced) * scale[:, None] / scale)


class SampledDynamics:
    """B(q)/A(q) with all of its digits. It moves once a period, on the mean of its input."""

    def __init__(self, plant: SampledPlant) -> None:
        if plant.b.degree >= plant.a.degree:
            raise InputError(
                "a simulated plant cannot pass u straight to y.", "Give a a higher degree than b."
            )
        self._plant = plant
        self._inputs = deque([mp.zero] * plant.a.degree, plant.a.degree)  # the newest first
        self._outputs = self._inputs.copy()
        self._elapsed = self._impulse = 0.0
        self.period = plant.period or 0.0
        self.position = 0.0

    def advance(self, u: float, dt: float) -> None:
        while self._elapsed + dt >= self.period * (1 - 1e-6):
            part = min(dt, self.period - self._elapsed)
            self._elapsed, self._impulse, dt = (
                self._elapsed + part,
                self._impulse + u * part,
                dt - part,
            )
            self._step()
        self._elapsed, self._impulse = self._elapsed + dt, self._impulse + u * dt

    def _step(self) -> None:
        b, a = self._plant.b, self._plant.a
        self._inputs.appendleft(exact(self._impulse / self._elapsed))
        y = mp.fdot(b.padded(a.degree), self._inputs) - mp.fdot(a.coeffs[1:], self._outputs)
        self._outputs.appendleft(y)
        self._elapsed = self._impulse = 0.0
        if self._plant.measure == "speed":
            self.position += float(y) * self.period
        else:
            self.position = float(y)
