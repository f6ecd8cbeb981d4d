"""Turns a rig's `[homing]` into the loop's record, and compiles that part for it."""

import math

import numpy as np

from rstloop.gantry import sides_of
from rstloop.motion_settings import HomingSettings
from rstloop.rig import Rig
from rstloop.runtime.compiled.jit import Record, code_address
from rstloop.runtime.compiled.plan.homing import CLEARANCE, step_homing
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.loading import ticks

_CREEP, _SLOWEST_CREEP = 0.25, 0.01  # counts a tick, and the same as a share of the homing speed
_BACK_OFF, _LEAST_BACK_OFF = 0.25, 16  # seconds at the homing speed, and counts
_DRIVE = {"stop": 0.3, "switch": 0.5}  # of the limit
_LEEWAY = {"stop": 0.5, "switch": 0.1}  # of the back-off
_TURNS = 8  # starts and stops
_PAST_THE_TRAVEL = 1.25


def load_homing(axis: Record, rig: Rig, settings: HomingSettings, period: float) -> None:
    homing, count, (low, high) = axis["homing"], rig.count_size, rig.guards.travel_limits
    top, acceleration, jerk = axis["motion"]["limits"].tolist()
    speed = min(abs(settings.search_speed) * period, top)
    creep = speed if settings.to == "stop" else max(_CREEP * count, _SLOWEST_CREEP * speed)
    homing["to_stop"], homing["normally_closed"] = settings.to == "stop", settings.normally_closed
    homing["way"], homing["position"] = np.sign(settings.search_speed), settings.home_position
    homing["speed"], homing["creep"] = speed, min(creep, speed)
    span = max(high, settings.home_position) - min(low, settings.home_position)
    span = min(span, np.ptp(rig.sensor.range))
    homing["distance"] = distance = settings.search_distance or _PAST_THE_TRAVEL * span
    homing["back_off"] = back_off = _back_off(rig)
    homing["skew"] = min((side.skew_limit for side in sides_of(rig)), default=0.0)
    least = max(settings.back_off_distance or 0.0, _LEAST_BACK_OFF * count)
    homing["reach"] = max(min(2 * back_off, distance / 4), least)
    homing["leeway"] = _LEEWAY[settings.to] * back_off + QUANTUM * count * (settings.to != "stop")
    homing["drive"] = settings.drive or _DRIVE[settings.to] * max(map(abs, rig.limits))

    # Twice the time of the search, the way out, the creep and each change of speed, and 10 s more.
    turns = _TURNS * (speed / acceleration + acceleration / jerk + rig.guards.stall_limit / period)
    creeping = (speed + 2 * CLEARANCE * count) / homing["creep"]
    usual = 2 * ((distance + 3 * back_off) / speed + creeping + turns) * period + 10
    homing["most_ticks"] = ticks(settings.timeout or usual, period, "timeout")
    homing["entry"] = code_address(step_homing, axis, 0.0, True, 1.0)
    axis["datum"]["must_home"] = settings.required


def _back_off(rig: Rig) -> float:
    assert rig.homing and rig.motion
    speed = min(abs(rig.homing.search_speed), rig.motion.limits[0])
    return max(rig.homing.back_off_distance or _BACK_OFF * speed, _LEAST_BACK_OFF * rig.count_size)


def parking_place(rig: Rig) -> float:
    """Where homing leaves the axis."""
    assert rig.homing
    place = rig.homing.home_position - math.copysign(_back_off(rig), rig.homing.search_speed)
    return float(np.clip(place, *rig.guards.travel_limits))
