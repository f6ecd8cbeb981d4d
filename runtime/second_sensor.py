"""What a second sensor measures, as a plant tells it, in the records of the compiled loop.

Either y2 follows y, as on a belt: A(1) = 0, and neither B nor B2 vanishes there. Or it is a
pendulum: the plant is unstable, and y2 would fall even with y held still, so B has a zero outside
the unit circle. Or it is the driven shaft itself, as on a beam, and y is out of the drive's reach.
"""

import math

import numpy as np

from rstloop.algebra.common_factors import lowest_terms
from rstloop.algebra.poly import Poly, mp
from rstloop.algebra.roots import roots
from rstloop.errors import Refused
from rstloop.feedforward import second_output
from rstloop.pendulum import is_pendulum, is_tied, with_both_sensors
from rstloop.plant import Plant, SampledPlant
from rstloop.plant_algebra import DIFFERENCE
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.axis import CLOCK
from rstloop.runtime.compiled.jit import Record, code_address
from rstloop.runtime.compiled.second import feed_second, sense_second, watch_second
from rstloop.runtime.expectation import load_expectation
from rstloop.runtime.loading import load_sensor

_PLAY, _LEAST_PLAY = math.radians(6), 20  # of the output shaft, and in counts
_CREEP = 0.01
_SAME_RATIO = 0.1  # a fitted plant's is taken to mean that of the rig's units, if it is this near
_HOLDING = 2.0  # of the largest recent u, since the back-EMF may add as much again
_LIGHTEST_LOAD = 0.02  # of the whole inertia
_FADING, _PERSISTENCE = 0.2, 0.02  # seconds
_FURTHER = math.radians(20)  # from the catch to a fall
_SLOW, _LIFT_MEAN, _HELD = 0.6, 0.02, 0.25  # rad/s, and seconds
_QUICKENING, _BACK = 0.1, math.radians(2)  # rad/s, and the lean that the arm's error is worth
_WIDEST = 8  # of the arm's swing, in leans
_CALM, _LONGEST_CATCH = 0.5, 5.0  # seconds
_STEEPEST, _ROLLING = math.radians(40), 5 / 7 * 9.81  # of a beam, and its ball's m/s² for a radian
_LEAST_ANSWER = 60  # counts of the other sensor
_PLAIN_REACH = 1000  # counts of the shaft, if no plant gives its speed


def load_second_sensor(axis: Record, rig: Rig) -> None:
    """Fill the `SECOND` of an `AXIS`."""
    assert rig.second_sensor
    owners = [each.axis_name for each in rig.channels if each.second_sensor]
    channel = len(rig.channels) + owners.index(rig.axis_name)
    second, clock = axis["second"], np.zeros(1, CLOCK)[0]
    load_sensor(second["sensor"], rig.second_sensor.as_rig().sensor, channel)
    second["sense"] = code_address(sense_second, axis, clock)
    second["feed"] = code_address(feed_second, axis, clock, axis["rows"][0])
    second["watch"] = code_address(watch_second, axis, clock, axis["rows"][0])


def load_relation(
    bank: Record, rst: RST, rig: Rig, plant: Plant | None, at_a_standstill: float
) -> None:
    """Fill a `BANK`'s `RELATION`, after all the rest of it."""
    assert rig.second_sensor
    relation, own = bank["relation"], rig.second_sensor.as_rig()
    both = with_both_sensors(rst, plant, rst.plant, rig.plant)
    are_tied = both is not None and is_tied(both)
    relation["ratio"] = ratio = float(both.b2(1) / both.b(1)) if both and are_tied else 0.0
    _load_tie(relation["tie"], rig, own, both, ratio, rst)
    is_balanced = bool(rst.S2) and is_pendulum(rig.second_sensor, both)
    _load_pendulum(relation["pendulum"], rig, both, is_balanced, rst.period)

    shaft = _shaft(both) if both and rst.S2 and not (are_tied or is_balanced) else None
    relation["is_on_the_shaft"] = shaft is not None
    if shaft:
        _watch_shaft_instead(bank, rst, rig, shaft, at_a_standstill)
    usual = _steepest(rig, both, rst.period) if both and shaft else math.inf
    relation["swing"] = (rig.second_sensor.swing_limit or usual) / own.count_size
    relation["reach"] = (
        _reach(bank, rig, own, both) if rst.S2 and rig.guards.stall_time else math.inf
    )

    relation["lead_taps"] = 0
    if both and rst.S2 and bank["feedforward"]["trail_taps"]:
        relation["steady"], lead = second_output(both, rst.io_delay)
        relation["lead"][: len(lead)], relation["lead_taps"] = lead, len(lead)
    if shaft or is_balanced:  # y must keep to its plan, even while it seems to be held
        bank["patience"]["held"] = bank["patience"]["free"] = math.inf


def _reach(bank: Record, rig: Rig, own: Rig, plant: SampledPlant | None) -> float:
    """How many of its counts the shaft may go, with no answer from the other sensor."""
    relation, tie = bank["relation"], bank["relation"]["tie"]
    expected = relation["expectation"] if relation["is_on_the_shaft"] else bank["expectation"]
    reach = float(expected["reach"] if expected["has_model"] else _PLAIN_REACH)
    if relation["is_on_the_shaft"]:  # a ball may lie at an end, until the beam has come level
        return 2 * reach
    if plant and relation["pendulum"]["catch"]:  # as far as would tip it over at once
        lever = float(relation["pendulum"]["lever"])
        return lever * max(_FURTHER, _LEAST_ANSWER * own.count_size) / rig.count_size
    if tie["ratio"] and not tie["proof"]:
        return float(tie["play"] + tie["stretch"] * expected["strongest_nudge"]) / rig.count_size
    return max(reach, _PLAIN_REACH)


