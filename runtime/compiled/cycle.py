"""From the bytes of a sample to the bytes of its command. Nothing here touches a port."""

import numpy as np

from rstloop.firmware_bridge import protocol
from rstloop.runtime.compiled.axis import CLOCK, read_axis, row_at, step_axis
from rstloop.runtime.compiled.coordination import coordinate
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.jit import Record, Records, compiled, layout
from rstloop.runtime.compiled.jit.intrinsics import store_release
from rstloop.runtime.compiled.link.codec import (
    DISCARDED,
    RECEIVER,
    SENDER,
    put_bytes,
    put_command,
    take_byte,
    wrap,
)
from rstloop.runtime.compiled.link.memo import send_memos
from rstloop.runtime.compiled.plan.orders import ORDERS, current_orders
from rstloop.runtime.compiled.ring import RING, TALLY
from rstloop.runtime.compiled.sense.datum import place_pose
from rstloop.runtime.compiled.watch.rates import LATENESS, watch_lateness
from rstloop.runtime.compiled.watch.skew import watch_skew

SETTINGS = layout(
    period=float,
    io_delay=int,
    longest_gap=int,
    reference_timeout=int,
    heeds_reset=np.bool_,
    after_path=int,  # ticks from the end of a path to that of the run; 0 runs on
)
# All that starts afresh each time the loop is armed.
RUN = layout(
    ending=int,
    culprit=int,  # the number of the axis that tripped, from 1; 0 if none did
    primed=np.bool_,
    clock=CLOCK,  # between samples, the next to be handled
    last_tick=int,
    heard=int,
    unseen_us=int,  # the host's own time, which a device in lock-step cannot measure
    lateness=LATENESS,
    receiver=RECEIVER,
    sender=SENDER,
)
# What the axes share. They are an array of `AXIS` beside it.
LOOP = layout(
    entry=int,  # the address of `receive`, so that a port and a simulation share its machine code
    settings=SETTINGS,
    run=RUN,
    orders=ORDERS,
    ring=RING,
    tally=TALLY,
)

_SAMPLE, _IDENTITY = int(protocol.Kind.SAMPLE), int(protocol.Kind.IDENTITY)
_ARMED, _ON_TIME = int(protocol.Status.ARMED), int(protocol.Status.ON_TIME)
_CAUSE = protocol.CAUSE
_CAUSES = (
    (int(protocol.Status.WATCHDOG), Ending.WATCHDOG),
    (int(protocol.Status.STOP_SWITCH), Ending.STOP_SWITCH),
    (int(protocol.Status.HUNG), Ending.FIRMWARE_HUNG),
    (int(protocol.Status.SENSOR_MISSING), Ending.SENSOR_MISSING),
    (int(protocol.Status.MAGNET_MISSING), Ending.MAGNET_MISSING),
)
_MISCOUNT, _BAD_FRAME = int(protocol.Status.MISCOUNT), int(protocol.Status.BAD_FRAME)
_GRACE = 2.0  # seconds
_STALE = 256  # ticks: a sample this near behind is a repeated one
_DISARM = np.frombuffer(protocol.DISARMING, np.uint8)


@compiled
def receive(loop: Record, axes: Records, length: int) -> int:
    """Act on that many bytes in the inbox, and put the answers in the outbox. It gives `ending`."""
    run = loop.run
    for i in range(length):
        if run.ending:
            break
        kind = take_byte(run.receiver, run.receiver.inbox[i])
        if kind == _SAMPLE:
            _answer(loop, axes, run.receiver.sample)
        elif kind == _IDENTITY and loop.settings.heeds_reset:
            end(run, Ending.DEVICE_RESET)
        elif kind == DISCARDED:
            loop.tally.bad_frames += 1
    return int(run.ending)


@compiled
def end(run: Record, ending: Ending) -> None:
    """Switch the output off, unless `ending` is RUNNING. The first reason is the one kept."""
    if ending != Ending.RUNNING and not run.ending:
        run.ending = ending.value
        put_bytes(run.sender, _DISARM)


@compiled
def seconds_until_overdue(loop: Record) -> float:
    """The samples end a run at its duration. If none comes for this long, the silence must."""
    return float((loop.run.last_tick + 2 - loop.run.clock.tick) * loop.settings.period + _GRACE)


