"""Turns a set and a rig into the records that the compiled loop reads."""

import math

from rstloop.errors import warn
from rstloop.plant import Plant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.guards import LATE_WINDOW, QUANTUM
from rstloop.runtime.compiled.jit import Record
from rstloop.runtime.controller import load_law
from rstloop.stability import spectral_radius
from rstloop.vetting import rounding

_LONGEST_SHADOW = 5.0  # seconds
_FEWEST_SHADOW_TICKS = 100  # so that the fade averages out the last command's noise


def load_bank(bank: Record, rst: RST, rig: Rig, plant: Plant | None) -> None:
    """Fill a `BANK` with a set, and with what it expects of the machine."""
    load_law(bank["law"], rst, rig.limits)
    bank["friction"]["dead_zone"] = rst.friction.dead_zone
    bank["friction"]["hold_band"] = rst.friction.hold_band
    expectation = bank["expectation"]
    # In a stable loop that follows its reference, T(1) has the sign of B(1), so no plant is needed.
    # A regulator with no T has the same sign in S(1).
    expectation["polarity"] = -1.0 if (rst.T(1) or rst.S(1)) < 0 else 1.0
    expectation["static_gain"], expectation["dead_ticks"] = math.inf, rst.io_delay
    expectation["block_ticks"] = _block_ticks(rst, rig, plant) if rig.guards.stall_limit else 0
    if plant:
        sampled = rst.sample(plant)
        b, a = sampled.b, sampled.a
        expectation["dead_ticks"] += max(a.degree - b.degree - 1, 0)
        if not a.vanishes_at(1) and a(1) > rounding(a):  # else it integrates, or is unstable
            expectation["static_gain"] = float(abs(b(1) / a(1)))


def _block_ticks(rst: RST, rig: Rig, plant: Plant | None) -> int:
    """Three fit in the stall time, unless the plant is too slow to show its motion in one."""
    ticks = rig.guards.stall_limit / rst.period
    block = min(0.9 * ticks, ticks - rst.io_delay) / 3
    if plant:
        speed = rst.sample(plant).measuring("speed")
        if not speed.b.vanishes_at(1) and abs(speed.b(1)) > rounding(speed.b):
            strongest = max(abs(limit) for limit in rig.limits)
            ticks_a_count = (
                float(abs(speed.a(1) / speed.b(1))) * rig.count_size / strongest / rst.period
            )
            block = max(block, QUANTUM * ticks_a_count)
    return max(int(min(block, 1e15)), 1)


def load_swap(bank: Record, rst: RST, due_row: int) -> None:
    """Its observer forgets where it started in eight of its longest time constant."""
    needed = -8 / math.log(min(max(spectral_radius(rst.Ao), 1e-3), 1 - 1e-12))
    ticks = max(min(needed, _LONGEST_SHADOW / rst.period), _FEWEST_SHADOW_TICKS)
    if needed > 2 * ticks:
        warn(
            f"{rst.name or 'the new set'} has an observer too slow to settle before it takes over.",
            "The swap may move the shaft a little. Give the set a faster `ao`.",
        )
    bank["due_row"], bank["shadow_ticks"] = due_row, rst.order + math.ceil(ticks)
    bank["fade_ticks"] = bank["shadow_ticks"] // 2


def load_guards(run: Record, rst: RST, rig: Rig) -> None:
    """Set the guards of a `RUN`, in ticks and counts."""
    guards, count_size = rig.guards, rig.count_size
    run["lateness"]["most"] = round(guards.late_limit * LATE_WINDOW)
    run["speed"]["most"] = guards.speed_limit * rst.period / count_size
    run["travel"]["low"], run["travel"]["high"] = (x / count_size for x in guards.travel_limits)
