"""A run as the scope has seen it. A `Snapshot` never changes, so a paused page can keep one."""

import time
from bisect import bisect, bisect_left
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from rstloop.files.log import FLAGS, Rows
from rstloop.files.schema import convert
from rstloop.files.side_file import Arming, Summary
from rstloop.files.toml import parse_toml
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.run import Run, assemble
from rstloop.units import Measure
from rstloop.workbench.remote.client import Status
from rstloop.workbench.remote.updates import SILENCE, Update, rows_kept

Phase: TypeAlias = Literal[
    "starting", "running", "no samples", "silent", "vanished", "stopped", "tripped"
]


class Setup(NamedTuple):
    """The rig; and for each axis, its latest sets and the times at which they were swapped in."""

    rig: Rig
    sets: dict[str, list[RST]]
    swap_times: dict[str, list[float]]

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        sets = {
            axis: [RST.from_raw(parse_toml(text), Path(name)) for name, text in named]
            for axis, named in sent["sets"].items()
        }
        return cls(convert(parse_toml(sent["rig"]), Rig), sets, sent["swap_times"])

    def is_planned(self, axis: str) -> bool:
        return bool(self.rig.by_axis[axis].motion and self.sets[axis][-1].S)


@dataclass(frozen=True, eq=False)
class Snapshot:
    identity: str
    number: int  # counts the runs that this scope has seen
    started: datetime
    status: Status
    setup: Setup
    rows: Rows  # the latest, at the full rate and with no gap
    first_row: int
    heard: float  # when the run last spoke, by the monotonic clock
    has_ended: bool
    earlier_rows: int  # of the runs before it
    is_connected: bool = True

    @property
    def end_row(self) -> int:
        return self.first_row + len(self.rows)

    @property
    def axes(self) -> dict[str, Status]:
        """The status of each."""
        return dict(self.status.get("axes", {"": self.status}))

    def measure(self, axis: str) -> Measure:
        """That of its reference, which changes as soon as a swap begins."""
        status = self.axes[axis]
        is_speed = (status["latest"] or {}).get("measures_speed", status["measure"] == "speed")
        return "speed" if is_speed else "position"

    def between(self, first_row: int, end_row: int) -> Self:
        """With only those of its rows."""
        first, end = np.clip([first_row, end_row], self.first_row, self.end_row).tolist()
        rows = self.rows[first - self.first_row : end - self.first_row]
        return replace(self, rows=rows.view(np.recarray), first_row=first)

    def phase(self) -> tuple[Phase, float]:
        """What is known of the run now, and for how many seconds that can be relied on."""
        if self.status["trip"] or self.has_ended:
            return "tripped" if self.status["trip"] else "stopped", SILENCE
        if not self.is_connected:
            return "vanished", SILENCE
        if (left := self.heard + SILENCE - time.monotonic()) <= 0:
            return "silent", SILENCE
        if not self.status["samples"]:
            return "starting", left
        return "running" if self.status["is_sampling"] else "no samples", left

    def as_run(self) -> Run:
        """Its rows as a run of their own. The bad frames and miscounts are the whole run's."""
        status, t, sets = self.status, self.rows["t"], []
        for axis, every in self.setup.sets.items():
            times = self.setup.swap_times[axis]
            first, end = bisect_left(times, t[0]), bisect(times, t[-1])
            sets.append((every[min(first, len(every) - 1) : end + 1], tuple(times[first:end])))
        trip = status["trip"] if self.has_ended and self.end_row == status["samples"] else None
        counts = {key: status[key] for key in ("bad_frames", "miscounts")}
        counts |= {key: int(self.rows[key].sum()) for key in FLAGS}
        whose, ended = trip and status.get("trip_axis"), "tripped" if trip else "excerpt"
        summary = Summary.of(len(t), trip, np.zeros(0), trip_axis=whose, **counts)
        arming = Arming(float(t[0]), len(t), ended, trip, trip_axis=whose)
        outcome = summary, self.started.isoformat(timespec="seconds"), ended
        return assemble(self.rows, sets, self.setup.rig, outcome, (arming,))


class History:
    """Adds each update to what was seen of its run, without copying the rows each time."""

    def __init__(self) -> None:
        self._store = np.empty(0)  # a row in it is never written over
        self._used = 0

    def after(self, last: Snapshot | None, update: Update) -> Snapshot:
        status, seen = update.status, last if last and last.identity == update.run else None
        first_row, rows = self._extended(seen, update)
        new: dict[str, Any] = {
            "status": status,
            "heard": update.made,
            "has_ended": update.has_ended,
        }
        new |= {"rows": rows, "first_row": first_row, "is_connected": True}
        new |= {"setup": Setup.read(update.setup)} if update.setup else {}
        if seen:
            return replace(seen, **new)
        started = datetime.now(UTC) - timedelta(seconds=status["samples"] * status["period"])
        number, before = (last.number, last.earlier_rows + last.end_row) if last else (0, 0)
        return Snapshot(update.run, number + 1, started.astimezone(), earlier_rows=before, **new)

    def _extended(self, seen: Snapshot | None, update: Update) -> tuple[int, Rows]:
        new, most = update.rows, rows_kept(update.status["period"])
        if seen and not len(new):
            return seen.first_row, seen.rows
        end_row = update.first_row + len(new)
        kept = seen.rows if seen and seen.end_row == update.first_row else new[:0]
        if not len(kept) or self._used + len(new) > len(self._store):
            self._store = np.empty(2 * most + len(new), new.dtype)
            self._store[: len(kept)], self._used = kept, len(kept)
        self._store[self._used : self._used + len(new)] = new
        self._used += len(new)
        count = min(len(kept) + len(new), most)
        return end_row - count, self._store[self._used - count : self._used].view(np.recarray)
