"""The first look at an unknown motor: pulses that grow until its sign and time scale show.

Each is at most a few times as strong as the last, which was seen to keep well within the rig's
travel and speed. Nothing else is known of the motor, so nothing else would be safe.

A free shaft gets doublets. One that rests on a stop, is at an end of its travel, or has just
fallen, gets pushes away from there. One that is still falling has no time for either, and gets a
quick wiggle on its way down.
"""

import math
from dataclasses import dataclass

from rstloop.design.identification.diagnostics import speed_percent
from rstloop.design.identification.output_error import Fit
from rstloop.errors import Tripped
from rstloop.plant import ContinuousPlant
from rstloop.rig import Rig
from rstloop.runtime.loop import Loop
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.link_survey import LinkSurvey
from rstloop.workbench.tune.pulses import Pulse, Pulser
from rstloop.workbench.tune.result import NotTuned

PROBE_PERIOD = 0.002
ARM_SWING = 2.0  # rad: enough to show an arm's weight, and the most that it may go with no travel

_BLIND_SECONDS = 20.0  # in which all the pulses that a dead sensor gets have ended by themselves
_USUAL, _UTMOST = 0.6, 0.95  # shares of the drive's reach
_ENOUGH_COUNTS = 30
_LEAST_ROOM = 20  # counts, on each side
_NEAR_AN_END = 0.1  # of the travel
_LONGEST = 1.5  # seconds of a pulse
# Until the shaft plainly moves: within a travel; if it is free; and if its sensor is then alive.
_LONGEST_BLIND, _LONGEST_FREE, _LONGEST_FAINT = 0.1, 0.15, 0.6
_FLICKER = 1.5  # counts, which a dead channel shows too
# Seconds. A shorter one shows a motor's own inertia, but not its drag or the load behind a belt.
_SHORTEST_PUSH, _SHORTEST_DOUBLET = 0.04, 0.03


@dataclass(frozen=True)
class Probe:
    """Rough figures, and the pulses that are known to be safe and to move the shaft."""

    gain: float  # speed for each unit of u; negative if the sensor counts backwards
    time_constant: float
    delay: float
    noise: float  # the standard deviation of a resting position
    resolution: float  # one count, or the noise if that is more
    pulses: tuple[Pulse, ...]  # doublets, at different levels
    way: int  # 0 for a free shaft; else the sign of a motion against its load, or off its stop
    slips: bool  # it is free, and has a `way` only since it slips under strong pulses

    @property
    def plant(self) -> ContinuousPlant:
        return ContinuousPlant(self.gain, [self.time_constant, 1, 0], self.delay)


def patient(rig: Rig) -> Rig:
    """For pulses that feel for the friction: they stop by themselves if nothing moves."""
    seconds = rig.guards.stall_time and max(rig.guards.stall_limit, _BLIND_SECONDS)
    return rig.replace(guards={"stall_time": seconds})


def probe(
    bench: Bench, link: LinkSurvey, name: str, within: float = math.inf, *, slips: bool = False
) -> Probe:
    """In a run of that name. It keeps `within` that distance of its start.

    Doublets would spin a wheel, so a shaft that `slips` is treated as one on a stop.
    """
    quick = link.with_spare_delay(link.timing_near(PROBE_PERIOD))
    with bench.connected(open_loop(*quick), name, patient(bench.rig)) as loop:
        if within < math.inf:
            bench.confine(loop, float(bench.idle(loop, 0).position[0]), within)
        return _probe(bench, loop, link.drift, slips)


def _probe(bench: Bench, loop: Loop, drift: float, slips: bool) -> Probe:
    """`drift` is how far the shaft has gone by itself just before."""
    pulser = Pulser(bench, loop)
    low, high = bench.rig.travel
    if high - low < 2 * _LEAST_ROOM * pulser.resolution:
        raise NotTuned(
            f"the rig's travel is only {(high - low) / pulser.resolution:.0f} steps of its sensor, "
            "which leaves no room to measure in.",
            "Widen the travel, or use a finer sensor.",
        )
    fallen = (pulser.falling or pulser.way_of(drift)) * bench.is_two_way
    if fallen and pulser.falling:
        _confine(bench, loop, pulser)
        if fit := pulser.wiggle():
            return _found(pulser, fit, (), -fallen)
    near = max(_NEAR_AN_END * (high - low), _LEAST_ROOM * pulser.resolution)
    is_at_an_end = min(bench.position - low, high - bench.position) < near
    way = (1 if bench.position - low < high - bench.position else -1) * is_at_an_end or -fallen
    if not way and slips and bench.is_two_way:
        way, pulser.slips = 1, True
    if not way:
        tried = _grown(bench, pulser)
        way = pulser.way_off_a_stop(tried[-1]) if bench.is_two_way else 0
    if way:
        _confine(bench, loop, pulser)
        return _found(pulser, _grown(bench, pulser, way)[-1].fit, (), way)
    last, strongest = tried[-1], max(tried, key=lambda pulse: (abs(pulse.level), pulse.width))
    is_apart = abs(strongest.level) > 1.3 * abs(last.level)
    other = strongest if is_apart else _other_level(bench, pulser, last)
    return _found(pulser, last.fit, (last, other) if other else (last,), 0)


