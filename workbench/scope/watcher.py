"""Follows one run after another through their sockets, for any number of browsers."""

import contextlib
import threading
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from rstloop.errors import DeviceError, RstloopError
from rstloop.files.log import SIGNALS, column
from rstloop.workbench.remote import address
from rstloop.workbench.remote.client import NoRun, RemoteRun, Status
from rstloop.workbench.remote.updates import Update
from rstloop.workbench.scope.history import History, Sight

_RETRY = 0.2  # seconds between looks for a run
_PATIENCE = 4.0  # with a request to the run
_STOP_PATIENCE = 2.0  # after which a stop is called unconfirmed
_SILENT_PATIENCE = 0.5  # the same, if the run has fallen silent already
_TRIPS_KEPT = 10
_TRACE_RATE = 200  # points a second at most, in what `since` gives
_UPDATES_KEPT = 600  # a minute of them


class Watcher:
    """When a run ends, it keeps the last sight of it, and waits for the next."""

    def __init__(self, socket: str | None) -> None:
        with contextlib.suppress(NoRun):
            RemoteRun(socket)  # which refuses to choose among several
        self._socket = socket
        self._remote: RemoteRun | None = None
        self.sight: Sight | None = None
        self.obstacle: str | None = None  # why it cannot follow a run that is there
        self.earlier_trips: tuple[dict[str, str], ...] = ()
        self._history = History(0)
        self._updates = 0
        self._first_rows: deque[tuple[int, int]] = deque(maxlen=_UPDATES_KEPT)  # by update
        self._lock, self.closed = threading.Lock(), threading.Event()
        self._looking = contextlib.ExitStack()
        self._looking.enter_context(address.looking_for_runs())
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def remote(self) -> RemoteRun:
        """The run that is followed, or else one that has only just begun."""
        return self._remote or RemoteRun(self._socket, _PATIENCE)

    def stop(self) -> Status:
        is_silent = self.sight is not None and self.sight.phase()[0] == "silent"
        return RemoteRun(self.remote.path, _SILENT_PATIENCE if is_silent else _STOP_PATIENCE).stop()

    def seen(self) -> Sight:
        if self.sight is None:
            raise DeviceError("there has been no run yet.", "Start `rstloop run`.")
        return self.sight

    def since(self, update: int) -> dict[str, Any]:
        """The status, and every n-th of the samples that came after that update."""
        with self._lock:
            sight, where = self.sight, {"attached": False, "run": 0, "update": self._updates}
            first_rows = [row for number, row in self._first_rows if number > update]
        if sight is None:
            return where | {
                "running": False,
                "is_sampling": False,
                "trace": {x: [] for x in SIGNALS},
            }
        part = sight.between(min(first_rows, default=sight.end_row), sight.end_row)
        stride = max(round(1 / (_TRACE_RATE * sight.status["period"])), 1)
        rows = part.rows[-part.first_row % stride :: stride]
        names = (column(axis, name) for axis in sight.axes for name in SIGNALS)
        trace = {name: np.asarray(rows[name]).tolist() for name in names}
        if len(sight.axes) == 1:
            trace |= {name: trace[column(axis, name)] for axis in sight.axes for name in SIGNALS}
        phase = sight.phase()[0]
        where |= {"attached": sight.is_connected and phase != "silent", "run": sight.number}
        return sight.status | where | {"is_sampling": phase == "running", "trace": trace}

    def close(self) -> None:
        self.closed.set()
        self._looking.close()

    def _follow(self) -> None:
        while not self.closed.is_set():
            try:
                self._follow_one(RemoteRun(self._socket, _PATIENCE))
            except DeviceError as error:  # which may be a mistyped --socket, until a run is seen
                self.obstacle = str(error) if self._socket and not self.sight else None
            except RstloopError as error:
                self.obstacle = str(error)
            except (KeyError, TypeError):
                self.obstacle = "the run is of another version of rstloop.\n  Use its own scope."
            self._remote = None
            if self.sight:
                self.sight = replace(self.sight, is_connected=False)
            self.closed.wait(_RETRY)

    def _follow_one(self, remote: RemoteRun) -> None:
        for message in remote.watch():
            update = Update.read(message)
            with self._lock:
                seen = self.sight if self.sight and self.sight.identity == update.run else None
                if seen is None:
                    self._begin_run()
                self._remote, self.obstacle = remote, None
                self._updates += 1
                self._first_rows.append((self._updates, update.first_row))
                self.sight = self._history.after(seen, update)
            if self.closed.is_set():
                return

    def _begin_run(self) -> None:
        """A service may restart before anyone has seen the trip, so that stays on record."""
        last = self.sight
        self._history = History(last.number + 1 if last else 1)
        self._first_rows.clear()
        if last and last.status["trip"]:
            cause = last.status["trip_message"].partition("\n")[0].rpartition(". ")[0]
            trip = {"started": last.started.isoformat(), "cause": cause}
            self.earlier_trips = (trip, *self.earlier_trips)[:_TRIPS_KEPT]
