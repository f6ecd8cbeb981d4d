"""Follows a run through its socket, and keeps its recent past for any number of browsers."""

import contextlib
import threading
from collections import deque
from typing import Any

from rstloop.errors import RstloopError
from rstloop.workbench.remote.client import RemoteRun, Status

_UPDATES_KEPT = 300  # half a minute of them
_RETRY = 1.0


class Watcher:
    """When the run ends, it keeps the last status, and waits for the next run."""

    def __init__(self, socket: str | None) -> None:
        self._socket = socket
        self.remote = RemoteRun(socket)
        self.status: Status = self.remote.status()
        self._attached = True
        self._traces: deque[tuple[int, dict[str, list[float]]]] = deque(maxlen=_UPDATES_KEPT)
        self._updates = self._runs = 0
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def since(self, update: int) -> dict[str, Any]:
        """The status, and the samples that came after that update."""
        with self._lock:
            traces = [trace for number, trace in self._traces if number > update]
            trace = {
                key: [x for part in traces for x in part[key]] for key in ("t", "uc", "y", "u")
            }
            where = {"attached": self._attached, "run": self._runs, "update": self._updates}
            return self.status | where | {"trace": trace}

    def close(self) -> None:
        self._closed.set()

    def _follow(self) -> None:
        while True:
            with contextlib.suppress(RstloopError):
                self._follow_one(RemoteRun(self._socket))
            self._attached = False
            if self._closed.wait(_RETRY):
                return

    def _follow_one(self, remote: RemoteRun) -> None:
        for index, status in enumerate(remote.watch()):
            with self._lock:
                if index == 0:
                    self.remote, self._attached, self._runs = remote, True, self._runs + 1
                    self._traces.clear()
                self._updates += 1
                self._traces.append((self._updates, status.pop("trace")))
                self.status = status
            if self._closed.is_set():
                return
