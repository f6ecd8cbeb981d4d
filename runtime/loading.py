"""Turns a set and a rig into the records that the compiled loop reads."""

import math

import numpy as np

from rstloop.algebra.stability import spectral_radius
from rstloop.errors import InputError, warn
from rstloop.plant import Plant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.axis import ARMED
from rstloop.runtime.compiled.control.sets import BANKS
from rstloop.runtime.compiled.jit import Record
from rstloop.runtime.controller import load_law
from rstloop.runtime.expectation import load_expectation
from rstloop.sensor import Sensor

NEVER = 1 << 62  # ticks
_LONGEST_SHADOW = 5.0  # seconds
_FEWEST_SHADOW_TICKS = 100  # so that the fade averages out the last command's noise


def load_axis(axis: Record, rst: RST, rig: Rig) -> None:
    """Fill what every `AXIS` has."""
    axis["channel"] = rig.channel_number
    axis["period"], axis["measures_speed"] = rst.period, rst.measure == "speed"
    axis["supply"], (axis["low"], axis["high"]) = rig.supply, rig.limits
    axis["datum"]["travel"] = np.divide(rig.guards.travel_limits, rig.count_size)
    if rig.follows:
        axis["gantry"]["leader"] = list(rig.whole.by_axis).index(rig.follows) + 1
        axis["gantry"]["most"] = rig.skew_limit
    axis["rows"].view(np.uint8).fill(0)  # so that the loop meets no page fault
    load_sensor(axis["sensor"], rig.sensor, rig.channel_number)


def load_sensor(record: Record, sensor: Sensor, channel: int) -> None:
    record["channel"], record["count_size"] = channel, sensor.count_size
    record["is_incremental"], record["counts"] = sensor.is_incremental, sensor.reported_zero
    record["range"] = np.divide(sensor.range, sensor.count_size)


def load_arming(axis: Record, rig: Rig) -> None:
    """Clear what an `AXIS` has kept of the last arming."""
    axis["armed"] = np.zeros(1, ARMED)[0]
    axis["armed"]["speed"]["most"] = rig.guards.speed_limit * axis["period"] / rig.count_size
    axis["armed"]["start"] = NEVER if balances(axis) else 0
    axis["reference"]["age"] = 0
    arrival = axis["motion"]["arrival"]
    arrival["there"] = arrival["barred"] = axis["motion"]["has_settled"] = 0


def balances(axis: Record) -> bool:
    """Whether the set that is in control keeps a pendulum up."""
    sets = axis["sets"]
    return bool(sets["banks"][sets["active"] % BANKS]["relation"]["pendulum"]["catch"])


def load_bank(
    bank: Record, rst: RST, rig: Rig, plant: Plant | None, at_a_standstill: float
) -> None:
    """Fill a `BANK` with a set, and with what it expects of the machine."""
    load_law(bank["law"], rst, rig.limits)
    bank["friction"]["dead_zone"] = rst.friction.dead_zone
    bank["friction"]["hold_band"] = rst.friction.hold_band
    load_expectation(bank["expectation"], rst, rig, plant, at_a_standstill)


def load_swap(swap: Record, rst: RST, due_row: int) -> None:
    """Its observer forgets where it started in eight of its longest time constant."""
    needed = -8 / math.log(min(max(spectral_radius(rst.Ao), 1e-3), 1 - 1e-12))
    ticks = max(min(needed, _LONGEST_SHADOW / rst.period), _FEWEST_SHADOW_TICKS)
    if needed > 2 * ticks:
        warn(
            f"{rst.name or 'the new set'} has an observer too slow to settle before it takes over.",
            "The swap may move the shaft a little. Give the set a faster `ao`.",
        )
    swap["due_row"], swap["shadow_ticks"] = due_row, rst.order + math.ceil(ticks)
    swap["fade_ticks"], swap["began_row"] = swap["shadow_ticks"] // 2, -1


def ticks(seconds: float | None, period: float, name: str) -> int:
    if seconds is None:
        return NEVER
    if not 0 < seconds < math.inf:
        raise InputError(f"{name} must be a time above 0, not {seconds}.")
    return min(max(round(seconds / period), 1), NEVER)