@compiled
def _answer(loop: Record, axes: Records, sample: Record) -> None:
    """Step once for each tick since the last sample."""
    run, clock = loop.run, loop.run.clock
    gap = wrap(sample.tick - clock.tick, 16) + 1
    if run.primed and gap < -_STALE:  # a line keeps its order, so the tick has wrapped
        gap += 1 << 16
    if gap < 0 or (gap == 0 and run.primed):
        loop.tally.bad_frames += 1
        return
    if gap > loop.settings.longest_gap:
        end(run, Ending.LINK_LOST)
        return
    run.heard += 1
    end(run, _device_fault(sample.status))
    _tally(loop, axes, sample)
    if not run.primed:
        clock.speed_tick = gap  # even if the priming sample was lost
    for axis in axes:
        read_axis(axis, sample, not run.primed)
        if not (run.primed and axis.motion.entry):  # from then on, its plan tells its pose
            sensor = axis.sensor
            place_pose(clock.poses[axis.channel], axis.datum, sensor.unwrapped, sensor.count_size)
        if axis.measures_speed and not run.primed:
            axis.armed.first_tick = gap
    run.primed, clock.gap = True, gap
    for to_go in range(gap - 1, -1, -1):
        is_due = to_go == 0 and clock.tick >= max(loop.settings.io_delay, 1)
        clock.to_go, clock.late = to_go, is_due and not sample.status & _ON_TIME
        _tick(loop, axes)
        if run.ending:
            return


@compiled
def _tick(loop: Record, axes: Records) -> None:
    run, clock, lost = loop.run, loop.run.clock, loop.run.clock.to_go > 0
    clock.row, orders = loop.ring.written, current_orders(loop.orders)
    end(run, coordinate(axes, orders, clock))
    for number in range(len(axes)):
        _blame(run, number, step_axis(axes[number], orders.axes[number], clock))
        loop.orders.age *= not axes[number].homing.phase  # homing has a time-out of its own
    for number in range(len(axes)):
        _blame(run, number, watch_skew(axes[number], axes, not clock.tick))
    if not lost:
        end(run, watch_lateness(run.lateness, clock.late))
    if loop.orders.age > loop.settings.reference_timeout:
        end(run, Ending.REFERENCE_TIMEOUT)

    run.sender.tool = clock.progress.tool and not run.ending
    for axis in axes:
        row = row_at(axis, clock)
        row.tool, row.path_line = run.sender.tool, clock.progress.line
        if run.ending:
            row.u = 0.0
        run.sender.duties[axis.channel] = round(row.u / axis.supply * protocol.FULL_DUTY)
    if not (run.ending or lost):
        put_command(run.sender, clock.tick + loop.settings.io_delay)
    send_memos(axes, run.sender)

    loop.tally.late += clock.late
    loop.tally.lost += lost
    store_release(loop.ring, "written", clock.row + 1)
    if loop.settings.after_path and clock.progress.is_over:
        run.last_tick = min(run.last_tick, clock.tick + loop.settings.after_path)
    if clock.tick == run.last_tick:
        end(run, Ending.FINISHED)
    clock.tick += 1


@compiled
def _blame(run: Record, number: int, trip: Ending) -> None:
    if trip != Ending.RUNNING and not run.ending:
        run.culprit = number + 1
        end(run, trip)


@compiled
def _device_fault(status: int) -> Ending:
    if status & _ARMED:
        return Ending.RUNNING
    for cause, ending in _CAUSES:
        if status & _CAUSE == cause:
            return ending
    return Ending.DEVICE_RESET


@compiled
def _tally(loop: Record, axes: Records, sample: Record) -> None:
    tally, flags = loop.tally, 0
    for axis in axes:
        status = sample.channels[axis.channel].status
        flags |= status
        axis.datum.miscounts += status & _MISCOUNT != 0
    tally.bad_frames += sample.status & _BAD_FRAME != 0
    tally.miscounts += flags & _MISCOUNT != 0
    if sample.latency_us != protocol.NO_LATENCY:
        tally.latencies_us[
            min(sample.latency_us + loop.run.unseen_us, protocol.NO_LATENCY - 1)
        ] += 1
