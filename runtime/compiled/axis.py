"""One axis at one tick: it senses, plans, controls and watches, and so fills a row of the log."""

import numpy as np

from rstloop.firmware_bridge.protocol import FULL_DUTY
from rstloop.limits import MAX_AXES
from rstloop.runtime.compiled.control.current import CURRENT
from rstloop.runtime.compiled.control.excitation import EXCITATION, next_excitation
from rstloop.runtime.compiled.control.executor import EXECUTOR
from rstloop.runtime.compiled.control.friction import FRICTION
from rstloop.runtime.compiled.control.sets import (
    INPUTS,
    SWAP,
    active_bank,
    choose_sets,
    command,
    commit,
    limited,
    next_bank,
    queue_of,
)
from rstloop.runtime.compiled.endings import Ending, ending_of, first_of
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.jit.intrinsics import call_at
from rstloop.runtime.compiled.link.codec import READING
from rstloop.runtime.compiled.link.memo import MEMO, follow_datum
from rstloop.runtime.compiled.plan.feedforward import FEEDFORWARD, SMOOTHING
from rstloop.runtime.compiled.plan.homing import HOMING, seeks_a_stop
from rstloop.runtime.compiled.plan.load import POSE
from rstloop.runtime.compiled.plan.motion import MOTION
from rstloop.runtime.compiled.plan.orders import ORDER
from rstloop.runtime.compiled.plan.pace import PATIENCE
from rstloop.runtime.compiled.plan.profiles import REFERENCE, next_reference
from rstloop.runtime.compiled.plan.track import PROGRESS
from rstloop.runtime.compiled.ring import RING_ROWS, ROW
from rstloop.runtime.compiled.second import RELATION, SECOND, SECOND_ARMED
from rstloop.runtime.compiled.sense.datum import DATUM
from rstloop.runtime.compiled.sense.sensor import SENSOR, interpolate, read_sensor
from rstloop.runtime.compiled.watch.monitor import MONITOR, has_doubts, is_unanswered, monitor_shaft
from rstloop.runtime.compiled.watch.oscillation import OSCILLATION, watch_oscillation
from rstloop.runtime.compiled.watch.rates import SPEED, watch_speed
from rstloop.runtime.compiled.watch.signals import EXPECTATION, SIGNALS, note_command, note_sample
from rstloop.runtime.compiled.watch.skew import GANTRY
from rstloop.runtime.compiled.watch.travel import TRAVEL, watch_travel

# The tick that is being handled, as all axes see it.
CLOCK = layout(
    tick=int,  # since the arming
    row=int,  # of the log, which goes on from one arming to the next
    to_go=int,  # ticks until the sample. All before it were lost.
    gap=int,  # ticks from the sample before to this one
    speed_tick=int,  # the first at which a speed is known
    late=np.bool_,
    is_homing=np.bool_,  # any axis is
    pace=float,  # on its way to the one that was asked for
    slowing=float,  # the most that a shaft asks for, among the locked axes
    smoothing=SMOOTHING,  # the longest among the aligned axes
    progress=PROGRESS,
    poses=(POSE, MAX_AXES),  # by channel. Those of the later axes are a tick old.
)
# One set, with what the plan and the guards must know of it.
BANK = layout(
    swap=SWAP,
    inputs=INPUTS,
    law=EXECUTOR,
    friction=FRICTION,
    mode=int,  # how many swaps between position and speed have led to it
    opening=ORDER,  # the reference that came with the last of those
    feedforward=FEEDFORWARD,
    patience=PATIENCE,
    expectation=EXPECTATION,
    relation=RELATION,
)
# All that starts afresh each time the loop is armed.
ARMED = layout(
    start=int,  # the tick from which it plans and watches: 0, or that of a pendulum's catch
    first_tick=int,  # of control
    now=SIGNALS,
    monitor=MONITOR,
    oscillation=OSCILLATION,
    speed=SPEED,
    travel=TRAVEL,
    second=SECOND_ARMED,
)
AXIS = layout(
    channel=int,  # of its motor
    period=float,
    supply=float,
    low=float,  # the rig's limits on u
    high=float,
    measures_speed=np.bool_,  # the newest set that runs does
    reading=READING,  # of its channel, in the last sample
    sensor=SENSOR,
    second=SECOND,
    datum=DATUM,
    memo=MEMO,
    reference=REFERENCE,
    homing=HOMING,
    gantry=GANTRY,
    motion=MOTION,
    sets=queue_of(BANK),
    excitation=EXCITATION,
    current=CURRENT,
    armed=ARMED,
    rows=(ROW, RING_ROWS),
)

_MOST_MISCOUNTS = 4  # that a zero outlasts. Each loses two counts, if it is a lone one.


@compiled
def read_axis(axis: Record, sample: Record, is_first: bool) -> None:
    axis.reading = sample.channels[axis.channel]
    read_sensor(axis.sensor, sample, is_first)
    if axis.second.sense:
        read_sensor(axis.second.sensor, sample, is_first)


@compiled
def step_axis(axis: Record, order: Record, clock: Record) -> Ending:
    if axis.second.sense:
        call_at(axis.second.sense, (axis, clock))
    row, is_first = row_at(axis, clock), clock.tick == axis.armed.first_tick
    newest = choose_sets(axis.sets, clock.row, is_first)
    axis.measures_speed = row.measures_speed = newest.expectation.measures_speed

    _sense(axis, order, clock, row)
    has_failed = _plan(axis, order, clock, row, newest)
    if axis.second.feed:
        call_at(axis.second.feed, (axis, clock, row))
    _control(axis, clock, row, is_first)
    trip = _watch(axis, clock, row) if clock.tick >= axis.armed.start else Ending.RUNNING
    return Ending.HOMING if has_failed else trip


