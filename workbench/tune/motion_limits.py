"""Limits for a rig's `[motion]`, within which the drive can follow any planned move."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import find_objects, label, uniform_filter1d

from rstloop.algebra.poly import Floats
from rstloop.feedforward import Feedforward
from rstloop.motion_settings import MotionSettings
from rstloop.rig import Rig
from rstloop.runtime.run import Run
from rstloop.units import significant
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.moves import is_saturated

_PLANNED = 0.75  # of the u that the losses leave. The rest is for the feedback.
_FOR_SPEED = 0.6  # of that, at a steady speed. The rest accelerates.
_UNDER_MAX_SPEED = 0.8
_SHRINK, _MOST_SHRINKS = 0.9, 40
_BRIEF = 0.05  # seconds
_RESOLVED = 0.01  # of the speed limit: what one count may amount to in a mean
# Following errors that do no harm: of a position; and as shares of the speed limit, of a drive that
# can brake and of one that cannot.
_COUNTS, _STRAYING, _COASTING = 10, 0.04, 0.07
_UNLEARNED = 2.0
_SLOWER, _SURE = 0.87, 0.9
_RAMP = 0.15  # seconds. A longer one lengthens every move, and gains little.
_RAMP_TICKS = 8  # the least in which the acceleration builds up


def suggested_motion(motor: MotorModel, rig: Rig, reach: float, period: float) -> MotionSettings:
    """The acceleration builds up over the whole of a short start, or a resonance's cycle.

    None of the limits is above that of the rig's own `[motion]`.
    """
    most = rig.motion.limits if rig.motion else (math.inf,) * 3
    gain, top = abs(motor.linear.gain), _PLANNED * motor.top_speed(reach)
    speed = min(_FOR_SPEED * top, _UNDER_MAX_SPEED * rig.guards.speed_limit)
    acceleration = (top - min(speed, most[0])) / motor.time_constant
    ramp = max(min(2 * min(speed, most[0]) / acceleration, _RAMP), _RAMP_TICKS * period)
    ramp = max(math.tau / motor.resonance if motor.resonance else 0.0, ramp)
    for _ in range(_MOST_SHRINKS):
        kept = map(_rounded_down, (speed, acceleration, acceleration / ramp))
        limits = list(map(min, kept, most))
        needs = Feedforward.of(motor.linear.plant, period, limits, drive=top / gain)
        if needs.peak <= top / gain:
            break
        acceleration *= _SHRINK
    return _motion_of(limits)


def following_error(run: Run) -> Floats:
    return np.asarray(uniform_filter1d(run.uc - run.y, _window(run)))


def _window(run: Run) -> int:
    """The ticks of a mean in which a speed's counts hardly show."""
    assert run.rig.motion
    seconds = max(run.rig.count_size / (_RESOLVED * run.rig.motion.limits[0]), _BRIEF)
    return max(round(seconds / run.rst.period), 1) if run.rst.measure == "speed" else 1


def lower_limits(run: Run, is_learned: bool) -> MotionSettings | None:
    """None, if this axis has followed those of its run.

    A speed that strays with drive to spare is that of a wheel which slips. Until the load
    `is_learned`, it may stray further.
    """
    assert run.rig.motion
    if (lower := _within_drive(run)) or run.rst.measure == "position":
        return lower
    excess = _excess(run) / (1 if is_learned else _UNLEARNED)
    return _scaled(run.rig.motion, 1.0, max(_SLOWER**2 / excess, 0.5)) if excess > 1 else None


def _within_drive(run: Run) -> MotionSettings | None:
    assert run.rig.motion
    motion, period, saturated = run.rig.motion, run.rst.period, is_saturated(run.u, run.rig)
    if run.rst.measure == "position":
        is_kept = saturated.sum() * period < _BRIEF or _excess(run) <= 1
        return None if is_kept else _scaled(motion, _SLOWER, _SLOWER**2)
    # While u is at its limit, the shaft shows the steepest ramp that it can keep near.
    speed = uniform_filter1d(run.y, _window(run))
    stretches = label(uniform_filter1d(saturated * 1.0, _window(run)) > 0.5)[0]
    steepest = min(
        (
            (np.ptp(speed[part]) + _SURE * _tolerance(run)) / (len(speed[part]) * period)
            for (part,) in find_objects(stretches)
        ),
        default=math.inf,
    )
    share = steepest / motion.limits[1]
    return _scaled(motion, 1.0, share) if share < _SURE else None


def _tolerance(run: Run) -> float:
    assert run.rig.motion
    if run.rst.measure == "position":
        return _COUNTS * run.rig.count_size + run.rst.friction.hold_band
    low, high = run.rig.limits
    return (_STRAYING if low < 0 < high else _COASTING) * run.rig.motion.limits[0]


def _excess(run: Run) -> float:
    return float(np.abs(following_error(run)).max()) / _tolerance(run)


def _scaled(motion: MotionSettings, speed: float, acceleration: float) -> MotionSettings:
    """The acceleration takes as long as before to build up."""
    limits = map(_rounded_down, np.multiply(motion.limits, [speed, acceleration, acceleration]))
    return _motion_of(limits)


def _motion_of(limits: Iterable[float]) -> MotionSettings:
    return MotionSettings(**dict(zip(("speed", "acceleration", "jerk"), limits, strict=True)))


def _rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return significant(math.floor(value / unit + 1e-9) * unit, 2)
