"""The monitor bounds how far a shaft can turn unseen.

A dead sensor and a shaft that rests in its friction look alike, so while the sensor is still, a
*blind* copy of the machine runs on from its last motion. Once that has gone a fifth of its `reach`,
u is nudged, harder and harder. A healthy shaft answers by moving, which ends the nudge. If the
blind one gets to its reach, that is a stall. In a hold band no motion is wanted, so there the nudge
takes off u whatever would move the blind shaft.

A sensor that moves is not trusted either, if it gets no further while u is at a limit.
"""

import math

import numpy as np

from rstloop.runtime.compiled.endings import Ending, first_of
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.sense.observer import BODY, move, observe, shrunk

_STROKE = layout(way=float, length=float, ticks=int)  # of the sensor, since it last turned back
_STILL = layout(
    ticks=int,
    lowest=float,  # of the sensor
    highest=float,
    pushed=float,  # the sum of the net input
    load=float,  # that the blind shaft began with
    shown=float,  # where a sensor would show that shaft, missing any motion within its band
    unseen=float,  # how far it would have shown it to go, to and fro
    excused=float,  # of that, for a flicker
    doubt=float,  # by which its load may be off, and how far that would have taken it
    doubted=float,
)
# Sizes are in u·ticks. `answered` has the u at which the shaft last did, for each way.
_TAP = layout(way=float, size=float, left=float, wait=int, answered=(float, 2), echo=int)
_STRAIN = layout(
    way=float,  # in which the limit pushes
    ticks=int,
    eased=int,  # ticks since u touched it
    yielding=float,  # the speed at which a sound shaft may still go the other way
    lately=float,  # and that at which the sensor has
    behind=float,  # how far the sensor has dropped behind such a shaft
    waited=int,  # ticks since it gained on it
)
MONITOR = layout(
    has_begun=np.bool_,
    seen=BODY,  # by the observer, which takes the sensor for sound
    inertial=float,  # the u that has lately gone into changing its speed
    blind=BODY,
    stroke=_STROKE,
    jitter=float,  # the size of the sensor's quick strokes, which are noise or hum
    band=float,  # within which the sensor is still
    still=_STILL,
    speed=float,  # these two are means over a few ticks
    u=float,
    strain=_STRAIN,
    tap=_TAP,
    relief=float,  # the nudge in a hold band
    nudge=float,
)

_TAPS_AT, _PUSHES_AT, _FULL_AT = 0.2, 0.55, 0.75  # of the reach
_GROWTH = 1.6  # from one tap to the next
_LEAST_REACH, _REACH_A_BAND = 39.0, 5.0  # counts, in which a loaded shaft has room to answer
_REST, _PATIENCE, _SETTLING = 0.2, 0.8, 2.0  # of the stall time
_BAND, _FADING = 2.5, 0.03  # of the jitter: what noise never spans, and what a stroke's time takes
_DOUBT = 0.5  # of the u that went into the motion in which a load was learned, and of a count's
_BREAKAWAY = 4.0  # of the trusted friction: a larger relief may have let a load go
_BRISK = 0.02  # of the span: a shaft that is pushed harder than this does not rest for long
_STICKY = 0.1  # of the span: the most friction that a model is likely to lack
_HIGH = 0.7  # of a limit: noise pulls u off it, but not this far on average
_SPRUNG = 0.03  # of a limit: a spring that takes this much may take the rest too


