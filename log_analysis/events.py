"""What befell a run apart from its reference: its trips, swaps, pauses and moves of the zero."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from rstloop.design.analysis.summary import duration, short_names
from rstloop.files.log import while_uncaught
from rstloop.log_analysis.steps import zero_moves
from rstloop.rst import RST
from rstloop.runtime.run import Run


class Event(NamedTuple):
    t: float
    kind: Literal["trip", "pause", "swap", "new zero"]
    words: str


def events_of(run: Run) -> Iterator[Event]:
    """Those of one axis."""
    for t, arming in zip(run.trip_times, (a for a in run.armings if a.trip), strict=True):
        whose = f" of {arming.trip_axis}" if arming.trip_axis else ""
        yield Event(t, "trip", f"{arming.trip}{whose}")
    for arming in run.armings[1:]:
        yield Event(arming.t, "pause", f"the output was off for {duration(arming.pause)}")
    swaps = [f"to {name_of(rst)}, which controls {rst.measure}" for rst in run.swaps]
    for t, words in zip(run.swap_times, [*swaps, "cut off by the end of the run"], strict=False):
        yield Event(t, "swap", words)
    # A shaft may also have coasted during a pause, and a swap of the measure changes y.
    of_speed, armed = run.measures_speed, {arming.t for arming in run.armings}
    is_left_out = of_speed | while_uncaught(run.rows)  # until its catch, a plan is where y is
    for row in zero_moves(run.uc, run.y, run.rig.count_size).nonzero()[0].tolist():
        if not is_left_out[row - 1 : row + 1].any() and run.t[row] not in armed:
            yield Event(float(run.t[row]), "new zero", "by homing, or a position that was set")


def name_of(rst: RST) -> str:
    return short_names([rst.name])[0] if rst.name else "an unnamed set"