@compiled
def _sense(axis: Record, order: Record, clock: Record, row: Record) -> None:
    """Find where the shaft is, and how much drive it may be given at that speed."""
    sensor, datum, sets = axis.sensor, axis.datum, axis.sets
    interpolate(sensor, clock)
    if order.placing != datum.placed:
        datum.zero, datum.is_homed = sensor.position - order.position / sensor.count_size, True
        datum.placed, axis.armed.travel.is_known = order.placing, False
    row.lost, row.late = clock.to_go > 0, clock.late
    row.u_applied = axis.reading.duty * axis.supply / FULL_DUTY
    sets.low, sets.high = axis.low, axis.high
    if axis.current.entry:
        is_first = clock.tick <= clock.speed_tick
        call_at(axis.current.entry, (axis.current, sets, sensor.moved, is_first))


@compiled
def _plan(axis: Record, order: Record, clock: Record, row: Record, newest: Record) -> bool:
    """Give each running set its inputs, and tell whether homing has failed.

    Homing may move the zero, so the row's position waits for it.
    """
    sensor, datum, size = axis.sensor, axis.datum, axis.sensor.count_size
    bank = active_bank(axis.sets)
    row.feedforward, has_failed, is_waiting = 0.0, 0, clock.tick < axis.armed.start
    if axis.motion.entry and not is_waiting:
        has_failed = call_at(axis.motion.entry, (axis, order, clock, row))
    row.position = (sensor.position - datum.zero) * size
    row.y = sensor.moved * size / axis.period if axis.measures_speed else row.position
    if is_waiting:
        row.uc, row.target, row.waited, row.homing = row.y, row.y, 0.0, False
    elif not axis.motion.entry:
        row.uc = next_reference(
            axis.reference, order, row.y if _follows_a_place(newest) else 0.0, 1.0
        )
        for each in (bank, newest):
            zero = datum.zero * size * _follows_a_place(each)
            each.inputs.uc, each.inputs.y = row.uc + zero, row.y + zero
    note_sample(axis, clock, bank, row.uc)
    return has_failed != 0


@compiled
def _follows_a_place(bank: Record) -> bool:
    """Any other reference is a speed, or an open loop's drive, and owes nothing to the zero."""
    return bool(bank.expectation.is_closed and not bank.expectation.measures_speed)


@compiled
def _control(axis: Record, clock: Record, row: Record, is_first: bool) -> None:
    """A speed loop has no command until it knows a speed."""
    row.u = row.excitation = row.nudge = 0.0
    if clock.tick >= axis.armed.first_tick:
        row.excitation = next_excitation(axis.excitation, clock.row)
        row.u = command(axis.sets, is_first, row.excitation)


@compiled
def _watch(axis: Record, clock: Record, row: Record) -> Ending:
    """The guards may narrow the limits on u, add a nudge to it, or trip.

    Homing has no travel and no following error, and it looks for the stall at a hard stop. A catch
    swings the arm far from its plan, and a stall before the pendulum has answered is a hand's.
    """
    armed, homing, sets, now = axis.armed, axis.homing, axis.sets, axis.armed.now
    monitor, expected = armed.monitor, active_bank(sets).expectation
    stall = monitor_shaft(monitor, now, expected, expected.is_monitored or homing.phase != 0)
    homing.is_blocked = stall == Ending.STALL and seeks_a_stop(homing)
    if homing.is_blocked:
        stall, monitor.has_begun, monitor.nudge = Ending.RUNNING, False, 0.0
    if axis.second.watch:
        stall = first_of(stall, ending_of(call_at(axis.second.watch, (axis, clock, row))))
    trip = watch_travel(axis, clock, expected)
    trip = first_of(first_of(trip, watch_speed(armed.speed, now.moved)), stall)
    is_newer = axis.measures_speed != expected.measures_speed
    most = (next_bank(sets).expectation if is_newer else expected).following_error
    if row.catching:
        most += active_bank(sets).relation.pendulum.widest
    if not homing.phase and abs(row.uc + axis.motion.pace.withheld - row.y) > most:
        trip = first_of(trip, Ending.FOLLOWING_ERROR)

    if clock.tick >= armed.first_tick:
        # The law is not told of a nudge, so it goes on as before once the shaft has answered.
        allowed = commit(sets, row.u, row.excitation)
        row.u = sets.u = limited(sets, allowed + monitor.nudge)
        row.nudge = row.u - allowed
    note_command(axis, row.u, row.nudge)
    trip = first_of(trip, watch_oscillation(armed.oscillation, now, expected))
    if trip != Ending.RUNNING and axis.sensor.is_incremental:
        is_blind = trip == Ending.STALL or trip == Ending.REVERSED
        axis.datum.is_doubted = is_blind or has_doubts(monitor, now, expected)
    return Ending.HELD if trip == Ending.STALL and armed.second.lift.lean else trip


@compiled
def end_axis(axis: Record) -> None:
    """Whatever has ended the run, the monitor may have been about to find the sensor dead."""
    is_blind = is_unanswered(axis.armed.monitor, active_bank(axis.sets).expectation)
    has_drifted = axis.datum.miscounts > _MOST_MISCOUNTS
    axis.datum.is_doubted |= (is_blind or has_drifted) and axis.sensor.is_incremental
    follow_datum(axis.memo, axis.datum)


@compiled
def row_at(axis: Record, clock: Record) -> Record:
    return axis.rows[clock.row % RING_ROWS]
