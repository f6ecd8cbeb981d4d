"""An axis's second sensor at one tick. Its three steps are called by address.

The sets see y2 from its `zero_count`, and a pendulum's from the nearest upright. Where y2 follows
y, as on a belt, they see it as if the two had agreed at the arming.
"""

import math

import numpy as np

from rstloop.limits import MAX_CONTINUOUS_ORDER
from rstloop.runtime.compiled.control.sets import active_bank, bank_of
from rstloop.runtime.compiled.endings import Ending, first_of
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.plan.feedforward import HISTORY
from rstloop.runtime.compiled.sense.sensor import SENSOR, interpolate
from rstloop.runtime.compiled.watch.agreement import SILENCE, SLIP, TIE, is_silent, watch_slip
from rstloop.runtime.compiled.watch.monitor import MONITOR, monitor_shaft, take_answer
from rstloop.runtime.compiled.watch.oscillation import OSCILLATION, watch_oscillation
from rstloop.runtime.compiled.watch.pendulum import LIFT, PENDULUM, is_held, is_let_go
from rstloop.runtime.compiled.watch.signals import EXPECTATION, SIGNALS, acting

SECOND = layout(
    sense=int,  # the addresses of the steps; 0 with one sensor
    feed=int,
    watch=int,
    sensor=SENSOR,
    upright=float,  # where a pendulum is, from the sensor's zero
)
# What a set's plant says of y2.
RELATION = layout(
    ratio=float,  # y2/y in a steady motion, if both are positions of one machine; else 0
    tie=TIE,
    pendulum=PENDULUM,
    is_on_the_shaft=np.bool_,  # as on a beam, through which alone the drive moves the ball
    expectation=EXPECTATION,  # of that shaft
    reach=float,  # how far the shaft may go with no answer from the other sensor
    swing=float,  # how many counts y2 may go beyond its zero, and beyond where it began
    steady=float,  # these are of y2_d, as in `rstloop.feedforward`
    lead_taps=int,
    lead=(float, HISTORY),
    lags=(float, MAX_CONTINUOUS_ORDER),
    ahead=float,
)
SECOND_ARMED = layout(
    origin=float,  # of each sensor, at the first command
    origin2=float,
    contact=float,  # where the second sensor was when the first last moved
    has_answered=np.bool_,  # at the last tick, in place of the first
    lift=LIFT,
    slip=SLIP,
    silence=SILENCE,
    now=SIGNALS,
    monitor=MONITOR,
    oscillation=OSCILLATION,
)


@compiled
def sense_second(axis: Record, clock: Record) -> int:
    """Until a pendulum is caught, the first command is always one tick off."""
    armed, sensor = axis.armed, axis.second.sensor
    interpolate(sensor, clock)
    if clock.tick < armed.start:
        relation, moved = active_bank(axis.sets).relation, sensor.moved * sensor.count_size
        angle, is_first = _position(axis, relation), clock.tick <= clock.speed_tick
        is_caught = is_let_go(armed.second.lift, relation.pendulum, angle, moved, is_first)
        if is_caught and clock.tick >= clock.speed_tick:
            armed.start = clock.tick
        armed.first_tick = min(armed.start, clock.tick + 1)
    if clock.tick <= armed.first_tick:
        interpolate(axis.sensor, clock)
        armed.second.origin, armed.second.origin2 = axis.sensor.position, sensor.position
    return 0


@compiled
def _position(axis: Record, relation: Record) -> float:
    sensor = axis.second.sensor
    position: float = sensor.position * sensor.count_size
    if relation.pendulum.catch:
        position -= axis.second.upright
        position -= math.tau * np.floor(position / math.tau + 0.5)
    return position


@compiled
def feed_second(axis: Record, clock: Record, row: Record) -> int:
    """Give each running set its y2, which in a planned run is the error from its own y2_d."""
    sets, sensor, armed = axis.sets, axis.second.sensor, axis.armed.second
    row.uncaught = clock.tick < axis.armed.start
    row.catching = armed.lift.catching > 0 and not row.uncaught
    size, speed = axis.sensor.count_size, sensor.moved * sensor.count_size / axis.period
    for is_new in range(1 + sets.is_swapping):
        bank = bank_of(sets, is_new)
        relation, inputs, of_speed = bank.relation, bank.inputs, bank.expectation.measures_speed
        y2 = _position(axis, relation)
        row.y2 = speed if axis.measures_speed else y2 - relation.ratio * axis.datum.zero * size
        if of_speed:
            y2 = speed
        elif relation.ratio:
            y2 += relation.ratio * armed.origin * size - armed.origin2 * sensor.count_size
        if relation.lead_taps and clock.tick >= axis.armed.start:
            is_first = clock.tick == axis.armed.start or (is_new == 1 and sets.swap_age == 0)
            ahead, step = _ahead(relation, bank.feedforward, axis.motion.smoothed, is_first)
            y2 -= relation.steady * inputs.uc + (step / axis.period if of_speed else ahead)
        inputs.y2, inputs.y2_at_rest = y2, 0.0 if relation.pendulum.catch else y2
    return 0