@compiled
def monitor_shaft(monitor: Record, now: Record, expected: Record, is_on: bool) -> Ending:
    """Take this tick's position, and set its `nudge`."""
    machine, still, blind = expected.machine, monitor.still, monitor.blind
    push = shrunk(now.acting, machine.dead_zone) - now.weight
    _follow(monitor, now, expected, push)
    move(machine, blind, push)
    push -= machine.spring * now.position
    play = expected.play + expected.has_model * monitor.band / 2
    step = shrunk(blind.position - still.shown, play)
    still.shown, still.unseen = still.shown + step, still.unseen + abs(step)
    relieved = abs(_relieved(monitor, now, machine))
    is_held = now.is_held and not 0 < _BREAKAWAY * machine.friction < relieved
    doubt = still.doubt + relieved + _hidden_by_friction(blind, now, machine)
    still.doubted += doubt * expected.speed_per_u * (not is_held)
    still.ticks, still.pushed = still.ticks + 1, still.pushed + push
    monitor.tap.echo -= 1
    if now.moved or not monitor.has_begun:
        _take_count(monitor, now, expected)
    monitor.nudge = 0.0
    if not is_on:
        return Ending.RUNNING

    reach = max(expected.reach, (_LEAST_REACH + _REACH_A_BAND * monitor.band) * expected.has_model)
    gone = (still.unseen + still.doubted) / reach if still.ticks >= expected.turning_ticks else 0.0
    may_creep = machine.friction > 0 and still.ticks > _REST * expected.stall_ticks
    if not now.is_held:
        monitor.relief = 0.0
    elif may_creep or gone > _TAPS_AT:
        monitor.relief -= expected.smoothing * (push + blind.load) / (1 + expected.dead_ticks)
    monitor.nudge = monitor.relief + _ask(monitor, now, expected, 0.0 if is_held else gone)
    has_asked = still.ticks > expected.turning_ticks + expected.dead_ticks  # else doubt is no proof
    is_stalled = gone > 1 and (has_asked or still.unseen > reach)
    is_stalled |= 0 < now.longest_rest < min(still.ticks, now.excited)
    strained = _watch_strain(monitor, now, expected, reach, push + blind.load)
    return first_of(strained, Ending.STALL if is_stalled else Ending.RUNNING)


@compiled
def take_answer(monitor: Record) -> None:
    """Another sensor has seen the shaft move, which the next tick takes as if this one had."""
    monitor.still.lowest -= monitor.band
    monitor.still.highest += monitor.band
    monitor.has_begun = False


@compiled
def has_doubts(monitor: Record, now: Record, expected: Record) -> bool:
    """Whether the sensor has just missed motion, or shown some that the drive did not make."""
    is_against = monitor.u * expected.polarity * monitor.speed < 0
    is_gaining = now.moved * np.sign(monitor.speed) > abs(monitor.speed) + monitor.band
    is_overpowered = is_gaining or -monitor.seen.load / monitor.u > 1 or not expected.has_model
    return bool(monitor.still.unseen > monitor.band + 1 or (is_against and is_overpowered))


@compiled
def is_unanswered(monitor: Record, expected: Record) -> bool:
    """Whether it is asking a shaft that is driven too hard to be merely stuck in its friction."""
    sticking = _STICKY * expected.span * expected.speed_per_u
    return bool(monitor.tap.size and abs(monitor.blind.speed) > sticking)


@compiled
def _hidden_by_friction(blind: Record, now: Record, machine: Record) -> float:
    """A load is learned only to within the friction, so the true shaft may slide while this sticks.

    A reference that keeps moving, by less than a count, can keep u there for ever.
    """
    load = max(abs(blind.load) - 2 * machine.friction, 0.0)
    return float(min(load, machine.friction) * (blind.speed == 0 and not now.resting))


@compiled
def _straddles(still: Record, now: Record) -> bool:
    """Whether the reference lies within the sensor's flicker."""
    return bool(still.lowest <= now.wanted <= still.highest)


@compiled
def _relieved(monitor: Record, now: Record, machine: Record) -> float:
    """The part of the relief that reaches the machine, past the drive's dead zone."""
    asked, dead_zone = now.u - now.nudge, machine.dead_zone
    return shrunk(asked + monitor.relief, dead_zone) - shrunk(asked, dead_zone)


@compiled
def _ask(monitor: Record, now: Record, expected: Record, gone: float) -> float:
    """Taps that grow, and last a steady push. A tap moves a shaft little, however late it is seen.

    They go towards the reference. A shaft that is there may lie on a stop, so they go back. A
    flicker about the reference does not turn them round, or they would never grow.
    """
    tap, most = monitor.tap, expected.strongest_nudge
    if gone <= _TAPS_AT:
        tap.size, tap.left, tap.wait = 0.0, 0.0, 0
        return 0.0
    if tap.wait <= 0:
        way = now.to_go if abs(now.to_go) > 1e-6 else -monitor.stroke.way or now.weight
        dithers = tap.size > 0 and _straddles(monitor.still, now)
        way = tap.way if dithers else math.copysign(1.0, way * expected.polarity)
        goes_on, tap.way, tap.wait = tap.size > 0 and way == tap.way, way, expected.tap_ticks
        level = tap.answered[int(tap.way > 0)]
        usual = tap.way * (level - now.u + now.nudge) / _GROWTH**2 if level else 0.0
        first = max(expected.first_tap * (monitor.band + 1), usual)
        tap.left = tap.size = _GROWTH * tap.size if goes_on else first
    part = min(tap.left, most)
    tap.left, tap.wait = tap.left - part, tap.wait - (tap.left <= most)
    return float(tap.way * (part + most * max(gone - _PUSHES_AT, 0.0) / (_FULL_AT - _PUSHES_AT)))


