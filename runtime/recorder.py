"""Takes the rows out of the loop's ring as the run goes, into a log, into memory, or both."""

import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rstloop.errors import InputError, RstloopError, warn
from rstloop.files.log import LogFile, refuse_existing
from rstloop.files.side_file import Arming, side_file
from rstloop.files.text import PathLike
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.engine import Engine
from rstloop.runtime.loading import NEVER
from rstloop.runtime.run import Run, assemble, save_beside

_ENDED = {Ending.RUNNING: "unknown", Ending.FINISHED: "finished", Ending.STOPPED: "stopped"}
_REST = 20  # times as long as writing the side file took, before it is written again


class Recorder:
    """A disk that is slow or full costs rows of the log, and never a sample of the loop."""

    def __init__(self, engine: Engine, path: PathLike | None, keep: bool) -> None:
        if path is not None:
            refuse_existing(path, side_file(path))
        self._engine, self._path, self._keep = engine, path, keep
        self._file: LogFile | None = None
        self._kept = [engine.rows(0)]
        self._read = 0
        self._started = ""
        self._lock = threading.Lock()
        self._armings: list[Arming] = []
        self._off_since: float | None = None
        self._told, self._next_telling = (1, "unknown", 0), 0.0  # what the side file has

    def open(self) -> None:
        self._started = datetime.now(UTC).astimezone().isoformat(timespec="seconds")
        if self._path is not None:
            refuse_existing(self._path, side_file(self._path))
            self._file = LogFile(self._path, self._kept[0].dtype.names or ())
            save_beside(self._path, self._describe())
        elif not self._keep:
            self._engine.mark_read(NEVER)

    @contextlib.contextmanager
    def arming(self) -> Iterator[None]:
        """Spans one stretch with the output on. A run that has only one need not mark it."""
        engine, first = self._engine, self._engine.written
        pause = round(time.monotonic() - self._off_since, 6) if self._off_since else 0.0
        begun = Arming(round(first * engine.period, 12), 0, "unknown", pause=pause)
        self._armings.append(begun)
        try:
            yield
        finally:
            self._off_since, trip = time.monotonic(), engine.trip
            self._armings[-1] = replace(
                begun,
                samples=engine.written - first,
                ended=_ENDED.get(engine.ending, "tripped"),
                trip=trip.reason if trip else None,
                trip_axis=trip.axis if trip else None,
            )

    def drain(self) -> None:
        """Take the new rows. Keep the side file up to date too, in case the program is killed."""
        self._take_rows()
        count = len(self._armings)
        if count and time.monotonic() > self._next_telling:
            queues = [axis.sets for axis in self._engine.select()]
            swaps = sum(len(sets.so_far) + len(sets.swap_times) - 1 for sets in queues)
            news = count, self._armings[count - 1].ended, swaps
            if news != self._told:
                self._told = news
                self._tell()

    def _take_rows(self) -> None:
        if self._file is None and not self._keep:
            return
        with self._lock:
            rows = self._engine.rows(self._read)
            if not len(rows):
                return
            first = round(rows["t"][0] / self._engine.period)
            if first > self._read:
                warn(
                    f"the log fell behind, and misses {first - self._read} rows.",
                    "Use a faster disk.",
                )
            if self._keep:
                self._kept.append(rows)
            if self._file:
                self._file.append(rows)
            self._read = first + len(rows)
            self._engine.mark_read(self._read)

    def close(self) -> None:
        self._take_rows()
        if self._file:
            self._file.close()
        self._tell()

    def discard_if_unused(self) -> None:
        """A log is never replaced, so an empty one would stand in the way of the next attempt."""
        with self._lock:
            if self._file and self._path and not self._armings:
                self._file.close()
                self._file = None
                for file in filter(Path.is_file, map(Path, (self._path, side_file(self._path)))):
                    file.unlink()

    def _tell(self) -> None:
        if self._file is None or self._path is None:
            return
        with self._lock:
            began = time.monotonic()
            try:
                save_beside(self._path, self._describe())
            except RstloopError as error:
                warn(error.problem, error.remedy)
            self._next_telling = began + _REST * (time.monotonic() - began)

    def run(self) -> Run:
        if not self._keep:
            raise InputError("the rows were not kept.", "Make the Loop with keep=True.")
        self._take_rows()
        return self._describe(np.concatenate(self._kept))

    def _describe(self, rows: np.ndarray | None = None) -> Run:
        engine = self._engine
        table = (self._kept[0] if rows is None else rows).view(np.recarray)
        armings, summary = list(self._armings), engine.summary()
        ended = armings[-1].ended if armings else _ENDED.get(engine.ending, "tripped")
        if armings and ended == "unknown":
            so_far = summary.samples - sum(arming.samples for arming in armings)
            armings[-1] = replace(armings[-1], samples=so_far)
        if tripped := [arming for arming in armings if arming.trip]:
            summary = replace(summary, trip=tripped[-1].trip, trip_axis=tripped[-1].trip_axis)
            ended = ended if ended == "unknown" else "tripped"
        sets = [(axis.sets.so_far, axis.sets.swap_times) for axis in engine.select()]
        return assemble(table, sets, engine.rig, (summary, self._started, ended), tuple(armings))
