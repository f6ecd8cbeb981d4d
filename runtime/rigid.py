"""A plant as one rigid body behind a dead time: its two slowest poles, and its gain.

It is what the monitor and the travel guard reckon with. The units are ticks and the plant's own.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rstloop.algebra.poly import Floats, Number, Poly, mp
from rstloop.algebra.roots import roots
from rstloop.plant import SampledPlant
from rstloop.typed_sets import rounding

_FASTEST = -4.0  # a pole that has all but settled within one tick
_TERMS = 40  # of the exponential's series


@dataclass(frozen=True)
class RigidBody:
    """x″ = gain·u − drag·x′ − stiffness·x."""

    gain: float
    drag: float
    stiffness: float
    delay: float
    ringing: float  # the frequency of the slowest resonance that it leaves out, or ∞

    @classmethod
    def of(cls, plant: SampledPlant) -> Self | None:
        """None if no steady u changes the plant's position, or if it has three integrators."""
        position = plant.measuring("position")
        b, a = position.b, position.a
        if b.vanishes_at(1) or abs(b(1)) <= rounding(b):
            return None
        poles = sorted(roots(a.unshifted()), key=lambda z: abs(mp.log(z)))
        if position.b2 and len(poles) > 3 and a.vanishes_at(1):
            poles = _without_a_pendulum(poles)
        lags = [z for z in poles if not z.imag and z.real > math.exp(_FASTEST)]
        is_swinging = poles[:1] != lags[:1] and poles[0].imag
        slow = poles[:2] if is_swinging else lags[:2]
        rest = a // Poly.from_roots(slow)
        if rest.vanishes_at(1):
            return None
        rates = [*(complex(mp.log(z)) for z in slow), _FASTEST, _FASTEST][:2]
        # Each pole's share of the static gain, in s over that in q.
        shares = [s / np.expm1(s) if s else 1.0 for s in rates[: len(slow)]]
        shares += [-_FASTEST] * (2 - len(slow))
        gain = float(b(1) / rest(1)) * complex(np.prod(shares)).real
        delay = _slope(rest) - _slope(b) + (len(slow) - 1) / 2 + (2 - len(slow)) / _FASTEST
        ringing = [float(abs(mp.log(z))) for z in poles if z.imag and z not in slow]
        drag, stiffness = -sum(rates).real, (rates[0] * rates[1]).real
        return cls(gain, drag, stiffness, max(delay, 0.0), min(ringing, default=math.inf))

    def sampled(self) -> tuple[Floats, Floats]:
        """a and b of one tick."""
        rates = np.array([[0, 1, 0], [-self.stiffness, -self.drag, self.gain], [0, 0, 0]])
        step = np.eye(3)
        for n in range(_TERMS, 0, -1):  # scipy would add half a second to the loop's start
            step = np.eye(3) + rates @ step / n
        return step[:2, :2], step[:2, 2]

    def top_speed(self, ticks: float) -> float:
        """The most that a u of 1 reaches from rest in that time, if the body is made stable."""
        slow, fast = np.roots([1, self.drag, self.stiffness]).astype(complex)
        slow, fast = (complex(-abs(s.real), s.imag) for s in (slow, fast))
        t, apart = np.geomspace(min(ticks, 1) / 10, ticks, 200), (slow - fast) or 1e-6 / ticks
        speeds = (np.exp((fast + apart) * t) - np.exp(fast * t)) / apart
        return float(np.abs(self.gain * speeds).max())

    def observer(self, rate: float) -> Floats:
        """Ackermann's gains, for poles at −rate. One stays at −drag if that is quicker."""
        model = np.eye(3)
        model[:2, :2], model[:2, 2] = self.sampled()
        model[:2, 2] /= self.gain
        seen = [np.linalg.matrix_power(model, n)[0] for n in (1, 2, 3)]
        slow, quick = (model - math.exp(-x) * np.eye(3) for x in (rate, max(rate, self.drag)))
        wanted = slow @ slow @ quick
        return np.asarray(wanted @ np.linalg.pinv(seen)[:, -1] / [1, 1, self.gain])


def _without_a_pendulum(poles: list[Number]) -> list[Number]:
    """Its poles are an unstable one and that one's mirror image, and it only rides on the shaft."""
    falling = max(poles, key=abs)
    if falling.imag or abs(falling) < 1 + 1e-9:
        return poles
    rising = min(poles, key=lambda z: abs(z - 1 / falling))
    return [z for z in poles if z is not falling and z is not rising]


def _slope(poly: Poly) -> float:
    """p′(1)/p(1), which is how many ticks it leads by."""
    return float(sum(n * c for n, c in enumerate(reversed(poly.coeffs))) / poly(1))