@compiled
def _follow(monitor: Record, now: Record, expected: Record, push: float) -> None:
    """What the sensor says of its own noise, and of the shaft if it is sound."""
    stroke, seen, moved = monitor.stroke, monitor.seen, now.moved
    is_asking = monitor.tap.size > 0  # the band then stays as it is, since an answer is no noise
    monitor.jitter *= 1 - _FADING / max(expected.jitter_ticks, 1) * (not is_asking)
    if moved * stroke.way < 0:
        if stroke.ticks <= expected.jitter_ticks and not is_asking:
            monitor.jitter = max(monitor.jitter, min(stroke.length, 2 * monitor.jitter + 1))
        stroke.length, stroke.ticks = 0.0, 0
    stroke.way = moved if moved else stroke.way
    stroke.length, stroke.ticks = stroke.length + abs(moved), stroke.ticks + 1
    monitor.band = max(_BAND * monitor.jitter, 1.0 if expected.has_model else 2.0)

    if not monitor.has_begun:
        seen.position, seen.speed, monitor.speed = now.position - moved, moved, moved
    before = seen.speed
    observe(expected.machine, seen, push, now.position, monitor.band / 2)
    inertial = (seen.speed - before) / expected.machine.b[1]
    monitor.inertial += expected.settling * (inertial - monitor.inertial)
    monitor.speed += expected.smoothing * (moved - monitor.speed)
    monitor.u += expected.smoothing * (now.u - monitor.u)


@compiled
def _take_count(monitor: Record, now: Record, expected: Record) -> None:
    """After a motion, the blind shaft starts again from the observer.

    A flicker may be a dead channel, so it counts only while the loop settles on a reference between
    its two counts, and only for so much of the reach. A dead sensor looks like a load, so each
    count vouches for only so much of one.
    """
    still, seen, blind, tap = monitor.still, monitor.seen, monitor.blind, monitor.tap
    # Where only the loop's own dither is expected, a band that has faded is not to pass for motion.
    is_old = still.lowest <= now.position <= still.highest and not (now.is_held or now.excited)
    still.lowest, still.highest = min(still.lowest, now.position), max(still.highest, now.position)
    span, least = still.highest - still.lowest, _DOUBT * expected.load_per_count / 2
    has_moved = (span > monitor.band and not is_old) or not monitor.has_begun
    dithers = _straddles(still, now)
    if dithers:
        still.doubt, still.doubted = min(still.doubt, least), 0.0
    rest, most_excused = still.ticks / expected.stall_ticks, _TAPS_AT * expected.reach
    is_settling = dithers and now.resting >= still.ticks and _REST < rest < _SETTLING
    is_settling = is_settling and still.excused < most_excused
    if not (has_moved or (is_settling and still.unseen > monitor.band + 1)):
        return
    load = _load_shown(monitor, now, expected, has_moved)
    still.excused = 0.0 if has_moved else still.excused + still.unseen
    vouched = expected.load_per_count * span * (still.excused < most_excused)
    blind.load = load - shrunk(load - still.load, vouched)
    blind.speed, still.unseen = seen.speed * expected.has_model, 0.0
    still.shown = blind.position = seen.position
    if not has_moved:
        return
    if tap.size:  # the observer took the taps that moved nothing for a load
        tap.answered[int(tap.way > 0)] = now.u - now.nudge + tap.way * tap.size
        seen.load, tap.echo = blind.load * expected.has_model, _REST * expected.stall_ticks
    blind.load += _relieved(monitor, now, expected.machine)  # it had rested without that
    monitor.relief = 0.0
    effort = min(abs(monitor.inertial), _BRISK * expected.span) + abs(_drag(expected) * seen.speed)
    doubt = min(least + _DOUBT * effort * (tap.echo <= 0), abs(blind.load))
    still.doubt, still.doubted = max(doubt - expected.machine.friction, 0.0), 0.0
    still.lowest = still.highest = now.position
    still.ticks, still.pushed, still.load, monitor.has_begun = 0, 0.0, blind.load, True


