"""The loop on a port: wait, read, answer and write, until the run ends."""

import numpy as np

from rstloop.firmware_bridge import protocol
from rstloop.runtime.compiled.axis import end_axis
from rstloop.runtime.compiled.control.excitation import has_more
from rstloop.runtime.compiled.cycle import end, seconds_until_overdue
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.jit import Record, Records, compiled, layout
from rstloop.runtime.compiled.jit.intrinsics import call_at, load_acquire
from rstloop.runtime.compiled.link.codec import put_bytes
from rstloop.runtime.compiled.ring import RING_ROWS
from rstloop.runtime.compiled.system import calls

PORT = layout(
    serial=int,  # these two are descriptors, or on Windows handles
    wake=int,
    silence_ns=int,
    heard_at=int,  # when the last sample came, by `time.perf_counter_ns`
    lockstep=np.bool_,
    awaits_excitation=np.bool_,  # in lock-step, unless the loop is stepped
    is_socket=np.bool_,
    pause_at=int,  # a stepped loop returns to Python once the log has this many rows
    is_paused=np.bool_,
    system=calls.STATE,
)

_ARM = np.frombuffer(protocol.ARMING, np.uint8)
_LONGEST_WAIT_MS = 60_000


@compiled
def pump(loops: Records, axes: Records, ports: Records) -> None:
    """Arm the device, and run until something ends the run. The last thing written disarms it.

    If it has paused instead, another call goes on from there.
    """
    loop, port = loops[0], ports[0]
    run = loop.run
    _begin(loop, port)
    while not run.ending:
        patience = min(port.silence_ns, seconds_until_overdue(loop) * 1e9)
        timeout_ms = int(port.heard_at + patience - calls.now(port)) // 1_000_000 + 1
        is_woken, is_ready = calls.wait(port, run, min(max(timeout_ms, 0), _LONGEST_WAIT_MS))
        if is_ready and not is_woken and loop.ring.written >= port.pause_at:
            port.is_paused = True  # only now, so that a stop cannot overtake the last command
            return
        woke, heard = calls.now(port), run.heard
        length = calls.read(port, run) if is_ready and not is_woken else 0
        if is_woken:
            end(run, Ending.STOPPED)
        elif length > 0:
            call_at(loop.entry, (loop, axes, length))
        _flush(run, port)
        if run.heard > heard:
            if port.lockstep:
                run.unseen_us = (calls.now(port) - woke + 999) // 1000
                _wait_for_python(loop, axes, port)
            port.heard_at = calls.now(port)
        elif length < 0 or woke - port.heard_at >= patience:
            end(run, Ending.LINK_LOST)
    _flush(run, port)
    calls.finish(port)
    for axis in axes:
        end_axis(axis)
    port.is_paused = False


@compiled
def _begin(loop: Record, port: Record) -> None:
    run = loop.run
    if not port.is_paused:
        calls.begin(port)
    if calls.is_woken(port, 0):  # stopped before it began
        end(run, Ending.STOPPED)
    elif not port.is_paused:
        put_bytes(run.sender, _ARM)
    _flush(run, port)
    port.heard_at = calls.now(port)


@compiled
def _flush(run: Record, port: Record) -> None:
    """Write what the port will take now, and keep the rest."""
    sender = run.sender
    if sender.length:
        written = calls.write(port, sender)
        if written > 0:
            sender.length -= written
            for i in range(sender.length):
                sender.outbox[i] = sender.outbox[i + written]
        elif written < 0:
            end(run, Ending.LINK_LOST)


@compiled
def _wait_for_python(loop: Record, axes: Records, port: Record) -> None:
    """In lock-step, time stands still until the log has room and each excitation has a value."""
    ring = loop.ring
    while ring.written - load_acquire(ring, "read") > RING_ROWS // 2 or (
        port.awaits_excitation and _lacks_excitation(axes) and not loop.run.ending
    ):
        if calls.is_woken(port, 1):
            return


@compiled
def _lacks_excitation(axes: Records) -> bool:
    lacks = False
    for axis in axes:
        lacks |= axis.excitation.is_used and not has_more(axis.excitation)
    return lacks