def _confine(bench: Bench, loop: Loop, pulser: Pulser) -> None:
    """A shaft that falls or has a stop is not free to go round, even if the rig gives no travel."""
    swing = ARM_SWING * bench.rig.per_radian
    if bench.rig.has_travel or not swing:
        return
    if 2 * _LEAST_ROOM * pulser.resolution > swing:
        raise NotTuned(
            "the shaft falls or rests on a stop, and a quarter of a turn is too few steps of its "
            "sensor to measure in.",
            "Give it the travel that it has, under the rig's [guards].",
        )
    bench.confine(loop, bench.position, swing)


def _found(pulser: Pulser, fit: Fit | None, pulses: tuple[Pulse, ...], way: int) -> Probe:
    assert fit
    period, dynamics = pulser.period, fit.dynamics
    figures = fit.gain / period, dynamics.slowest * period, dynamics.delay * period
    return Probe(*figures, pulser.noise, pulser.resolution, pulses, way, pulser.slips)


def _grown(bench: Bench, pulser: Pulser, way: int = 0) -> list[Pulse]:
    """The pulses that moved the shaft, up to the one that shows the most.

    They are doublets, or pushes that go one `way`. Which sign of u does that is still unknown.
    """
    for share in (_USUAL, _UTMOST):
        for sign in (way, -way) if way else (1,):
            if tried := _grown_to(bench, pulser, sign * share * bench.reach, way):
                return tried
    bench.doubts_zero = True
    if pulser.has_seen_motion:
        raise NotTuned(
            "the shaft moved, but not in answer to the pulses of u.",
            "Start it at rest, with room on both sides, and check that nothing else turns it.",
        )
    raise NotTuned(
        "the motor did not move: the sensor showed nothing with pulses of u up to "
        f"{_UTMOST * bench.reach:.3g}.",
        "If the shaft turned, check the encoder's power and its A and B wires, "
        "and that it went at least two counts.\n"
        "If it did not, check the motor's supply, the driver under [board], and that the "
        "shaft is free.\nIf u_limits are tight, friction or a load may need more.",
    )


def _grown_to(bench: Bench, pulser: Pulser, top: float, way: int) -> list[Pulse]:
    level, ticks, rising = top / 8, 1, True
    tried: list[Pulse] = []
    is_free = math.isinf(bench.room) and not way
    blind = _LONGEST_FREE if is_free else _LONGEST_BLIND
    while ticks * pulser.period <= (_LONGEST if tried else blind) or ticks == 1:
        pulse = pulser.push(level, ticks, way) if way else pulser.doublet(level, ticks)
        if is_free and not pulser.noise:
            blind = _LONGEST_FAINT if pulse.swing > _FLICKER else _LONGEST_FREE
        if pulse.swing < -2:
            return []  # this sign of u goes the other way
        if rising and tried and not pulse.swing:
            bench.doubts_zero = True
            raise Tripped(
                "the sensor showed no motion in a pulse that was stronger than one that moved it.",
                reason="stall",
            )
        if not rising and (not pulse.moved or pulse.swing < 0.4 * tried[-1].swing):
            break  # friction has taken over at this level
        tried += [pulse] if pulse.moved else []
        if _has_shown_enough(pulse, pulser, way) or (way and tried and pulse.usage > 0.4):
            break
        # The swing grows at most with the square of the width.
        if rising and level != top and pulse.usage < 1 / 8:
            level *= 2
        elif way:
            ticks = math.ceil(1.5 * ticks)
        elif pulse.usage < 1 / 4:
            ticks *= 2
        else:
            wider = math.ceil(1.4 * ticks)
            level *= min(1, (ticks / wider) ** 2 / pulse.usage)
            ticks, rising = wider, False
    return tried


def _has_shown_enough(pulse: Pulse, pulser: Pulser, way: int) -> bool:
    if pulse.fit is None:
        return False
    if way:
        return pulse.swing >= _ENOUGH_COUNTS and pulse.width >= _SHORTEST_PUSH
    if side := pulser.only_way():
        pulser.feel_for_a_stop(side, pulse)
        return True
    if pulse.swing < _ENOUGH_COUNTS or speed_percent(pulse.fit) < 60 or not pulser.went_both_ways:
        return False
    dynamics = pulse.fit.dynamics
    if pulse.width < _SHORTEST_DOUBLET and pulse.usage < 1 / 4:
        return False
    return pulse.width / pulser.period >= max(0.35 * dynamics.slowest + dynamics.delay, 4)


def _other_level(bench: Bench, pulser: Pulser, known: Pulse) -> Pulse | None:
    """A second level that moves the shaft well. With two, the dead zone parts from the gain."""
    ticks = round(known.width / pulser.period)
    for factor in (0.45, 0.7, 1.5, 0.85):
        if abs(factor * known.level) <= _UTMOST * abs(bench.reach):
            is_risky = factor > 1 and known.usage > 0.1
            pulse = pulser.doublet(factor * known.level, max(ticks // 3, 1) if is_risky else ticks)
            if factor > 1 or _answer(pulse, known) > 0.5:
                return pulse
    return None


def _answer(pulse: Pulse, known: Pulse) -> float:
    """The gain that `pulse` met, as a share of that of `known`. A coasting shaft cannot fake it."""
    if pulse.fit is None or known.fit is None:
        return 0.0
    return pulse.fit.like(known.fit.candidate).gain / known.fit.gain
