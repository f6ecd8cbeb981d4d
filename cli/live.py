"""Running a loop from a terminal: its status line, its signals, and how it did."""

import contextlib
import sys
from functools import partial
from typing import TYPE_CHECKING

import click

from rstloop.cli.output import overwrite_line, print_json, say
from rstloop.cli.signals import stop_signals_write_to
from rstloop.errors import RstloopError, warn

if TYPE_CHECKING:
    from rstloop.runtime.compiled.jit import Record, Records
    from rstloop.runtime.controls import Axis
    from rstloop.runtime.loop import Loop
    from rstloop.runtime.run import Run, Summary


def run_to_the_end(
    loop: "Loop", serving: contextlib.AbstractContextManager[object], accept_new_zero: bool = False
) -> None:
    """Until its duration is over, a guard trips or a signal comes. `serving` spans the run."""
    with contextlib.closing(loop):
        connect(loop)
        with stop_signals_write_to(loop.wake_fd), serving:
            loop.start(accept_new_zero=accept_new_zero)
            if any(axis.axis_state.waits_for_pendulum for axis in loop.by_axis.values()):
                say("The output is off until the pendulum is lifted upright and let go.")
            while not loop.wait(0.2):
                _show_status(loop)
            overwrite_line("")
            _ = loop.trip  # the caller reports it


def connect(loop: "Loop") -> None:
    loop.connect()
    sets = (axis.rst.name + f" ({name})" * bool(name) for name, axis in loop.by_axis.items())
    say(f"Running {', '.join(sets)} on {loop.device.board} at {loop.device.port}.")


def _show_status(loop: "Loop") -> None:
    if sys.stderr.isatty():
        for now in loop.recent(1):
            signals = "   ".join(_signals(name, axis, now) for name, axis in loop.by_axis.items())
            overwrite_line(
                f"t {now.t:7.1f} s   {signals}   late {loop.summary.late}   Ctrl-C stops"
            )


def _signals(name: str, axis: "Axis", now: "Record") -> str:
    unit, size = axis.rig.units.usual(axis.rst.measure)
    if name:
        return f"{name} {now[f'{name}.y'] / size:9.3f} {unit}"
    uc = now["uc"] / (size if axis.rst.S else 1)
    return f"uc {uc:9.3f}   y {now['y'] / size:9.3f} {unit}   u {now['u']:6.2f}"


def show_summary(summary: "Summary", as_json: bool, **more: object) -> None:
    with contextlib.suppress(OSError):
        if as_json:
            print_json(summary.to_json() | more)
            return
        latency = summary.latency_us
        click.echo(
            f"Samples: {summary.samples}. Lost: {summary.lost}. Late commands: {summary.late}. "
            f"Bad frames: {summary.bad_frames}."
        )
        if latency["max"]:
            click.echo(
                f"Sample to command: median {latency['p50']} µs, "
                f"99% within {latency['p99']} µs, at most {latency['max']} µs."
            )


def conclude(source: "Loop | Run", rows: "Records", as_json: bool, *, is_timed: bool) -> None:
    """Show how it did. A trip fails the command, as does an end before the reference began."""
    from rstloop.files.log import unready, while_on_a_path, while_uncaught

    has_pendulum = any(name.endswith("uncaught") for name in rows.dtype.names or ())
    caught = {"caught": not while_uncaught(rows[-1:]).any()} if has_pendulum else {}
    show_summary(source.summary, as_json, **caught)
    with contextlib.suppress(OSError):
        _show_last_row(source, rows[: 0 if as_json else None])
    if source.trip:
        raise source.trip
    if while_on_a_path(rows[-1:]).any():
        line = rows["path_line"][-1]
        warn(f"the run ended at line {line:.0f} of its path, which is not drawn to the end.")
    if is_timed and (awaited := unready(rows)):
        remedy = "Give a longer --duration."
        if not caught.get("caught", True):
            remedy += " If it was lifted upright, check the second sensor, and its zero."
        error = RstloopError(f"the run ended before {awaited}.", remedy)
        error.exit_status = 1
        raise error


def _show_last_row(source: "Loop | Run", rows: "Records") -> None:
    from rstloop.files.log import axes_in, column

    names = rows.dtype.names or ()
    for last in rows[-1:]:
        for axis in axes_in(names) or [""]:
            asked = "target" if column(axis, "target") in names else "uc"  # and not the plan
            uc, y, u = (last[column(axis, name)] for name in (asked, "y", "u"))
            own = source.axes.get(axis, source)
            key = column(axis, "measures_speed")
            is_speed = last[key] if key in names else own.rst.measure == "speed"
            show = partial(own.rig.units.show, kind="speed" if is_speed else "position", digits=6)
            reference = show(uc) if own.rst.S else f"{uc:.6g}"  # an open loop's is a drive
            if (key := column(axis, "uncaught")) in names and last[key]:
                reference = "not begun"
            when = f"At {last['t']:g} s" + f", {axis}" * bool(axis)
            click.echo(f"{when}: reference {reference}, output {show(y)}, u {u:.3g}.")
