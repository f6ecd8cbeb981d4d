"""The belt or the gear between two sensors, as two masses with a spring and play between them.

    Z = s²/ω² + 2ζs/ω + 1,    A = s·((1 − share)·τs + 1)·Z + share·τs²

The motor's angle is K·Z/A times u, and the load's is K/A. `share` is the load's part of the
inertia, and ω is the frequency at which the load rings while the motor is held. To a linear loop,
play is a spring that gets softer as the motion gets gentler.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rstloop.algebra.poly import Floats, Poly
from rstloop.plant import ContinuousPlant
from rstloop.rig import Rig
from rstloop.units import significant
from rstloop.workbench.tie import slope

_SMOOTHING = 0.004  # seconds, over which an acceleration is taken
_QUIET = 0.25  # the share of the ticks, with the least acceleration, that show the play
_SAME_RATIO = 0.02
_COUNTING = 3.0  # counts of play that two sensors' rounding can feign
_UNEXPLAINED = 0.15  # and the share of a spring's stretch that can
_LIGHT, _MOST_SHARE = 0.05, 0.95
_RINGS = 0.15  # a damping. A resonance with more is what a linear fit makes of play.
_STIFFER = 1.2  # the factor by which a belt's frequency moves, along its travel and with its load
_STRONG, _GENTLE = 0.5, 0.08  # the shares of the drive at which play is taken for a spring
_PLAY_DAMPING = 0.3
_IN_CONTACT = 3.0  # times as fast, a load rings while it keeps to one side of its play


class Tie(NamedTuple):
    """What the two sensors show of each other, with no model."""

    ratio: float  # y2/y
    motor: int  # which of them is on the motor
    play: float  # from end to end, in y's units

    @classmethod
    def of(cls, u: Floats, y: Floats, y2: Floats, period: float, rig: Rig) -> Self:
        """`u` has the sign that makes y rise. The motor leads in the direction of the drive.

        While the load hardly accelerates, a spring is slack, and only play parts the two.
        """
        assert rig.second_sensor
        motor = int(slope(y2 / slope(y2, y) - y, u) > 0)
        y, y2 = (gaussian_filter1d(x, max(_SMOOTHING / period, 1), mode="nearest") for x in (y, y2))
        load = (y2, y)[motor]
        speed, acceleration = np.gradient(load), np.diff(load, 2, prepend=load[0], append=load[-1])
        is_quiet = np.abs(speed) > _QUIET * np.abs(speed).mean()
        is_quiet &= np.abs(acceleration) <= np.quantile(np.abs(acceleration[is_quiet]), _QUIET)
        terms = np.stack([y, np.sign(speed), np.ones(len(y)), speed, acceleration], 1)[is_quiet]
        weights = np.linalg.lstsq(terms, y2[is_quiet], rcond=None)[0]
        ratio, stated = weights[0], rig.units.factor_to(rig.second_sensor.units)
        if stated and abs(abs(ratio) / stated - 1) < _SAME_RATIO:
            ratio = math.copysign(stated, ratio)
        apart = (y2[is_quiet] - terms[:, -2:] @ weights[-2:]) / ratio - y[is_quiet]
        play = float(np.ptp(np.quantile(apart, [0.05, 0.95])))
        count = max(rig.count_size, rig.second_sensor.count_size / abs(ratio))
        feigned = _COUNTING * count + _UNEXPLAINED * np.std(y2 / ratio - y)
        return cls(significant(ratio, 6), motor, significant(play, 3) * bool(play > feigned))


@dataclass(frozen=True)
class Transmission:
    tie: Tie
    rigid: ContinuousPlant  # K/(s·(τs + 1)), with the delay
    lag: float  # what the winding adds
    share: float
    spring: tuple[float, float] | None  # ω and ζ; None if the fit shows no spring
    push: float  # the acceleration that the whole drive gives

    @classmethod
    def of(cls, tie: Tie, fitted: ContinuousPlant, reach: float, friction: float) -> Self:
        """`fitted` has both outputs in y's units. A belt that friction stretches has no play."""
        num, lags = fitted.outputs[tie.motor].num, fitted.den.shifted(-1)
        gain, total = float(num(0) / lags(0)), _first_moment(lags) - _first_moment(num)
        poles = np.roots(np.asarray(lags)).astype(complex)
        slowest = min(max(-1 / poles[poles.imag == 0].real, default=total), total)
        pole, zero = _slowest_pair(lags), _slowest_pair(num)
        share = min(max(1 - abs(zero / pole) ** 2, 0), _MOST_SHARE) if pole and zero else 0.0
        ring = pole and (zero or pole)
        spring = (
            (abs(ring), max(-ring.real / abs(ring), -pole.real / abs(pole) / 4))
            if pole and ring
            else None
        )
        rigid = ContinuousPlant(gain, [slowest, 1, 0], fitted.delay)
        agility = abs(gain) / slowest
        if (
            spring
            and share > _LIGHT
            and tie.play < 2 * friction * agility / (share * spring[0] ** 2)
        ):
            tie = tie._replace(play=0.0)
        return cls(tie, rigid, total - slowest, share, spring, agility * abs(reach))

    @property
    def is_belt(self) -> bool:
        return bool(self.spring and (self.spring[1] < _RINGS or not self.tie.play))

    @property
    def usual(self) -> tuple[float, float]:
        """ω and ζ in a brisk motion."""
        return self.spring or (self._of_play(_STRONG), _PLAY_DAMPING)

    def members(self) -> tuple[ContinuousPlant, ...]:
        """With the stiffest and the softest springs that the machine may show."""
        if not (self.spring or self.tie.play):
            return ()
        omega, damping = self.usual
        springs = [(omega * (_STIFFER if self.is_belt else _IN_CONTACT), damping)]
        springs += [(omega / _STIFFER, damping)] * self.is_belt
        if self.tie.play:
            softest = 1 / math.hypot(1 / omega, 1 / self._of_play(_GENTLE))
            springs += [(x, _PLAY_DAMPING) for x in (math.sqrt(omega * softest), softest)]
        return tuple(self.plant(*spring) for spring in springs)

    def plant(self, omega: float, damping: float) -> ContinuousPlant:
        """From u to y and y2, with that spring."""
        gain, tau = self.rigid.num, float(self.rigid.den.lead)
        z = Poly([omega**-2, 2 * damping / omega, 1])
        den = Poly([(1 - self.share) * tau, 1, 0]) * z + Poly([self.share * tau, 0, 0])
        den *= Poly([self.lag, 1]) if self.lag > tau / 100 else 1
        num, num2 = (gain, gain * z) if self.tie.motor else (gain * z, gain)
        num, num2, den = map(_short, (num, num2 * self.tie.ratio, den))
        return ContinuousPlant(num, den, self.rigid.delay, num2=num2)

    def _of_play(self, drive: float) -> float:
        """That of a spring which that share of the drive would stretch by half of the play."""
        return math.sqrt(2 * drive * self.push / self.tie.play)


def in_own_units(fitted: ContinuousPlant, tie: Tie) -> ContinuousPlant:
    """With y2 no longer in y's units, and with their ratio exact in a steady motion."""
    return replace(fitted, num2=Poly([*fitted.num2.coeffs[:-1], fitted.num(0)]) * tie.ratio)


def _first_moment(poly: Poly) -> float:
    """The sum of its time constants."""
    return float(poly.coeffs[-2] / poly(0)) if poly.degree else 0.0


def _slowest_pair(poly: Poly) -> complex | None:
    roots = np.roots(np.asarray(poly)).astype(complex).tolist()
    return min(
        (root for root in roots if root.imag > -root.real / 2 and root.imag > 0),
        key=abs,
        default=None,
    )


def _short(poly: Poly) -> Poly:
    return Poly(significant(c, 7) for c in poly.coeffs)
