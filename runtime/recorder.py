"""Takes the rows out of the loop's ring as the run goes, into a log, into memory, or both."""

import threading
from datetime import UTC, datetime

import numpy as np

from rstloop.errors import InputError, RstloopError, warn
from rstloop.files import LogFile, PathLike
from rstloop.runtime import log
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.engine import NEVER, Engine
from rstloop.runtime.run import COLUMNS, Run

_ENDED = {Ending.RUNNING: "unknown", Ending.FINISHED: "finished", Ending.STOPPED: "stopped"}


class Recorder:
    """A disk that is slow or full costs rows of the log, and never a sample of the loop."""

    def __init__(self, engine: Engine, path: PathLike | None, keep: bool) -> None:
        if path is not None:
            log.refuse_existing(path)
        self._engine, self._path, self._keep = engine, path, keep
        self._file: LogFile | None = None
        self._kept = [np.empty(0, COLUMNS)]
        self._read = 0
        self._started = ""
        self._lock = threading.Lock()

    def open(self) -> None:
        self._started = datetime.now(UTC).astimezone().isoformat(timespec="seconds")
        if self._path is not None:
            self._file = log.open_log(self._path)
            log.write_side_file(self._path, self._describe())
        elif not self._keep:
            self._engine.mark_read(NEVER)

    def drain(self) -> None:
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
                log.append_rows(self._file, rows)
            self._read = first + len(rows)
            self._engine.mark_read(self._read)

    def close(self) -> None:
        self.drain()
        if self._file and self._path is not None:
            self._file.close()
            try:
                log.write_side_file(self._path, self._describe())
            except RstloopError as error:
                warn(error.problem, error.remedy)

    def run(self) -> Run:
        if not self._keep:
            raise InputError("the rows were not kept.", "Make the Loop with keep=True.")
        self.drain()
        return self._describe(np.concatenate(self._kept))

    def _describe(self, rows: np.ndarray | None = None) -> Run:
        engine = self._engine
        table = (self._kept[0] if rows is None else rows).view(np.recarray)
        ended = _ENDED.get(engine.ending, "tripped")
        first, *swaps = engine.sets
        return Run(table, first, engine.rig, engine.summary(), self._started, ended, tuple(swaps))
