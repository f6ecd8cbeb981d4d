"""A run as the scope has seen it. A `Sight` never changes, so a paused page can keep one."""

import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np

from rstloop.files.log import Rows
from rstloop.units import Measure
from rstloop.workbench.remote.client import Status
from rstloop.workbench.remote.updates import SILENCE, Update, rows_kept

Phase: TypeAlias = Literal[
    "starting", "running", "no samples", "silent", "vanished", "stopped", "tripped"
]


@dataclass(frozen=True, eq=False)
class Sight:
    identity: str
    number: int  # counts the runs that this scope has seen
    started: datetime
    status: Status
    setup: dict[str, Any]  # the rig, and each axis's sensor and sets
    rows: Rows  # the latest, at the full rate and with no gap
    first_row: int
    heard: float  # when the run last spoke, by the monotonic clock
    has_ended: bool
    is_connected: bool = True

    @property
    def end_row(self) -> int:
        return self.first_row + len(self.rows)

    @property
    def axes(self) -> dict[str, Status]:
        """The status of each. A rig without axes has one, with an empty name."""
        return dict(self.status.get("axes", {"": self.status}))

    def measure(self, axis: str) -> Measure:
        """That of its reference, which changes as soon as a swap begins."""
        status = self.axes[axis]
        is_speed = (status["latest"] or {}).get("measures_speed", status["measure"] == "speed")
        return "speed" if is_speed else "position"

    def between(self, first_row: int, end_row: int) -> "Sight":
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


class History:
    """Adds the updates of one run to what was seen of it, without copying the rows each time."""

    def __init__(self, number: int) -> None:
        self._number = number
        self._store = np.empty(0)  # a row in it is never written over
        self._used = 0

    def after(self, seen: Sight | None, update: Update) -> Sight:
        status = update.status
        first_row, rows = self._extended(seen, update)
        age = timedelta(seconds=status["samples"] * status["period"])
        return Sight(
            identity=update.run,
            number=self._number,
            started=seen.started if seen else (datetime.now(UTC) - age).astimezone(),
            status=status,
            setup=update.setup or (seen.setup if seen else {}),
            rows=rows,
            first_row=first_row,
            heard=update.made,
            has_ended=update.has_ended,
        )

    def _extended(self, seen: Sight | None, update: Update) -> tuple[int, Rows]:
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
