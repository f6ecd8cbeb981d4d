"""An experiment's input and output at a steady period, from any log."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.errors import InputError, located, suggest, warn
from rstloop.files.cells import known_unit
from rstloop.files.columns import Columns
from rstloop.files.log import Log
from rstloop.files.schema import Period, convert
from rstloop.files.text import PathLike
from rstloop.limits import MAX_MAGNITUDE
from rstloop.recordings.choosing import Chosen, Column, choose_columns
from rstloop.recordings.names import role_of, unit_of
from rstloop.recordings.own_log import OwnLog, units_of_log
from rstloop.recordings.reading import read_columns
from rstloop.recordings.serial_monitor import STAMPS
from rstloop.recordings.timebase import (
    FEWEST_ROWS,
    Indices,
    Timebase,
    find_runs,
    runs_without_clock,
)
from rstloop.recordings.wrapping import unwrapped
from rstloop.units import SECONDS, UNKNOWN, Measure, Units, significant

_RUN = re.compile(r"(run|trial|experiment)[ _]?(no|nr|number|id|#)?", re.IGNORECASE)


@dataclass(frozen=True)
class Recording:
    """u[k] acts from tick k to the next. y[k] is the sample at tick k, or NaN if there is none.

    Several runs lie end to end. What the machine did between two of them is not known.
    """

    u: Floats
    y: Floats
    period: float
    kind: Measure | None = None  # what y is, if its name or its log says
    is_own: bool = False  # rstloop wrote it, so its timing and its way of measuring are known
    u_name: str = "u"
    y_name: str = "y"
    notes: tuple[str, ...] = ()
    starts: tuple[int, ...] = (0,)  # the row at which each run begins
    doubts: tuple[str, ...] = ()  # reasons not to trust any model of it
    units: Units = UNKNOWN  # of y
    y2: Floats | None = None  # a second sensor's, at the same ticks


def read_record(
    path: PathLike,
    u: Column = None,
    y: Column = None,
    time: Column = None,
    time_unit: str | None = None,
    period: float | None = None,
    u_value: float | None = None,
    axis: str | None = None,
    y2: Column = None,
) -> Recording:
    """The arguments are the flags of `rstloop identify`, and errors ask for them by that name."""
    if period is not None:
        convert(period, Period, key="--period")
    if time_unit is not None and known_unit(time_unit) not in SECONDS:
        raise InputError(f'"{time_unit}" is not a unit of time.', suggest(time_unit, SECONDS))
    if u_value is not None and u is not None:
        raise InputError("--u and --u-value both give the input.", "Leave one out.")
    if u_value is not None and not 0 < abs(convert(u_value, float, key="--u-value")) < 1e30:
        raise InputError(f"--u-value cannot be {u_value:g}.", "Give the size of the step.")
    columns = read_columns(
        path, wanted=[str(name) for name in (u, y, y2, time) if name is not None]
    )
    with located(path):
        notes, own = list(columns.notes), None
        if isinstance(columns, Log):
            told = (a for a in columns.axes if str(y).startswith(f"{a}.") or not columns.axes[1:])
            axis = axis or next(told, None)
            own = OwnLog.of(columns, path, axis, notes)
            u, y, y2 = (x.removeprefix(f"{axis}.") if isinstance(x, str) else x for x in (u, y, y2))
            u, y, time = None if u_value else u or "u", y or "y", time or "t"
            columns, time_unit = own.columns, time_unit or "s"
            _refuse_too_few(np.count_nonzero(np.isfinite(columns["t"])))
        elif axis:
            raise InputError(f'has no axis "{axis:.40}".', "Leave --axis out.")
        chosen = choose_columns(columns, u, y, time, notes, has_u=u_value is None)
        inputs, outputs = _signals(columns, chosen, u_value, notes)
        role = role_of(columns.names[chosen.y], columns.units[chosen.y])
        kind = role if role == "speed" or role == "position" else None
        if own and (u, y) == ("u", "y"):
            inputs, outputs, kind = own.signals()
            y2 = y2 or ("y2" if "y2" in columns else None)
        starts = own.starts(kind) if own else np.empty(0, np.intp)
        runs, period = _timing(columns, chosen, starts, time_unit, period, notes)
        _refuse_too_few(sum(len(run.rows) for run in runs))
        if not own:
            outputs = unwrapped(outputs, [run.rows for run in runs], kind, notes)
        if len(runs) > 1:
            notes.append(f"Found {len(runs)} runs in the file, and used them all.")
        sampled = [run.sampled(outputs) for run in runs]
        return Recording(
            y2=None if y2 is None else _second(columns, y2, outputs, runs, kind, notes),
            u=np.concatenate([run.held(inputs) for run in runs]),
            y=np.concatenate(sampled),
            period=convert(significant(period, 9), Period, key="its period in seconds"),
            kind=kind,
            units=units_of_log(path, axis) if own and y == "y" else UNKNOWN,
            is_own=bool(own and kind and (u, y) == ("u", "y")),
            u_name="u" if chosen.u is None else columns.names[chosen.u][:40] or "u",
            y_name=columns.names[chosen.y][:40] or "y",
            notes=tuple(dict.fromkeys(notes)),
            starts=tuple(accumulate(map(len, sampled[:-1]), initial=0)),
            doubts=() if u_value is None else tuple(_overridden_inputs(columns, chosen)),
        )


def _second(
    columns: Columns,
    y2: str | int,
    y: Floats,
    runs: list[Timebase],
    kind: Measure | None,
    notes: list[str],
) -> Floats:
    """It is known where y is."""
    values = np.where(np.isnan(y), np.nan, columns.values[:, columns.index(y2)])
    if not isinstance(columns, Log):
        values = unwrapped(values, [run.rows for run in runs], kind, notes)
    return np.concatenate([run.sampled(values) for run in runs])


def _signals(
    columns: Columns, chosen: Chosen, u_value: float | None, notes: list[str]
) -> tuple[Floats, Floats]:
    """u with its empty cells filled from above, and y with them left empty."""
    y = columns.values[:, chosen.y]
    u = np.full(len(y), u_value, dtype=float) if chosen.u is None else columns.values[:, chosen.u]
    for index, column, fate in (
        (chosen.u, u, "kept its last value"),
        (chosen.y, y, "was left out"),
    ):
        if index is None:
            continue
        empty = np.count_nonzero(np.isnan(column))
        if empty == len(column) or np.nanmax(np.abs(column)) > MAX_MAGNITUDE:
            raise InputError(f"{columns.label(index)} has no usable numbers.", columns.listing())
        if empty:
            notes.append(f"{columns.label(index)} {fate} in the {empty} row(s) where it is empty.")
    _refuse_too_few(np.count_nonzero(np.isfinite(y)))
    known = np.isfinite(u)
    return u[np.maximum.accumulate(np.where(known, np.arange(len(u)), np.argmax(known)))], y


def _overridden_inputs(columns: Columns, chosen: Chosen) -> Iterator[str]:
    for index, column in enumerate(columns.values.T):
        known = column[np.isfinite(column)]
        if (
            index not in (chosen.y, chosen.time)
            and role_of(columns.names[index], columns.units[index]) == "input"
            and len(known)
            and np.ptp(known) > 0.1 * np.max(np.abs(known))
        ):
            doubt = InputError(
                f"--u-value was used, but {columns.label(index)} looks like the input, and varies.",
                "If it is the input, name it with --u in place of --u-value.",
            )
            yield str(doubt)


def _refuse_too_few(count: int | np.intp) -> None:
    if count < FEWEST_ROWS:
        raise InputError(
            f"has only {count} usable row(s), and a model needs at least {FEWEST_ROWS}.",
            "Record for several time constants, with a few steps of the input.",
        )


def _numbered_runs(columns: Columns, chosen: Chosen) -> Indices:
    """The rows at which a column that numbers the runs counts up."""
    for index, name in enumerate(columns.names):
        if _RUN.fullmatch(name) and index not in (chosen.u, chosen.y, chosen.time):
            steps = np.diff(columns.values[:, index])
            if (steps >= 0).all() and np.count_nonzero(steps) * FEWEST_ROWS < len(steps):
                return np.flatnonzero(steps) + 1
    return np.empty(0, np.intp)


def _timing(
    columns: Columns,
    chosen: Chosen,
    starts: Indices,
    unit: str | None,
    period: float | None,
    notes: list[str],
) -> tuple[list[Timebase], float]:
    """Where each row of each run lies in time, and the period in seconds."""
    headers = np.union1d(columns.restarts, _numbered_runs(columns, chosen)).astype(np.intp)
    if chosen.time is None:
        period = period or _period_told(columns, notes)
        return runs_without_clock(len(columns), headers, period, notes), period
    stamps = columns.values[:, chosen.time]
    try:
        runs = find_runs(stamps, columns.values[:, chosen.y], starts, headers, notes)
    except InputError as error:
        if period is None:
            raise
        notes.append(f"The rows were taken as evenly spaced, since {error.problem}")
        return runs_without_clock(len(columns), headers, period, notes), period
    timebase = max(runs, key=lambda run: len(run.rows))
    unit = (
        known_unit(unit)
        if unit
        else unit_of(columns.names[chosen.time], columns.units[chosen.time])
    )
    if period is None:
        if unit not in SECONDS:
            unit = _infer_unit(columns, chosen.time, unit, timebase.step, notes)
        return runs, _tidied(timebase.step * SECONDS[unit], len(timebase.rows))
    if unit not in SECONDS and timebase.step < 0.9:
        unit = "s"
    if unit in SECONDS and abs(timebase.step * SECONDS[unit] / period - 1) > 0.02:
        warn(
            f"--period {period:g} was used, but by its time column the log has a row "
            f"every {timebase.step * SECONDS[unit]:.4g} s.",
            "Leave --period out, unless that column is wrong.",
        )
    return runs, period


def _period_told(columns: Columns, notes: list[str]) -> float:
    """The period of a file that has no column of times."""
    if not columns.period:
        raise InputError(
            "has no column that is plainly the time.",
            f"Add --period SECONDS, or --time COL. {columns.listing()}",
        )
    period, source = columns.period
    notes.append(f"Took a period of {period:g} s from {source}.")
    return period


def _infer_unit(columns: Columns, index: int, named: str, step: float, notes: list[str]) -> str:
    label, (period, source) = columns.label(index), columns.period or (0, "")
    for unit, seconds in SECONDS.items():
        if source == STAMPS and period / 2 < step * seconds < 2 * period:
            notes.append(f"Took {label} to be in {unit}, as {source} show.")
            return unit
    if named:
        raise InputError(
            f'the time in {label} is in "{named}", which is not known as a unit of time.',
            f"Add --time-unit with one of {', '.join(SECONDS)}; or --period SECONDS.",
        )
    if step < 0.9:  # a clock that counts in ms or µs prints whole numbers
        notes.append(f"Took {label} to be in seconds, since it steps by {step:.4g}.")
        return "s"
    raise InputError(
        f"the time in {label} steps by {step:.6g}, and its unit is not given.",
        "Add --time-unit s, --time-unit ms or --time-unit us.",
    )


def _tidied(period: float, rows: int) -> float:
    """The round figure that was meant, if over the whole log it is within a tenth of a period."""
    rounded = significant(period, 3)
    return rounded if abs(rounded / period - 1) * rows < 0.1 else period
