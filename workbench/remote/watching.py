"""A run's end of the updates to one watcher."""

import base64
import time
from bisect import bisect_left
from typing import Any

import numpy as np

from rstloop.files.toml import format_toml
from rstloop.runtime.loop import Loop
from rstloop.workbench.remote.status import status_of
from rstloop.workbench.remote.updates import rows_kept

_SPARE_ROWS = 2000  # rows that the loop may write between two looks at it
_MOST_BYTES = 40_000  # of rows in a message, which a socket with room then takes at once


class Updates:
    """Makes the messages to one watcher, which `Update.read` takes."""

    def __init__(self, loop: Loop, identity: str) -> None:
        self._loop, self._identity = loop, identity
        self._swaps: list[tuple[int, int]] = []  # of each axis, those that have ended and begun
        self._unsent: np.ndarray = loop.recent(1)[:0]
        self._taken = 0  # the number of the row after those
        self.is_behind = False

    def next(self, *, is_last: bool = False, with_rows: bool = True) -> dict[str, Any]:
        made, has_begun = time.monotonic(), len(self._loop.recent(1)) > 0
        status = status_of(self._loop)
        period, samples = status["period"], status["samples"]
        oldest = samples - rows_kept(period)
        if not len(self._unsent):
            self._take(max(self._taken, oldest), samples, period)
        first, count = self._taken - len(self._unsent), _MOST_BYTES // self._unsent.itemsize
        rows = self._unsent[: count * with_rows]
        self._unsent = self._unsent[len(rows) :]
        self.is_behind = first + len(rows) < samples
        return {
            "run": self._identity,
            "made": made,
            "has_ended": not status["running"] and (has_begun or is_last),
            "status": status,
            "first_row": first,
            "columns": rows.dtype.descr,
            "rows": base64.b64encode(rows.tobytes()).decode(),
            "setup": self._new_setup(period, oldest * period),
        }

    def _take(self, first: int, end: int, period: float) -> None:
        rows = self._loop.recent(end - first + _SPARE_ROWS)
        numbers = (rows["t"] / period).round()
        self._unsent = rows[(first <= numbers) & (numbers < end)]
        self._taken = end

    def _new_setup(self, period: float, since: float) -> dict[str, Any] | None:
        axes, rig = self._loop.by_axis, self._loop.rig
        queues = [axis.axis_state.sets for axis in axes.values()]
        swaps = [(len(sets.so_far), len(sets.swap_times)) for sets in queues]
        if swaps == self._swaps:
            return None
        self._swaps = swaps
        setup: dict[str, Any] = {"rig": format_toml(rig.to_raw()), "sets": {}, "swap_times": {}}
        for name, queue in zip(axes, queues, strict=True):
            sets, times = queue.so_far, queue.swap_times
            gone = min(bisect_left(times, since), len(sets) - 1)  # before the rows that are kept
            setup["sets"][name] = [(each.name, format_toml(each.to_raw())) for each in sets[gone:]]
            setup["swap_times"][name] = times[gone:]
        return setup