def _shaft(plant: SampledPlant) -> SampledPlant | None:
    """From u to y2, if y is further from the drive than that."""
    b, a = lowest_terms(plant.b2, plant.a)
    is_free = a.vanishes_at(1) and a.degree < plant.a.degree
    return SampledPlant(b, a, plant.period) if is_free or plant.unstable_poles else None


def _steepest(rig: Rig, plant: SampledPlant, period: float) -> float:
    """The y2 that tilts a beam too far, if y″ = gain·y2. No crank helps beyond a quarter turn."""
    assert rig.second_sensor
    once = plant.b2 // DIFFERENCE
    if rig.second_sensor.units.base == "m" or not (plant.b2.vanishes_at(1) and once.vanishes_at(1)):
        return math.inf
    gain = float(abs(plant.b(1) / once.derivative()(1))) / period**2
    return min(_STEEPEST * _ROLLING / gain if rig.is_linear else math.inf, math.pi / 2)


def _watch_shaft_instead(
    bank: Record, rst: RST, rig: Rig, shaft: SampledPlant, at_a_standstill: float
) -> None:
    assert rig.second_sensor
    if rig.current_limit:
        raise Refused(
            "does not fit the rig: a current_limit goes by the motor's speed, and y is not that.",
            "Narrow u_limits instead.",
            reason="misfit",
        )
    guards = {key: getattr(rig.guards, key) for key in ("stall_time", "oscillation")}
    own = rig.second_sensor.as_rig().replace(
        supply_voltage=rig.supply, u_limits=rig.limits, guards=guards
    )
    inner = rst.replace(s=rst.S2, s2=[0], t=[shaft.b.lead], plant=None, measure="position")
    load_expectation(bank["relation"]["expectation"], inner, own, shaft, at_a_standstill)
    load_expectation(bank["expectation"], rst, rig, None, at_a_standstill)
    bank["expectation"]["is_monitored"] = bank["relation"]["expectation"]["is_closed"] = False


def _load_pendulum(
    pendulum: Record, rig: Rig, plant: SampledPlant | None, is_balanced: bool, period: float
) -> None:
    assert rig.second_sensor
    pendulum["catch"] = catch = rig.second_sensor.catch_limit if is_balanced else 0.0
    pendulum["fallen"], pendulum["held_ticks"] = catch + _FURTHER, _HELD / period
    pendulum["smoothing"] = smoothing = min(period / _LIFT_MEAN, 1.0)
    ripple = smoothing * rig.second_sensor.count_size
    pendulum["slow"] = _SLOW * period + ripple
    pendulum["quickening"] = max(_QUICKENING * period, 1.5 * ripple)
    pendulum["lever"] = lever = float(abs(plant.b.lead / plant.b2.lead)) if plant else 1.0
    pendulum["widest"] = lever * max(math.pi, _WIDEST * catch)
    followed = rig.guards.following_limits.get("position", math.inf)
    pendulum["near"] = min(lever * _BACK, followed / 2)
    pendulum["calm_ticks"], pendulum["catch_ticks"] = _CALM / period, _LONGEST_CATCH / period


def _load_tie(
    tie: Record, rig: Rig, own: Rig, plant: SampledPlant | None, ratio: float, rst: RST
) -> None:
    """With no plant to say, sensors that have kept within half a turn for a whole one are tied."""
    period = rst.period
    stated, by_units = rig.guards.slip_limit, rig.units.factor_to(own.units)
    if by_units and (abs(ratio / by_units - 1) < _SAME_RATIO or (stated and not ratio)):
        tie["ratio"] = by_units
    else:
        tie["ratio"] = ratio if plant else (by_units or 0) * bool(rig.units.base and own.units.base)
    if rig.guards.slip is False or not tie["ratio"]:
        tie["ratio"] = 0
        return
    scale = abs(tie["ratio"])
    radian = rig.units.per_radian or (own.units.per_radian or 0) / scale
    count = max(rig.count_size, own.count_size / scale)
    play = max(
        (_PLAY if plant else math.pi) * radian, _LEAST_PLAY * count, 2 * rst.machine.backlash
    )
    stretch, cycle = _stretch(plant, ratio) if plant and ratio else (0.0, 0.0)
    is_fitted = abs(scale / (by_units or scale) - 1) > _CREEP  # and no surer than a fit is
    tie["play"], tie["stretch"], tie["creep"] = (
        (stated, 0, 0)
        if stated
        else (play, _HOLDING * stretch, _SAME_RATIO if is_fitted else _CREEP)
    )
    tie["fading"], tie["ticks"] = math.exp(-period / _FADING), max(_PERSISTENCE / period, cycle)
    tie["proof"] = 0 if plant or stated else 2 * play


def _stretch(plant: SampledPlant, ratio: float) -> tuple[float, float]:
    """How far a u of 1 winds the spring with the load blocked, and the ticks of its resonance.

    Well below that resonance, it takes only the load's share of the drive, 1 − (zero/pole)².
    """
    apart, pole = plant.b2 / ratio - plant.b, _slowest_ring(plant.a)
    below = map(mp.expj, min(pole / 2, 1) * np.geomspace(1e-3, 1, 20))
    gain = max(float(abs(apart(q) / plant.a(q))) for q in below)
    zero = min(map(_slowest_ring, (plant.b, plant.b2)))
    share = max(1 - (zero / pole) ** 2, _LIGHTEST_LOAD) if zero < pole < math.inf else 0.5
    return gain / share, math.tau / pole


def _slowest_ring(poly: Poly) -> float:
    return min((float(abs(mp.log(z))) for z in roots(poly) if z.imag), default=math.inf)
