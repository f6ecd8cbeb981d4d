"""Bringing the shaft to a steady speed, at which friction is only a constant load."""

import math
from contextlib import suppress

import numpy as np

from rstloop.errors import InputError
from rstloop.files.log import Rows
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.loop import Loop
from rstloop.runtime.reference import Profile
from rstloop.workbench.experiment import Bench
from rstloop.workbench.signals import mean_speed

_DRIVE_SHARE = 0.48  # of the reach, which leaves as much again for the excitation
_MODEL_SHARE = 0.38  # where friction, which the model lacks, comes on top
_SPEED_SHARE = 0.45  # of max_speed
_STEP, _MOST_STEPS = 0.08, 44  # seconds
_LEAD = 0.5  # seconds for which the shaft is taken to go on gaining speed
_RAMP, _SETTLING = 1.0, 0.5  # seconds
_FOREVER = 1e6


def start_turning(bench: Bench, loop: Loop, speed: float | None) -> Rows:
    """At `speed`, or else as fast as leaves room for the excitation. Return the steady rows."""
    if not loop.rst.S:
        _raise_drive(bench, loop, speed)
    elif speed is None:
        _raise_reference(bench, loop)
    elif loop.rst.measure == "speed":
        loop.reference = Profile.points([0, _RAMP], [0, speed])
        bench.idle(loop, _RAMP)
    else:
        times = np.linspace(0, _RAMP, 200)
        path = np.append(times**2 / (2 * _RAMP), _FOREVER - _RAMP / 2)
        loop.reference = Profile.points([*times, _FOREVER], loop.latest.uc + speed * path)
        bench.idle(loop, _RAMP)
    bench.idle(loop, _SETTLING / 2)
    return bench.idle(loop, _SETTLING / 2)


def free_speed(rst: RST, rig: Rig) -> float | None:
    """A speed that a position loop can hold, if its own plant is a shaft that turns freely."""
    with suppress(InputError):  # it has no model
        plant = rst.sample()
        speed = plant.measuring("speed")
        if plant.a.vanishes_at(1) and not speed.a.vanishes_at(1) and speed.a(1) > 0:
            gain = abs(float(speed.b(1) / speed.a(1)))
            u = _MODEL_SHARE * min(-rig.limits[0], rig.limits[1])
            return min(gain * u, _SPEED_SHARE * rig.guards.speed_limit)
    return None


def turning_limit(rig: Rig, speed: float | None = None) -> float:
    """The limit of u on the side that turns the shaft at `speed`, or else on the longer side."""
    low, high = rig.limits
    if speed:
        return high if speed > 0 else low
    return max(high, low, key=abs)


def _aims(bench: Bench, wanted: float | None) -> tuple[float, float]:
    """The speed and the u at which to stop, whichever comes first."""
    speed = abs(wanted) if wanted else _SPEED_SHARE * bench.rig.guards.speed_limit
    return speed, (0.8 if wanted else _DRIVE_SHARE) * abs(turning_limit(bench.rig, wanted))


def _raise_reference(bench: Bench, loop: Loop) -> None:
    """From next to nothing, up to the speed that the u seen so far says can be held."""
    aim, most_u = _aims(bench, None)
    way = math.copysign(1, turning_limit(bench.rig) * loop.rst.T(1))
    one_count = bench.rig.count_size / _STEP
    reference = min(2 * one_count, aim)
    for _ in range(_MOST_STEPS):
        loop.reference = Profile.points([0, _STEP], [loop.latest.uc, way * reference])
        rows = bench.idle(loop, _STEP)
        speed, share = abs(mean_speed(rows)), max(abs(rows.u.mean()) / most_u, 1e-3)
        is_stuck = speed < 2 * one_count and share < 1
        within_reach = min(math.inf if is_stuck else speed / share, aim)
        if abs(speed - reference) < 0.1 * reference and (0.9 < share < 1.05 or reference == aim):
            return
        reference = min(max(within_reach, reference / 1.5), 1.5 * reference + one_count)


def _raise_drive(bench: Bench, loop: Loop, wanted: float | None) -> None:
    """With no controller the reference is u. It grows in steps, and waits for the shaft."""
    aim, most_u = _aims(bench, wanted)
    limit, one_count = turning_limit(bench.rig, wanted), bench.rig.count_size / _STEP
    reach, way = abs(limit), math.copysign(1, limit)
    u, speed, step = 0.0, 0.0, 0.004 * reach
    for _ in range(2 * _MOST_STEPS if wanted else _MOST_STEPS):
        rows = bench.idle(loop, _STEP)
        before, speed = speed, abs(mean_speed(rows))
        gained = max(speed - before - one_count, 0)
        if wanted and bench.is_two_way and mean_speed(rows) / wanted < -0.25:
            way, wanted = -way, None  # a positive u counts down
        elif speed > 1.1 * aim:
            u -= step
        elif speed + gained * _LEAD / _STEP < 0.95 * aim and u < most_u:
            u = min(u + step, most_u)
            step = min(2 * step, (0.1 if math.isinf(aim) else 0.015) * reach)
        elif gained < 0.02 * speed:
            return
        loop.reference = Profile.points([0, _STEP], [rows.uc[-1], way * u])
