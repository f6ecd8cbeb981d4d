"""The part of a report that is about a run, or about any other log."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.summary import duration, figure
from rstloop.hil_tests.plot import plot_traces
from rstloop.hil_tests.traces import Traces
from rstloop.recordings.table import Columns
from rstloop.workbench.report.markup import Grade, Html, banner, heading, paragraph, picture, table
from rstloop.workbench.report.run_plots import MOST_COLUMNS, plot_columns, plot_latency

if TYPE_CHECKING:
    from rstloop.runtime.run import Run

_CLOSE_UP = 400  # rows
_MANY = 0.01  # a share of late commands or lost samples that is worth a word
_POOR_FIT = 0.2  # the rms of y − predicted, as a share of how far y goes
_ENDINGS = {
    "finished": "The run finished, and no guard tripped.",
    "stopped": "The run was stopped, and no guard had tripped.",
}


def run_sections(run: Run) -> Iterator[Html]:
    axes = list(zip(run.axes.values() or [run], Traces.of_each_axis(run), strict=True))
    yield _run_banner(run, axes)
    for axis, traces in axes:
        if run.axes:
            yield heading(traces.axis)
        yield from _trace_pictures(traces)
        yield table([*_run_rows(axis), *_trace_rows(traces)])
    if run.summary.latency_us.get("max"):
        yield heading("Latency")
        effect = "Before the deadline, it has no effect on the motor."
        if not run.rst.io_delay:
            effect = "With no io_delay, all of it adds to the loop's delay."
        caption = f"The time from a sample to its command's arrival. {effect}"
        yield picture(plot_latency(run), caption)


def column_sections(columns: Columns) -> Iterator[Html]:
    if columns.is_own_log:
        lacking = "There is no prediction, no limit of u and no latency to show."
        yield banner("plain", "The file that belongs beside this log is missing.", [lacking])
        for name in columns.axes or [""]:
            traces = Traces.of_columns(columns.of_axis(name or None))
            if name:
                yield heading(name)
            yield from _trace_pictures(traces)
            yield table(_trace_rows(traces))
    else:
        yield banner("plain", f"A log of {len(columns):,} rows, shown as it is.", columns.notes)
        yield picture(plot_columns(columns), "Each column of numbers.")
        if len(columns.names) > MOST_COLUMNS + 1:
            yield paragraph(f"It has {len(columns.names)} columns, and only the first are drawn.")


def _run_banner(run: Run, axes: list[tuple[Run, Traces]]) -> Html:
    doubts = list(_link_doubts(run))
    for axis, traces in axes:
        doubts += [f"{traces.axis}: " * bool(run.axes) + doubt for doubt in _doubts(axis, traces)]
    if run.trip:
        problem = run.trip.problem
        return banner("bad", problem[:1].upper() + problem[1:], [run.trip.remedy, *doubts])
    grade: Grade = "good" if run.ended in _ENDINGS and not doubts else "doubtful"
    return banner(grade, _ENDINGS.get(run.ended, "How the run ended was not recorded."), doubts)


def _link_doubts(run: Run) -> Iterator[str]:
    told = run.summary
    for count, what in ((told.late, "commands were late"), (told.lost, "samples were lost")):
        if count > _MANY * told.samples:
            yield f"{count:,} {what}, of {told.samples:,}."


def _doubts(run: Run, traces: Traces) -> Iterator[str]:
    if traces.predicted and not run.swaps:
        reach = max(_rms(traces.predicted[0] - traces.y[0]), _rms(traces.y - traces.y[0]))
        if not _rms(traces.y - traces.predicted[0]) <= _POOR_FIT * reach + run.rig.count_size:
            yield "The output is far from its prediction: a load acted, or the model is wrong."
    if run.swaps:
        yield "The controller was swapped, and the prediction is that of the first one throughout."


def _trace_pictures(traces: Traces) -> Iterator[Html]:
    over = ", over what the controller's own model predicts" * bool(traces.predicted)
    yield picture(plot_traces([traces]), f"The whole run{over}.")
    if len(traces.t) > 10 * _CLOSE_UP:
        jumps = np.nan_to_num(np.abs(np.diff(traces.uc, prepend=traces.y[0])))
        first = max(int(jumps.argmax()) - _CLOSE_UP // 10, 0)
        start, end = traces.t[first], traces.t[min(first + _CLOSE_UP, len(traces.t) - 1)]
        yield picture(plot_traces([traces], start, end), "The largest step, close up.")


def _run_rows(run: Run) -> Iterator[tuple[str, str]]:
    rst, told = run.rst, run.summary
    yield "controller", rst.name or "unnamed"
    yield "loop", f"{rst.measure}, every {duration(rst.period)}, io_delay {rst.io_delay}"
    yield "port", run.rig.port or "none"
    yield "started", run.started
    yield "bad frames", f"{told.bad_frames:,}"
    yield "miscounts", f"{told.miscounts:,}"
    if told.latency_us.get("max"):
        yield (
            "latency",
            ", ".join(f"{key} {duration(1e-6 * x)}" for key, x in told.latency_us.items()),
        )


def _trace_rows(traces: Traces) -> Iterator[tuple[str, str]]:
    count = len(traces.t)
    yield "samples", f"{count:,}, over {duration(float(np.ptp(traces.t)) if count else 0)}"
    if not count:
        return
    for name, happened in traces.events.items():
        yield name, f"{int(happened.sum()):,} ({happened.mean():.2%})"
    yield "uc − y, rms", f"{figure(_rms(traces.uc - traces.y))} {traces.unit}"
    yield "uc − y, at the end", f"{figure(traces.uc[-1] - traces.y[-1])} {traces.unit}"
    if traces.predicted:
        yield "y − predicted, rms", f"{figure(_rms(traces.y - traces.predicted[0]))} {traces.unit}"


@np.errstate(all="ignore")
def _rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.sum(known**2) / len(known)))
