"""What a set expects of the machine on a rig, for the guards that watch it. A plant tells more."""

import math

from rstloop.algebra.poly import mp
from rstloop.errors import Refused
from rstloop.limits import MAX_ORDER
from rstloop.plant import Plant, SampledPlant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.guards import QUANTUM
from rstloop.runtime.compiled.jit import Record
from rstloop.runtime.controller import load_plant
from rstloop.vetting import rounding

_FEWEST_STALL_TICKS = 4
_NO_MOTION = 0.003  # of what the plant would make at full drive
_LONGEST = 1e15  # ticks
_BRISK = 400  # counts a second, from which even a quick loop needs several counts to stop
_LOAD_CYCLE = 0.4  # seconds, where no plant says which loads the loop can follow


def load_expectation(
    expected: Record, rst: RST, rig: Rig, plant: Plant | None, at_a_standstill: float
) -> None:
    """Fill an `EXPECTATION`. A current limit allows only so much u `at_a_standstill`."""
    guards, (low, high) = rig.guards, rig.limits
    low, high = max(low, -at_a_standstill), min(high, at_a_standstill)
    expected["following_error"] = _following_error(rst, rig)
    strongest = max(-low, high)
    for key, limit in (("most_forwards", high), ("most_backwards", -low)):
        expected[key] = max(limit, strongest / 4)  # friction alone may withstand a tighter one
    expected["span"], expected["period"] = high - low, rst.period
    expected["friction"] = 1.5 * (rst.friction.dead_zone + rst.friction.coulomb)
    # In a stable loop that follows its reference, T(1) has the sign of B(1), so no plant is needed.
    # A regulator with no T has the same sign in S(1).
    expected["polarity"] = -1.0 if (rst.T(1) or rst.S(1)) < 0 else 1.0
    expected["measures_speed"] = rst.measure == "speed"
    expected["oscillation_ticks"] = _ticks(guards.oscillation_limit / rst.period) if rst.S else 0

    stall_ticks = guards.stall_limit / rst.period
    own_ticks = min(stall_ticks, max(stall_ticks - rst.io_delay, 1) / 0.9)
    expected["stall_ticks"] = max(_ticks(own_ticks), _FEWEST_STALL_TICKS) if own_ticks else 0
    expected["dead_ticks"], expected["least_motion"] = rst.io_delay, 1
    expected["block_ticks"] = max(_ticks(0.3 * own_ticks), 1)
    expected["static_gain"], expected["brisk"] = math.inf, min(QUANTUM, _BRISK * rst.period)
    expected["load_cycle_ticks"] = max(_LOAD_CYCLE / rst.period, 40)
    expected["has_model"] = False
    if plant:
        _add_plant(expected, rst, rst.sample(plant), strongest, rig.count_size)


def _following_error(rst: RST, rig: Rig) -> float:
    """An open loop follows nothing. A measured speed is known only to one count a tick."""
    limits = rig.guards.following_limits
    if not rst.S:
        return math.inf
    if rst.measure not in limits:
        raise Refused(
            f"the rig's following_error is not a {rst.measure}, which is what this set controls.",
            'Give one of each, as in following_error = ["5 deg", "10 rpm"].',
            reason="misfit",
        )
    return limits[rst.measure] + (rig.count_size / rst.period if rst.measure == "speed" else 0)


def _ticks(ticks: float) -> int:
    """At least 1, unless the guard is off."""
    return max(int(min(ticks, _LONGEST)), 1) if ticks else 0


def _add_plant(
    expected: Record, rst: RST, plant: SampledPlant, strongest: float, count_size: float
) -> None:
    b, a = plant.b, plant.a
    expected["dead_ticks"] += max(a.degree - b.degree - 1, 0)
    expected["load_cycle_ticks"] = _load_cycle_ticks(rst, plant)
    if not a.vanishes_at(1) and a(1) > rounding(a):  # else it integrates, or is unstable
        expected["static_gain"] = float(abs(b(1) / a(1)))

    speed = plant.measuring("speed")
    if not speed.b.vanishes_at(1) and abs(speed.b(1)) > rounding(speed.b) and speed.a(1):
        gain = float(abs(speed.b(1) / speed.a(1)))
        top_speed = gain * strongest * rst.period / count_size
        expected["brisk"] = min(expected["brisk"], top_speed / 4)
        expected["block_ticks"] = max(expected["block_ticks"], _ticks(QUANTUM / top_speed))

    if a.degree < MAX_ORDER - 1:
        position = plant.measuring("position")
        load_plant(expected["model"], position.b / count_size, position.a, rst.period)
        expected["has_model"] = True
        # How far it swings at about the guard's own pace. One of the two is off any resonance.
        paces = (mp.expj(turn / max(expected["stall_ticks"], 1)) for turn in (2, 3))
        reach = min(abs(position.b(q)) / (abs(position.a(q)) or mp.eps) for q in paces)
        expected["least_motion"] = max(_NO_MOTION * float(reach) * strongest / count_size, 1)


def _load_cycle_ticks(rst: RST, plant: SampledPlant) -> float:
    """The shortest cycle at which the loop's gain is 2, so that u follows a load."""
    ticks = 2.0
    while ticks < 1e5:
        q = mp.expjpi(2 / ticks)
        if abs(plant.b(q) * rst.S(q)) > 2 * abs(plant.a(q) * rst.R(q)):
            break
        ticks *= 1.5
    return ticks