@compiled
def _load_shown(monitor: Record, now: Record, expected: Record, has_moved: bool) -> float:
    """A rest shows the load best. In motion, a wrong inertia looks like one too."""
    still, machine, load = monitor.still, expected.machine, monitor.blind.load
    if still.ticks <= _REST * expected.stall_ticks:
        if monitor.tap.echo > 0 or not expected.has_model:
            return float(load)
        if abs(monitor.seen.load) < expected.load_per_count / 2:
            return 0.0
        return float(load + shrunk(monitor.seen.load - load, abs(monitor.inertial)))
    if monitor.tap.size and has_moved:  # it took the tap, so the law's own u held it
        held = shrunk(now.u - now.nudge, machine.dead_zone) - now.weight
        held -= machine.spring * now.position
    else:
        went = (2 * now.position - still.lowest - still.highest) * has_moved
        held = (still.pushed - went * _drag(expected)) / still.ticks
    return float(load - shrunk(held + load, machine.friction) * (still.unseen > monitor.band + 1))


@compiled
def _drag(expected: Record) -> float:
    """The u that keeps up a speed of one count a tick."""
    return float((1 - expected.machine.a[3]) / expected.machine.b[1] * expected.has_model)


@compiled
def _watch_strain(
    monitor: Record, now: Record, expected: Record, reach: float, net: float
) -> Ending:
    """At a limit, a shaft may still be yielding to its load or its momentum, but ever less."""
    strain = monitor.strain
    strain.eased = 0 if now.limit else strain.eased + 1
    way = strain.way if strain.way else np.sign(now.limit) * expected.polarity
    if not (way and _is_straining(monitor, now, expected, way)):
        strain.way, strain.ticks, strain.yielding = 0.0, 0, 0.0
        return Ending.RUNNING
    strain.way, strain.ticks = way, strain.ticks + 1
    if strain.ticks <= expected.dead_ticks + 2 / expected.smoothing:
        strain.yielding = max(strain.yielding, -way * monitor.speed)
        strain.behind, strain.waited = 0.0, strain.ticks - expected.dead_ticks
        strain.lately = strain.yielding
        return Ending.RUNNING
    strain.lately -= (strain.lately + way * now.moved) / (1 + _REST * expected.stall_ticks)
    strain.yielding = min(strain.yielding * expected.least_slowing, max(strain.lately, 0.0))
    strain.behind -= way * now.moved + strain.yielding
    strain.waited += 1
    if strain.behind < -monitor.band:
        strain.behind, strain.waited = 0.0, 0
    is_still = monitor.still.ticks > strain.waited / 2
    if is_still and expected.has_model and net / now.u > 1 - _HIGH:  # the blind shaft will tell
        return Ending.RUNNING
    is_overdue = strain.waited > _PATIENCE * expected.stall_ticks
    if is_overdue or (expected.has_model and strain.behind > reach):
        is_back = way * monitor.speed < -expected.smoothing * monitor.band and not is_still
        return Ending.REVERSED if is_back else Ending.STALL
    return Ending.RUNNING


@compiled
def _is_straining(monitor: Record, now: Record, expected: Record, way: float) -> bool:
    """u keeps to its limit, the shaft is short of its reference, and no spring explains that."""
    limit = now.high if way * expected.polarity > 0 else now.low
    if expected.measures_speed:
        lacking = way * (now.to_go - monitor.speed) - abs(monitor.speed) / 4
        is_short = lacking > expected.smoothing * monitor.band * (way * now.to_go <= 0)
    else:
        is_short = way * now.to_go > monitor.band + 1 or not expected.is_closed
    is_high = now.limit == limit or monitor.u / limit > _HIGH
    is_sprung = expected.machine.spring * now.position / limit > _SPRUNG
    touches = monitor.strain.eased <= _REST * expected.stall_ticks
    return bool(is_high and touches and is_short and not is_sprung)
