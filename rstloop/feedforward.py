"""The drive that a plant needs to follow a plan, and how smooth that plan must be.

Let w be the plan, and B/A the plant from u to the position. Then y_d = B(q)/B(1)·w is a motion that
the plant can make exactly, with no zero inverted, and u_ff = A(q)/B(1)·w makes it. Both are written
here in the plan's steps v = Δw and a = Δv, which keep their digits far from zero and at 10 kHz:

    y_d(k) = w(k) − Σ trail[i]·v(k − i)
    u_ff(k) = spring·w(k) + drag·v(k) + Σ inertia[i]·a(k − i)

u_ff has as many differences of w as the plant has poles, and a planner bounds only two. So each
further pole gets a moving average of the plan. A resonance gets one that is as long as its cycle,
which leaves nothing at its frequency, and little near it.

A real zero between 0 and 1 would carry y_d past the end of the plan. It alone is safe to invert, so
it is taken out of B, and u_ff goes through a lag with that pole.

Friction acts on the motor, which stretches a belt to move the load, and so turns round at other
times. Its motion is M(q)/M(1)·w, where M has a pair of roots for each resonance: the antiresonance
if B shows one, and else the resonance itself, as for a light load. In the middle of u_ff's tick,

    the motor's speed = v(k) − Σ motor[i]·a(k − i)

A second sensor should then show y2_d = B2(q)/B(1)·w, through the same lags.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from rstloop.algebra.poly import Floats, Number, Poly, mp
from rstloop.algebra.roots import real_factor, roots
from rstloop.algebra.transfer import Transfer
from rstloop.errors import InputError
from rstloop.limits import MAX_AVERAGE_TICKS, MAX_AVERAGES, MAX_CONTINUOUS_ORDER
from rstloop.plant import Plant, SampledPlant
from rstloop.plant_algebra import DIFFERENCE

_RESONANT = 0.3  # the damping below which a pair of poles rings
_SHARES = (0.5, 1.0, 2.0)  # of a pole's time constant. The shortest average that fits is taken.
_LONGEST_HOLD = 50_000  # ticks of one acceleration that are tried; a longer one shows no more
_MOST_ROUNDING = 1e-3  # of u_ff
_ANGLES = np.geomspace(1e-4, 3.1, 500)  # radians a tick


@dataclass(frozen=True)
class Feedforward:
    """One plant's coefficients, and the lengths of its moving averages. Time is in ticks."""

    trail: Floats
    spring: float
    drag: float
    inertia: Floats
    motor: Floats
    lags: tuple[float, ...]  # their poles
    averages: tuple[int, ...]
    peak: float  # the most |u| that a move within the limits needs, without friction or spring

    def mass(self, period: float) -> float:
        """The u that a steady acceleration of 1 takes, in SI units."""
        return float(self.inertia.sum()) * period**2

    @property
    def delay(self) -> float:
        """Of y_d behind the plan, at a steady speed."""
        return float(self.trail.sum())

    def peak_with(self, speed: float, acceleration: float, averages: tuple[int, ...]) -> float:
        """As `peak`, for other limits and other averages, and with no limit on the jerk."""
        drive = _hardest_drive(self.drag, self.inertia, speed, acceleration, (1, *averages))
        return _peak(drive, self.lags)

    def ripple(self, loop: Transfer) -> float:
        """The r.m.s. of the motor's speed that rounding y to counts causes, in counts a tick.

        `loop` is B·S over the characteristic polynomial, at a period of 1.
        """
        back = np.exp(-1j * _ANGLES)
        motor, y = (1 - (1 - back) * np.polyval(x[::-1], back) for x in (self.motor, self.trail))
        power = np.abs((1 - back) * motor / y * loop(1j * _ANGLES)) ** 2 / 12
        return math.sqrt(power @ np.gradient(_ANGLES) / math.pi)

    @staticmethod
    def of(
        plant: Plant,
        period: float,
        limits: Sequence[float],
        *,
        io_delay: int = 0,
        drive: float = math.inf,
    ) -> Feedforward:
        """`limits` are the speed, acceleration and jerk, and `drive` is the most |u| there is."""
        sampled = plant.measuring("position").sampled(period)
        b, a = sampled.b, sampled.a.unshifted()
        if b.vanishes_at(1):
            raise InputError("no steady u holds the plant's position, or changes it.")
        if a.degree > MAX_CONTINUOUS_ORDER:
            raise InputError(f"the plant has more than {MAX_CONTINUOUS_ORDER} poles.")
        lag = sampled.a.degree + io_delay - b.degree
        zeros = roots(b) if b.degree - b.roots_at_zero <= MAX_CONTINUOUS_ORDER else []
        leading = [z for z in zeros if not z.imag and 0 < z < 1]
        kept, lags = b // Poly.from_roots(leading), tuple(map(float, leading))
        trail = _tails([mp.zero] * lag + list((kept / kept(1)).coeffs))
        in_speeds = [-c for c in _tails(list((a / b(1)).coeffs))]
        inertia = np.array([-float(c) for c in _tails(in_speeds)])
        spring = 0.0 if a.vanishes_at(1) else float(a(1) / b(1))
        drag = 0.0 if not spring and (a // DIFFERENCE).vanishes_at(1) else float(sum(in_speeds))

        speed, acceleration, jerk = (x * period ** (n + 1) for n, x in enumerate(limits))
        acceleration = min(acceleration, math.sqrt(2 * speed * jerk), 2 * speed)
        ramp = max(math.floor(acceleration / jerk), 1)
        poles = _as_rates(roots(a))[2:]  # the first two are the rigid body's
        for share in _SHARES:
            averages = _averages(poles, share, ramp, speed / acceleration)
            peak = _peak(
                _hardest_drive(drag, inertia, speed, acceleration, (ramp, *averages)), lags
            )
            if peak <= drive:
                break
        rounding = np.abs(inertia).sum() * acceleration * np.finfo(float).eps
        if rounding > _MOST_ROUNDING * peak:
            raise InputError("the plant has too many poles for so short a period.")
        motor = _motor(poles, zeros)
        return Feedforward(
            np.array(trail, float), spring, drag, inertia, motor, lags, averages, peak
        )


def second_output(plant: SampledPlant, io_delay: int) -> tuple[float, Floats]:
    """y2_d(k) = steady·y_d(k) + Σ lead[i]·v(k − i), where the sum goes through the lags."""
    steady = plant.b2(1) / plant.b(1)
    rest = (plant.b2 - plant.b * steady) / plant.b(1)
    taps = list(rest.padded(plant.a.degree + io_delay + 1))
    return float(steady), -np.array(_tails(taps), float)


def _tails(taps: list[Number]) -> list[Number]:
    """Σ taps[i]·x(k − i) is Σ taps·x(k), less the sum of these times Δx(k − i)."""
    return list(accumulate(taps[:0:-1]))[::-1]


def _as_rates(found: Sequence[Number]) -> list[complex]:
    """The s of each z, from the slowest."""
    return sorted((complex(mp.log(z)) for z in found), key=lambda s: (abs(s), s.imag))


def _rings(s: complex) -> bool:
    return s.imag > 0 and abs(s.real) < _RESONANT * abs(s)


def _motor(poles: list[complex], zeros: Sequence[Number]) -> Floats:
    """An antiresonance is slower than its resonance, which tells it from the zeros of sampling."""
    pairs = [s for s in poles if _rings(s) and s.imag < math.pi]  # and is no real z below 0
    anti = filter(_rings, _as_rates(zeros))
    m = Poly([1, 1])  # the mean of the tick's two ends
    for pole in pairs:
        m *= real_factor(mp.exp(min(pole, next(anti, pole), key=abs)))
    return np.array(_tails(list((m / m(1)).coeffs)), float)


def _averages(poles: list[complex], share: float, ramp: int, run_up: float) -> tuple[int, ...]:
    """A jerk limit is itself an average, `ramp` ticks long, and serves for one pole.

    A third integrator has no time constant, so it takes the `run_up` to full speed.
    """
    cycles, others = [], []
    for s in poles:
        if _rings(s):
            cycles.append(math.tau / s.imag)
        else:
            others.append(1 / abs(s) if abs(s) * MAX_AVERAGE_TICKS > 1 else run_up)
    share = _SHARES[-1] if cycles else share  # beside a cycle, any of them is short
    others = [length * share for length in others]
    served = next((length for length in others if length <= ramp), None)
    if served is not None:
        others.remove(served)
    lengths = sorted((round(min(n, MAX_AVERAGE_TICKS)) for n in cycles + others), reverse=True)
    return tuple(n for n in lengths[:MAX_AVERAGES] if n > 1)


def _hardest_drive(
    drag: float, inertia: Floats, speed: float, acceleration: float, averages: tuple[int, ...]
) -> Floats:
    """The hardest move goes from full speed backwards to full speed forwards, and at once back."""
    hold = min(math.ceil(2 * speed / acceleration), _LONGEST_HOLD)
    ramp, *others = (min(n, hold) if i == 0 else n for i, n in enumerate(averages))
    rest = np.zeros(2 * ramp + sum(others) + len(inertia))
    a = np.concatenate(
        [rest[:1], np.ones(hold), rest[: ramp if ramp > 1 else 0], -np.ones(hold), rest]
    )
    for n in (ramp, *others):
        total = np.cumsum(np.concatenate([np.zeros(n), a]).astype(np.longdouble))
        a = np.asarray((total[n:] - total[:-n]) / n)
    v = speed * (2 * np.cumsum(a) / hold - 1)
    pushes = np.convolve(a, inertia)[: len(a)] if len(inertia) else 0.0
    return np.asarray(drag * v + acceleration * pushes, float)


def _peak(u: Floats, lags: tuple[float, ...]) -> float:
    for pole in lags:
        for k in range(1, len(u)):
            u[k] += pole * (u[k - 1] - u[k])
    return float(np.abs(u).max())
