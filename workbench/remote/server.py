"""The run's end of the control socket. The loop never waits for the threads that serve it."""

import contextlib
import json
import os
import selectors
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rstloop import realtime, system
from rstloop.errors import InputError, RstloopError, warn
from rstloop.firmware_bridge.forks import kept_from_children
from rstloop.limits import MAX_TOML_BYTES
from rstloop.runtime.loop import Loop
from rstloop.workbench.remote import address
from rstloop.workbench.remote.requests import Stop, Watch, read_request
from rstloop.workbench.remote.status import status_of
from rstloop.workbench.remote.watching import Updates

_UPDATE_INTERVAL = 0.1
_SHORTEST_LIFE = 3.0  # seconds for which the socket waits to be found, if a scope is open
_FAREWELL = 1.0  # seconds for telling the clients how the run ended
_PATIENCE = 5.0  # with a client that neither asks nor reads


@contextlib.contextmanager
def serving(
    loop: Loop, path: str | None = None, on_stop: Callable[[], object] = lambda: None
) -> Iterator[None]:
    """Answer on a socket for the length of the block. If no `path` is given, failing only warns."""
    try:
        place = Path(path) if path else system.own_folder() / f"{os.getpid()}.sock"
        server = _Server(loop, place, on_stop)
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
    def __init__(self, loop: Loop, path: Path, on_stop: Callable[[], object]) -> None:
        self._loop, self._pid, self._on_stop = loop, os.getpid(), on_stop
        self._identity, self._opened = uuid.uuid4().hex, time.monotonic()
        self._closing, self._is_watched = threading.Event(), threading.Event()
        self._admitting = threading.Lock()
        self._clients: list[threading.Thread] = []
        self._listener = system.Listener(path)
        self._cleanup = contextlib.ExitStack()
        self._cleanup.enter_context(self._listener)
        self._cleanup.enter_context(kept_from_children(self._listener.fileno()))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        if os.getpid() != self._pid:  # a forked child is ending, and the run is not
            return
        self._closing.set()
        if not self._loop.running and address.is_looked_for():  # so that it misses no brief run
            self._is_watched.wait(self._opened + _SHORTEST_LIFE - time.monotonic())
        self._cleanup.close()
        deadline = time.monotonic() + _FAREWELL
        with self._admitting:
            for client in self._clients:
                client.join(deadline - time.monotonic())

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client = threading.Thread(
                    target=self._talk, args=self._listener.accept()[:1], daemon=True
                )
                with self._admitting:
                    client.start()
                    self._clients = [*filter(threading.Thread.is_alive, self._clients), client]

    def _talk(self, connection: socket.socket) -> None:
        with (
            contextlib.suppress(OSError),
            connection,
            connection.makefile("rb") as lines,
            kept_from_children(connection.fileno()),
        ):
            connection.settimeout(_PATIENCE)
            if self._listener.trusts(connection) and (line := lines.readline(4 * MAX_TOML_BYTES)):
                for reply in self._replies(line, connection):
                    connection.sendall(json.dumps(reply).encode() + b"\n")

    def _replies(self, line: bytes, connection: socket.socket) -> Iterator[dict[str, Any]]:
        try:
            if isinstance(request := read_request(line), Watch):
                yield from self._watch(connection)
            else:
                if isinstance(request, Stop):
                    self._on_stop()
                request.carry_out(self._loop)
                yield status_of(self._loop)
        except RstloopError as error:
            yield {"error": error.problem, "remedy": error.remedy, "exit_status": error.exit_status}

    def _watch(self, connection: socket.socket) -> Iterator[dict[str, Any]]:
        """A watcher that does not read is sent nothing, which leaves room for the last update."""
        self._is_watched.set()
        realtime.give_way()
        updates = Updates(self._loop, self._identity)
        with selectors.DefaultSelector() as room:
            room.register(connection, selectors.EVENT_WRITE)
            while not self._closing.is_set():
                if room.select(_UPDATE_INTERVAL):
                    yield updates.next()
                    self._closing.wait(0 if updates.is_behind else _UPDATE_INTERVAL)
        yield updates.next(is_last=True, with_rows=False)  # since the rows may not fit
        while updates.is_behind:
            yield updates.next(is_last=True)
