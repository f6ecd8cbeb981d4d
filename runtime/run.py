"""What a run leaves: its rows, and a summary of how it went."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rstloop.algebra.poly import Floats
from rstloop.errors import InputError, Tripped, located
from rstloop.files import log
from rstloop.files.schema import convert
from rstloop.files.side_file import Arming as Arming
from rstloop.files.side_file import Sets, SideFile, read_side_file, side_file, write_side_file
from rstloop.files.side_file import Summary as Summary
from rstloop.files.text import PathLike
from rstloop.files.toml import Raw
from rstloop.markup import for_notebook
from rstloop.plant import ResponsePlant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.trips import trip_for

if TYPE_CHECKING:
    from rstloop.runtime.controller import Response


class Sample(NamedTuple):
    """One row of a log, as far as `lost`. Programs unpack it, so it gains no fields."""

    t: float
    uc: float
    y: float
    u: float  # the limited command computed from this sample
    position: float
    u_applied: float  # the command in force from this tick on, as the device reports it
    late: bool  # the command for this tick was not there in time
    lost: bool  # this sample never arrived, and y is interpolated


class SampleOfTwo(Sample):
    """On a rig with a second sensor. It unpacks as any other."""

    y2: float


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A whole run. `rows` has the log's columns, as in `run.rows.position`.

    On a rig with axes, `axes` has a run for each, and `rst` and `swaps` are the first one's.
    """

    rows: np.recarray[Any, Any]
    rst: RST  # the set that it began with
    rig: Rig
    summary: Summary
    started: str
    ended: str  # "finished", "stopped", "tripped" if any arming was, "excerpt", or "unknown"
    swaps: tuple[RST, ...] = ()
    armings: tuple[Arming, ...] = ()  # if none is given, the whole run is one
    axes: dict[str, Run] = field(default_factory=dict)
    swap_times: tuple[float, ...] = ()  # when each swap began, even one that the run's end cut off

    def __post_init__(self) -> None:
        if not self.armings:
            told = self.summary
            whole = Arming(0.0, told.samples, self.ended, told.trip, trip_axis=told.trip_axis)
            object.__setattr__(self, "armings", (whole,))

    @property
    def by_axis(self) -> dict[str, Run]:
        """`axes`; or on a rig that has none, the run itself under the name ""."""
        return self.axes or {"": self}

    def axis(self, name: str | None = None) -> Run:
        """The run of one axis. If there is only one, it needs no name."""
        return self.axes.get(self.rig.axis(name).axis_name, self)

    @property
    def t(self) -> Floats:
        return np.asarray(self.rows["t"])

    @property
    def uc(self) -> Floats:
        return np.asarray(self.axis().rows["uc"])

    @property
    def target(self) -> Floats:
        """What was asked for. Without `[motion]`, that is `uc`."""
        rows = self.axis().rows
        return np.asarray(rows["target" if "target" in (rows.dtype.names or ()) else "uc"])

    @property
    def measures_speed(self) -> NDArray[np.bool_]:
        """For each row, whether `uc` and `y` are speeds. A swap can change that."""
        rows = self.axis().rows
        if "measures_speed" in (rows.dtype.names or ()):
            return np.asarray(rows["measures_speed"] > 0)
        return np.full(len(rows), self.rst.measure == "speed")

    @property
    def y(self) -> Floats:
        return np.asarray(self.axis().rows["y"])

    @property
    def y2(self) -> Floats:
        if "y2" not in ((rows := self.axis().rows).dtype.names or ()):
            raise InputError("the run has no y2.", "It needs a rig with [second_sensor].")
        return np.asarray(rows["y2"])

    @property
    def u(self) -> Floats:
        return np.asarray(self.axis().rows["u"])

    @property
    def trip(self) -> Tripped | None:
        """The last trip, if there was one, even if the loop was armed again after it."""
        seconds = self.trip_times[-1] if self.trip_times else 0.0
        return trip_for(self.summary.trip, seconds, self.summary.trip_axis)

    @property
    def trip_times(self) -> list[float]:
        """The time of the last row before each trip."""
        period = self.rst.period
        return [a.t + max(a.samples - 1, 0) * period for a in self.armings if a.trip]

    def predicted(self) -> Response | None:
        """What the first set's own plant says that y and u should be; None if it has no model.

        It holds up to the first swap, the first pause and the first move of the zero.
        """
        from rstloop.runtime.controller import Response, follow, respond  # which bring numba

        if self.axes:
            return self.axis().predicted()
        if (
            self.rst.plant is None
            or isinstance(self.rst.plant, ResponsePlant)
            or not len(self.rows)
            or self.t[0]  # it is cut from a longer run, so the machine was not at rest
            or log.while_uncaught(self.rows).any()
            or (
                self.rst.S2 and self.y2[0] and self.rst.plant.unstable_poles
            )  # nor is it at a catch
        ):
            return None
        names = self.rows.dtype.names or ()
        if "feedforward" in names and self.rows["feedforward"].any():
            waited = self.rows["waited"] if "waited" in names else np.zeros(len(self.rows))
            return follow(self.rst, self.uc, self.rows["feedforward"], waited, self.rig.limits)
        start = self.y[0] if self.rst.sample().a.vanishes_at(1) else 0.0
        y, u = respond(self.rst, self.uc - start, u_limits=self.rig.limits)
        return Response(y + start, u)

    @staticmethod
    def load(path: PathLike) -> Run:
        """Read a log, and the file beside it."""
        columns, beside = log.read_log(path), side_file(path)
        with located(path):
            rows, axes = columns.rows(), columns.axes
        with located(beside):
            file: SideFile = convert(read_side_file(path), SideFile)
            rig: Rig = convert(file.rig, Rig, beside.parent, "rig")
            if not set(axes) == set(rig.axes or ()) == set(file.axes or ()):
                raise InputError(f"does not tell of the same axes as the columns of {path}.")
            tables = [file.axes[name] for name in rig.axes or ()] if file.axes else [file]
            sets = [(_read_sets(table, beside), table.swap_times) for table in tables]
            return assemble(rows, sets, rig, file.outcome(rows), file.arming)

    def save(self, path: PathLike) -> None:
        """Write a new log, and the file beside it."""
        log.refuse_existing(path, side_file(path))
        with log.LogFile(path, self.rows.dtype.names) as file:
            file.append(self.rows)
        if file.failure:
            raise file.failure
        save_beside(path, self)

    def __repr__(self) -> str:
        return f"<Run: {self._outline}>"

    def _repr_html_(self) -> str:
        told, tripped = self.summary, [arming for arming in self.armings if arming.trip]
        trips = [
            trip.problem if (trip := trip_for(a.trip, seconds, a.trip_axis)) else str(a.trip)
            for a, seconds in zip(tripped, self.trip_times, strict=True)
        ]
        rows = [("trip", trip) for trip in trips]
        for name, axis in self.by_axis.items():
            sets = (f"{x.name or 'unnamed'} ({x.measure})" for x in (axis.rst, *axis.swaps))
            rows.append((f"controller of {name}" if name else "controller", ", then ".join(sets)))
        rows += [("period", f"{self.rst.period:g} s"), ("started", self.started)]
        counts = {"armings": len(self.armings), "late commands": told.late}
        counts |= {"lost samples": told.lost, "miscounts": told.miscounts}
        rows += [(label, f"{count:,}") for label, count in counts.items()]
        rows.append(("columns", ", ".join(self.rows.dtype.names or ())))
        return for_notebook(f"Run: {self._outline}", (), rows)

    @property
    def _outline(self) -> str:
        ended = "ending unknown" if self.ended == "unknown" else self.ended
        why = f" ({self.summary.trip})" if self.summary.trip else ""
        return f"{len(self.rows):,} samples in {len(self.rows) * self.rst.period:g} s, {ended}{why}"