@compiled
def _ahead(
    relation: Record, model: Record, smoothed: Record, is_first: bool
) -> tuple[float, float]:
    """y2_d − steady·y_d, and its last step."""
    ahead = 0.0
    for i in range(relation.lead_taps):
        ahead += relation.lead[i] * smoothed.past[(smoothed.newest - i) % HISTORY].speed
    for i in range(model.lag_count):
        ahead += model.lags[i].pole * (relation.lags[i] - ahead) * (not is_first)
        relation.lags[i] = ahead
    step, relation.ahead = 0.0 if is_first else ahead - relation.ahead, ahead
    return ahead, step


@compiled
def watch_second(axis: Record, clock: Record, row: Record) -> int:
    """An `Ending`. The monitor must have had its turn with y."""
    sets, sensor, armed, now = axis.sets, axis.second.sensor, axis.armed.second, axis.armed.now
    relation, trip = active_bank(sets).relation, Ending.RUNNING
    for is_new in range(1 + sets.is_swapping):
        each = bank_of(sets, is_new).relation
        if each.pendulum.catch and not abs(_position(axis, each)) <= each.pendulum.fallen:
            trip = Ending.FALLEN
    if row.catching and relation.pendulum.catch:
        gone = (
            0.0 if axis.measures_speed else (now.position - armed.origin) * axis.sensor.count_size
        )
        asked = 0.0 if axis.measures_speed else gone + row.uc - row.y
        if is_held(armed.lift, relation.pendulum, _position(axis, relation), gone, asked):
            trip = first_of(trip, Ending.HELD)
    else:
        armed.lift.catching, armed.lift.lean = 0, 0.0
    if abs(sensor.position - armed.origin2 / 2) > relation.swing + abs(armed.origin2 / 2):
        trip = first_of(trip, Ending.SWING)
    if relation.tie.ratio:
        gone = (now.position - armed.origin) * axis.sensor.count_size
        gone2 = (sensor.position - armed.origin2) * sensor.count_size
        trip = first_of(trip, watch_slip(armed.slip, relation.tie, gone, gone2, sets.u))
    if relation.is_on_the_shaft:
        return first_of(trip, _watch_shaft(axis, clock, relation)).value
    armed.monitor.has_begun = False
    speed = math.nan if relation.ratio else axis.armed.monitor.speed
    if is_silent(armed.silence, sensor.position, now, relation.reach, speed):
        trip = first_of(trip, Ending.SECOND_SENSOR)
    if relation.tie.ratio and not relation.tie.proof:
        _excuse_play(axis, relation.tie)
    return trip.value


@compiled
def _excuse_play(axis: Record, tie: Record) -> None:
    """Motion that y2 shows is not unseen, so the monitor does not tap a motor in its play.

    It also answers a nudge. Else the taps would grow until they had knocked the load away.
    """
    armed, sensor, monitor = axis.armed.second, axis.second.sensor, axis.armed.monitor
    if not (monitor.still.ticks or armed.has_answered):
        armed.contact = sensor.position
    crossed = abs((sensor.position - armed.contact) * sensor.count_size / tie.ratio)
    is_crossing = armed.silence.ticks == 1 and crossed < tie.play
    armed.has_answered = is_crossing and (monitor.tap.size > 0 or monitor.relief != 0)
    if armed.has_answered:
        take_answer(monitor)
    if is_crossing:
        monitor.still.unseen = monitor.still.doubted = 0.0


@compiled
def _watch_shaft(axis: Record, clock: Record, relation: Record) -> Ending:
    """It has no reference of its own, so any motion is wanted while that of y moves."""
    armed, sensor, expected = axis.armed.second, axis.second.sensor, relation.expectation
    wanted = armed.now.wanted if axis.armed.now.resting else sensor.position
    armed.now = axis.armed.now
    now = armed.now
    now.position, now.moved, now.wanted = sensor.position, sensor.moved, wanted
    now.to_go, now.resting, now.is_held = 0.0, 0, False
    now.acting = acting(axis, clock, expected, 1)
    trip = monitor_shaft(armed.monitor, now, expected, expected.is_monitored)
    axis.armed.monitor.nudge = armed.monitor.nudge
    if trip != Ending.RUNNING:
        return Ending.SECOND_SENSOR
    if is_silent(armed.silence, axis.sensor.position, now, relation.reach, math.nan):
        return Ending.STALL
    return watch_oscillation(armed.oscillation, now, expected)
