"""One axis at one tick: from its count to its command, its row of the log, and its guards."""

import numpy as np

from rstloop.firmware_bridge.protocol import FULL_DUTY
from rstloop.runtime.compiled import guards
from rstloop.runtime.compiled.codec import wrap
from rstloop.runtime.compiled.endings import Ending, first_of
from rstloop.runtime.compiled.excitation import EXCITATION, next_excitation, watch_answer
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.oscillation import OSCILLATION, watch_oscillation
from rstloop.runtime.compiled.profiles import REFERENCE, next_reference
from rstloop.runtime.compiled.reversal import REVERSAL, watch_reversal
from rstloop.runtime.compiled.ring import RING_ROWS, ROW
from rstloop.runtime.compiled.sets import SETS, active_bank, control, start_at_rest
from rstloop.runtime.compiled.stall import STALL, watch_stall
from rstloop.runtime.compiled.watching import TICK

# The tick that is being handled, as all axes see it.
BEAT = layout(
    tick=int,  # since the arming
    row=int,  # of the log, which goes on from one arming to the next
    to_go=int,  # ticks until the sample. All before it were lost.
    gap=int,  # ticks from the sample before to this one
    late=np.bool_,
)
SETTINGS = layout(
    channel=int,
    period=float,
    measures_speed=np.bool_,
    count_size=float,
    supply=float,
)
SENSOR = layout(
    counts=int,  # as last received
    unwrapped=int,  # the same, from the rig's zero and without the wrap
    moved=int,  # since the sample before
    duty=int,  # in force, as the device tells it
    status=int,
)
# All that starts afresh each time the loop is armed.
ARMED = layout(
    first_tick=int,  # of control
    now=TICK,
    stall=STALL,
    reversal=REVERSAL,
    oscillation=OSCILLATION,
    speed=guards.SPEED,
    travel=guards.TRAVEL,
)
AXIS = layout(
    settings=SETTINGS,
    sensor=SENSOR,
    reference=REFERENCE,
    armed=ARMED,
    sets=SETS,
    excitation=EXCITATION,
    rows=(ROW, RING_ROWS),
)


@compiled
def sense(axis: Record, reading: Record) -> None:
    sensor = axis.sensor
    sensor.moved = wrap(reading.counts - sensor.counts, 32)
    sensor.unwrapped += sensor.moved
    sensor.counts, sensor.duty, sensor.status = reading.counts, reading.duty, reading.status


@compiled
def prime(axis: Record, gap: int) -> None:
    """The first sample of an arming tells where the shaft is, and nothing of how it came there."""
    position, travel = float(axis.sensor.unwrapped), axis.armed.travel
    axis.sensor.moved = 0
    if axis.settings.measures_speed:  # if the priming sample was lost, no speed is known yet
        axis.armed.first_tick = gap
    travel.lowest = position - guards.QUANTUM if position < travel.low else travel.low
    travel.highest = position + guards.QUANTUM if position > travel.high else travel.high


@compiled
def step_axis(axis: Record, order: Record, beat: Record) -> Ending:
    """Fill this tick's row. Through lost samples, the shaft is taken to move on a straight line."""
    settings, sensor, row = axis.settings, axis.sensor, row_at(axis, beat)
    position = sensor.unwrapped - sensor.moved * beat.to_go / beat.gap
    moved = sensor.moved / beat.gap
    row.position = position * settings.count_size
    row.y = (
        moved * settings.count_size / settings.period if settings.measures_speed else row.position
    )
    row.uc = next_reference(axis.reference, order, 0.0 if settings.measures_speed else row.y)
    row.lost, row.late = beat.to_go > 0, beat.late
    row.u_applied = sensor.duty * settings.supply / FULL_DUTY

    if beat.tick == axis.armed.first_tick:
        start_at_rest(axis.sets, beat.row, row.y)
    row.u = row.excitation = 0.0
    if beat.tick >= axis.armed.first_tick:
        row.excitation = next_excitation(axis.excitation, beat.row)
        row.u = control(axis.sets, beat.row, row.uc, row.y, row.excitation)
    return _guard(axis, beat, position, moved)


@compiled
def row_at(axis: Record, beat: Record) -> Record:
    return axis.rows[beat.row % RING_ROWS]


@compiled
def duty_of(axis: Record, beat: Record) -> int:
    duty: int = round(row_at(axis, beat).u / axis.settings.supply * FULL_DUTY)
    return duty


@compiled
def _guard(axis: Record, beat: Record, position: float, moved: float) -> Ending:
    armed, settings, row = axis.armed, axis.settings, row_at(axis, beat)
    # In a speed loop, that is the counts of one second.
    to_go = row.uc / settings.count_size - (0.0 if settings.measures_speed else position)
    _note_tick(axis, row, position)
    expected = active_bank(axis.sets).expectation
    trip = guards.watch_travel(armed.travel, position, to_go)
    trip = first_of(trip, guards.watch_speed(armed.speed, moved))
    trip = first_of(trip, watch_stall(armed.stall, armed.now, expected))
    trip = first_of(trip, watch_answer(axis.excitation, beat.row, position))
    trip = first_of(trip, watch_reversal(armed.reversal, armed.now, expected))
    return first_of(trip, watch_oscillation(armed.oscillation, armed.now, expected))


@compiled
def _note_tick(axis: Record, row: Record, position: float) -> None:
    settings, low, high = axis.settings, axis.sets.low, axis.sets.high
    now, near = axis.armed.now, 1e-9 * (high - low)
    now.limit = high if row.u > high - near else low if row.u < low + near else 0.0
    now.u, now.y, now.position = row.u, row.y, position
    wanted = row.uc / settings.count_size
    now.wanted = now.wanted + wanted * settings.period if settings.measures_speed else wanted