def assemble(
    rows: log.Rows,
    sets: Sequence[tuple[list[RST], tuple[float, ...]]],
    rig: Rig,
    outcome: tuple[Summary, str, str],
    armings: tuple[Arming, ...],
) -> Run:
    """`sets` has, for each axis, all that were in control, and when each swap began."""
    runs = {
        name: Run(
            log.rows_of(name, rows) if name else rows,
            rst,
            axis,
            *outcome,
            tuple(swaps),
            armings,
            {},
            times,
        )
        for (name, axis), ((rst, *swaps), times) in zip(rig.by_axis.items(), sets, strict=True)
    }
    first = next(iter(runs.values()))
    return replace(first, rows=rows, rig=rig, axes=runs) if rig.axes else first


def save_beside(path: PathLike, run: Run) -> None:
    """Write all of a run but its rows, beside the log at `path`."""
    axes = {name: _sets_as_raw(axis) for name, axis in run.axes.items()}
    sets = {"axes": axes} if axes else _sets_as_raw(run)
    outcome = run.summary, run.started, run.ended
    write_side_file(path, outcome, run.armings, sets, run.rig.to_raw())


def _sets_as_raw(run: Run) -> Raw:
    first, *swaps = ({"name": rst.name, **rst.to_raw()} for rst in (run.rst, *run.swaps))
    return {"swap_times": list(run.swap_times) or None, "controller": first, "swap": swaps or None}


def _read_sets(sets: Sets, beside: Path) -> list[RST]:
    if sets.controller is None:
        raise InputError('the key "controller" is missing.')
    return [
        RST.from_raw(table, beside).replace(name=name)
        for table in (sets.controller, *sets.swap)
        for name in [str(table.pop("name", ""))]
    ]
