"""What friction, a load and the drive's flaws take from the input before the linear part gets it.

    τ·x' + x = v − limit(v − x, bridge) + load − friction·sign(x),    v = dead_zone(u)

x is the speed of the machine as one body, in units of u, and so also the motor's back-EMF. It stays
at 0 while friction can hold it. The right-hand side is the net input. A bridge's loss opposes the
current, so within it of the back-EMF the motor coasts. An arm's load goes with its angle.
"""

import math
from dataclasses import dataclass

import numpy as np

from rstloop.algebra.poly import Floats

SIGNED = ("load", "load_cos", "load_sin")


@dataclass(frozen=True)
class Losses:
    """In units of u. None is a loss that the model does not have."""

    dead_zone: float | None = None
    friction: float | None = None
    load: float | None = None  # a steady push, which makes friction seem stronger one way
    bridge: float | None = None
    load_cos: float | None = None  # gravity: these two times the cosine and the sine of the angle
    load_sin: float | None = None

    @property
    def count(self) -> int:
        """Its parameters, but for a steady load, which takes the place of an offset."""
        return sum(loss is not None for name, loss in vars(self).items() if name != "load")

    @property
    def has_gravity(self) -> bool:
        return self.load_cos is not None

    def load_at(self, angle: Floats) -> Floats | float:
        if self.load_cos is None or self.load_sin is None:
            return self.load or 0.0
        return np.asarray(self.load_cos * np.cos(angle) + self.load_sin * np.sin(angle))

    def settled(self, u: float) -> float:
        """The net input, once u has been steady for long."""
        drive = _shrunk(np.array(u), (self.dead_zone or 0.0) + (self.bridge or 0.0))
        return float(_shrunk(drive + (self.load or 0.0), self.friction or 0.0))

    def net_input(self, u: Floats, angle: Floats, lag: float, speed: float) -> Floats:
        """For each period, the held input that takes x where the equation does, from `speed`."""
        volts = _shrunk(u, self.dead_zone or 0.0)
        drive = volts + self.load_at(angle)
        if not (self.friction or self.bridge):
            return drive
        step = -math.expm1(-1 / lag) if lag else 1.0
        pushes, drag = (step * drive).tolist(), step * (self.friction or 0.0)
        x = np.array(_speeds(pushes, volts.tolist(), step, drag, self.bridge or 0.0, speed))
        net: Floats = x[:-1] + np.diff(x) / step
        return net


def _shrunk(u: Floats, by: float) -> Floats:
    return u - np.minimum(np.maximum(u, -by), by)


def _speeds(
    pushes: list[float], volts: list[float], step: float, drag: float, bridge: float, x: float
) -> list[float]:
    """Plain Python, since compiling it would take longer than most fits spend here."""
    speeds, kept = [x], 1 - step
    for push, v in zip(pushes, volts, strict=True):
        if bridge:
            push -= step * (bridge if v - x > bridge else -bridge if x - v > bridge else v - x)
        if x > 0.0:
            after = kept * x + push - drag
            if after < 0.0:  # it stops within the period, and has the rest of it to turn back
                after = (push + drag) * after / (after - x) if push < -drag else 0.0
        elif x < 0.0:
            after = kept * x + push + drag
            if after > 0.0:
                after = (push - drag) * after / (after - x) if push > drag else 0.0
        else:
            after = push - drag if push > drag else push + drag if push < -drag else 0.0
        speeds.append(x := after)
    return speeds
