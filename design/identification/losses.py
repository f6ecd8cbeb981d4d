"""What friction, a load and the drive's flaws take from the input before the linear part gets it.

    τ·x' + x = v − limit(v − x, bridge) + load − friction·sign(x),    v = dead_zone(u)

x is the speed of the machine as one body, in units of u, and so also the motor's back-EMF. It stays
at 0 while friction can hold it. The right-hand side is the net input. A bridge's loss opposes the
current, so within it of the back-EMF the motor coasts. An arm's load goes with its angle.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.machine import Machine
from rstloop.units import significant

SIGNED = ("load", "gravity_cos", "gravity_sin")
_PLAIN = ("dead_zone", "coulomb_friction", "load", "bridge_loss")


@dataclass(frozen=True)
class Losses:
    """A `Machine` as a fit varies it: each term is linear, and None if the model lacks it."""

    dead_zone: float | None = None
    coulomb_friction: float | None = None
    load: float | None = None  # a steady push, which makes friction seem stronger one way
    bridge_loss: float | None = None
    gravity_cos: float | None = None  # these two are pushes, times the angle's cosine and sine
    gravity_sin: float | None = None

    @classmethod
    def of(cls, machine: Machine) -> Self:
        push = cmath.rect(-machine.gravity, machine.level)
        terms = {name: getattr(machine, name) for name in _PLAIN}
        return cls(**terms, gravity_cos=push.real, gravity_sin=push.imag)

    def machine(self, negligible: float = 0.0) -> Machine:
        """To four digits."""
        gravity, level = cmath.polar(-complex(self.gravity_cos or 0, self.gravity_sin or 0))
        terms = {name: getattr(self, name) or 0.0 for name in _PLAIN} | {"gravity": gravity}
        kept = {name: size for name, size in terms.items() if abs(size) > negligible}
        kept |= {"level_at": level} if "gravity" in kept else {}
        return Machine().replace(**{name: significant(size, 4) for name, size in kept.items()})

    @property
    def count(self) -> int:
        """Its parameters, but for a steady load, which takes the place of an offset."""
        return sum(loss is not None for name, loss in vars(self).items() if name != "load")

    @property
    def has_gravity(self) -> bool:
        return self.gravity_cos is not None

    def load_at(self, angle: Floats) -> Floats | float:
        if self.gravity_cos is None or self.gravity_sin is None:
            return self.load or 0.0
        weight = self.gravity_cos * np.cos(angle) + self.gravity_sin * np.sin(angle)
        return np.asarray((self.load or 0.0) + weight)

    def settled(self, u: float) -> float:
        """The net input, once u has been steady for long."""
        drive = _shrunk(np.array(u), (self.dead_zone or 0.0) + (self.bridge_loss or 0.0))
        return float(_shrunk(drive + (self.load or 0.0), self.coulomb_friction or 0.0))

    def net_input(self, u: Floats, angle: Floats, lag: float, speed: float) -> Floats:
        """For each period, the held input that takes x where the equation does, from `speed`."""
        volts = _shrunk(u, self.dead_zone or 0.0)
        drive = volts + self.load_at(angle)
        if not (self.coulomb_friction or self.bridge_loss):
            return drive
        step = -math.expm1(-1 / lag) if lag else 1.0
        pushes, drag = (step * drive).tolist(), step * (self.coulomb_friction or 0.0)
        x = np.array(_speeds(pushes, volts.tolist(), step, drag, self.bridge_loss or 0.0, speed))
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
