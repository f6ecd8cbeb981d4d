"""The run's end of the control socket. The loop never waits for the threads that serve it."""

import contextlib
import json
import os
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rstloop import realtime
from rstloop.errors import InputError, RstloopError, warn
from rstloop.files.log import SIGNALS, column
from rstloop.firmware_bridge.forks import kept_from_children
from rstloop.limits import MAX_TOML_BYTES
from rstloop.runtime.axis import AxisControls
from rstloop.runtime.loop import Loop
from rstloop.workbench.remote import address
from rstloop.workbench.remote.steering import steer

_UPDATE_INTERVAL = 0.1
_TRACE_RATE = 200  # points a second, at most
_TRACE_START = 10.0  # seconds of the past that a new watcher gets
_PATIENCE = 5.0  # with a client that neither asks nor reads


@contextlib.contextmanager
def serving(loop: Loop, path: str | None = None) -> Iterator[None]:
    """Answer on a socket for the length of the block. If no `path` is given, failing only warns."""
    try:
        server = _Server(loop, Path(path) if path else address.own_folder() / f"{os.getpid()}.sock")
    except (OSError, RstloopError) as error:
        problem = f"cannot make the control socket {path or ''}: {error}"
        if path:
            raise InputError(
                problem, "Choose another: a short path, in a folder of yours."
            ) from None
        warn(problem, "The run goes on, out of reach of `rstloop scope` and `rstloop stop`.")
        yield
    else:
        with contextlib.closing(server):
            yield


class _Server:
    def __init__(self, loop: Loop, path: Path) -> None:
        self._loop, self._path, self._pid = loop, path, os.getpid()
        self._only = next(iter(loop.axes.values()), loop)  # or else the first
        self._first = self._only.rst  # its timing is that of all
        self._closing = threading.Event()
        self._clients: list[threading.Thread] = []
        if path.is_socket():
            if address.is_live(path):
                raise OSError("another run is using it")
            path.unlink()  # left by a run that was killed
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            os.fchmod(self._listener.fileno(), 0o600)  # before it has a name, so it is never open
            self._listener.bind(str(path))
        except OSError:
            self._listener.close()
            raise
        self._listener.listen()
        self._cleanup = contextlib.ExitStack()
        self._cleanup.enter_context(self._listener)
        self._cleanup.enter_context(kept_from_children(self._listener.fileno()))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        if os.getpid() != self._pid:  # a forked child is ending, and the run is not
            return
        self._path.unlink(missing_ok=True)
        self._closing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._cleanup.close()
        for client in self._clients:
            client.join(2 * _UPDATE_INTERVAL)  # time to tell it how the run ended

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client = threading.Thread(
                    target=self._talk, args=self._listener.accept()[:1], daemon=True
                )
                client.start()
                self._clients = [other for other in self._clients if other.is_alive()] + [client]

    def _talk(self, connection: socket.socket) -> None:
        with (
            contextlib.suppress(OSError),
            connection,
            connection.makefile("rb") as lines,
            kept_from_children(connection.fileno()),
        ):
            connection.settimeout(_PATIENCE)
            if address.is_trusted(connection) and (line := lines.readline(4 * MAX_TOML_BYTES)):
                for reply in self._replies(line):
                    connection.sendall(json.dumps(reply).encode() + b"\n")

    def _replies(self, line: bytes) -> Iterator[dict[str, Any]]:
        try:
            if (request := _parsed(line)) == {"do": "watch"}:
                yield from self._watch()
            else:
                steer(self._loop, request)
                yield self._status()
        except RstloopError as error:
            yield {"error": error.problem, "remedy": error.remedy, "exit_status": error.exit_status}

    def _status(self) -> dict[str, Any]:
        loop = self._loop
        running, trip, summary = loop.running, loop.trip, loop.summary
        axes = {name: _of_axis(axis, summary.samples) for name, axis in loop.axes.items()}
        return {
            "running": running,
            **({} if len(axes) > 1 else _of_axis(self._only, summary.samples)),
            **({"axes": axes} if axes else {}),
            "swapping": loop.swapping,
            "period": self._first.period,
            "io_delay": self._first.io_delay,
            "folder": str(Path.cwd()),
            **summary.to_json(),
            "trip_message": trip and str(trip),
        }

    def _watch(self) -> Iterator[dict[str, Any]]:
        """The status and the new samples, ten times a second, and once more at the end."""
        realtime.give_way()
        period = self._first.period
        stride = max(round(1 / (_TRACE_RATE * period)), 1)
        sent = max(self._loop.summary.samples - round(_TRACE_START / period), 0)
        last = False
        while not last:
            last = self._closing.wait(_UPDATE_INTERVAL)
            status = self._status()
            rows = self._loop.recent(status["samples"] - sent + 1000)
            numbers = (rows.t / period).round()
            rows = rows[(numbers >= sent) & (numbers % stride == 0)]
            sent = int(numbers[-1]) + 1 if len(numbers) else sent
            names = (column(axis, name) for axis in self._loop.axes or [""] for name in SIGNALS)
            yield status | {"trace": {name: rows[name].tolist() for name in names}}


def _of_axis(axis: AxisControls, samples: int) -> dict[str, Any]:
    rst, rig = axis.rst, axis.rig.axis()
    told: dict[str, Any] = {
        "controller": str(Path(rst.name).absolute()),
        "swapping": axis.swapping,
        "measure": rst.measure,
        "u_limits": rig.limits,
        "latest": None,
    }
    if samples:
        row = axis.recent(1)[-1]
        told["latest"] = dict(zip(row.dtype.names, row.tolist(), strict=True))
    if rig.motion:
        told |= {"is_there": axis.is_there, "is_homing": axis.is_homing, "is_homed": axis.is_homed}
    return told


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        raise InputError("the request is not JSON.") from None
