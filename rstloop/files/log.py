"""Our log: plain CSV, with a TOML file beside it that says what ran and how it ended.

Columns and keys may be added without a new format, so a reader takes fewer and more than it knows.
In the log of a rig with axes, each axis has its columns under its name, as in `left.uc`.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rstloop.errors import InputError, located, suggest, warn
from rstloop.files.columns import Columns
from rstloop.files.delimited import read_delimited
from rstloop.files.text import PathLike, cannot_write, open_text, read_start

Rows: TypeAlias = np.recarray[Any, Any]

SIGNALS = ("t", "uc", "y", "u")  # every log starts with these, and is known by them
# The other columns, each with what it holds in a log that lacks it. NaN means "not known".
OPTIONAL = {"position": np.nan, "u_applied": np.nan, "late": False, "lost": False, "nudge": 0.0}
COLUMNS = np.dtype([(name, type(OPTIONAL.get(name, 0.0))) for name in (*SIGNALS, *OPTIONAL)])
FLAGS = tuple(name for name, absent in OPTIONAL.items() if absent is False)
OF_PATHS = ("tool", "path_line")
SHARED = ("t", *FLAGS, *OF_PATHS)  # by all the axes
DEVICE_COLUMNS = ("t", "y", "u", "position")  # of a simulated device's log of the truth

_ROWS_AT_ONCE = 2000  # so that formatting never holds the GIL, or much memory, for long


def columns_with(*extra: str) -> np.dtype[np.void]:
    """Those of one axis, in a run that has an `excitation`, say."""
    return np.dtype([*COLUMNS.descr, *((name, float) for name in extra)])


def is_own_log(names: Sequence[str]) -> bool:
    """By its first columns, which may have the name of an axis."""
    first = list(names[: len(SIGNALS)])
    return first == [column(next(iter(axes_in(first)), None), name) for name in SIGNALS]


def axes_in(names: Sequence[str]) -> list[str]:
    """The axes whose log has these columns; none if it is of a rig without any."""
    if "uc" in names or "t" not in names:
        return []
    axes = [name.removesuffix(".uc") for name in names if name.endswith(".uc")]
    return [a for a in dict.fromkeys(axes) if all(column(a, name) in names for name in SIGNALS)]


def column(axis: str | None, name: str) -> str:
    return name if not axis or name in SHARED else f"{axis}.{name}"


def joined(axes: Mapping[str, Any]) -> Any:
    """The rows of several axes side by side: `t`, each one's own columns, and the flags."""
    first = next(iter(axes.values()))
    columns = {"t": first["t"]}
    for axis, rows in axes.items():
        columns |= {f"{axis}.{n}": rows[n] for n in rows.dtype.names if n not in SHARED}
    for rows in axes.values():
        columns |= {name: rows[name] for name in OF_PATHS if name in rows.dtype.names}
    return _table(columns | {name: first[name] for name in FLAGS})


def rows_of(axis: str, rows: Any) -> Rows:
    """One axis's part of joined rows, as its log alone would be."""
    own = [
        name.removeprefix(f"{axis}.") for name in rows.dtype.names if name.startswith(f"{axis}.")
    ]
    own += [name for name in OF_PATHS if name in rows.dtype.names]
    return _table({name: rows[column(axis, name)] for name in (*SIGNALS, *OPTIONAL, *own)})


def while_homing(rows: Any) -> NDArray[np.bool_]:
    """For each row, whether an axis was homing, or its reference waited for one that was."""
    return _in_any_axis(rows, "homing")


def while_uncaught(rows: Any) -> NDArray[np.bool_]:
    """For each row, whether an axis waited for its pendulum, with its output off."""
    return _in_any_axis(rows, "uncaught")


def while_catching(rows: Any) -> NDArray[np.bool_]:
    return _in_any_axis(rows, "catching")


def unready(rows: Any) -> str:
    """What had yet to happen at the last row, before the reference could be followed."""
    if while_uncaught(rows[-1:]).any():
        return "the pendulum was caught"
    return "homing was over" if while_homing(rows[-1:]).any() else ""


def _in_any_axis(rows: Any, flag: str) -> NDArray[np.bool_]:
    names = [name for name in rows.dtype.names if name.rpartition(".")[2] == flag]
    return np.asarray(np.any([np.zeros(len(rows)), *(rows[name] > 0 for name in names)], axis=0))


def while_on_a_path(rows: Any) -> NDArray[np.bool_]:
    has_paths = "path_line" in rows.dtype.names
    return np.asarray(rows["path_line"] > 0) if has_paths else np.zeros(len(rows), bool)


def _table(columns: Mapping[str, Any]) -> Rows:
    rows = np.recarray(len(columns["t"]), [(name, x.dtype) for name, x in columns.items()])
    for name, values in columns.items():
        rows[name] = values
    return rows


class Log(Columns):
    """The columns of a log, as they stand in its file."""

    @property
    def axes(self) -> list[str]:
        return axes_in(self.names)

    @property
    def measures_speed(self) -> NDArray[np.bool_]:
        """For each row of one axis's log. With no such column, a y that is not the position is."""
        if "measures_speed" in self:
            return self["measures_speed"] > 0
        position = self["position" if "position" in self else "y"]
        differs = (np.abs(self["y"] - position) > 0) & np.isfinite(self["t"])
        return np.full(len(self), differs.any())

    def of_axis(self, axis: str | None) -> Log:
        """As the log of that axis alone would be. If there is only one, it needs no name."""
        axes = self.axes
        if not axis and not axes:
            return self
        if not axis and axes[1:]:
            raise InputError(f"has the axes {', '.join(axes)}.", f"Choose one: --axis {axes[0]}.")
        if (axis := axis or axes[0]) not in axes:
            raise InputError(f'has no axis "{axis:.40}".', suggest(axis, axes) if axes else "")
        kept = [i for i, n in enumerate(self.names) if n in SHARED or n.startswith(f"{axis}.")]
        names = tuple(self.names[i].removeprefix(f"{axis}.") for i in kept)
        units = tuple(self.units[i] for i in kept)
        return replace(self, names=names, units=units, values=self.values[:, kept])

    def rows(self) -> Rows:
        """`COLUMNS` for each axis, and after them any other column with a plain name of its own."""
        names, axes = self.names, self.axes
        known = {column(a, name): name for a in axes or [""] for name in (*SIGNALS, *OPTIONAL)}
        for name, signal in known.items():
            if signal in SIGNALS and name not in names:
                raise InputError(f"is not the log of a run: it has no column {name}.")
            if names.count(name) > 1:
                raise InputError(f'has two columns named "{name}".', "Remove one, or rename it.")
        if self.ambiguity:
            raise self.ambiguity
        for line, text in self.skipped.items():  # row k is tick k, so none may go missing
            if len(self) and self.header_line < line < self.lines[-1] and re.search(r"\d", text):
                raise InputError(f"{self.quoted(line)} is not like the other rows.", "Mend it.")
        plain = [
            n for n in names if re.fullmatch(r"[^\W\d](?:[\w-]*\.)*\w*", n) and names.count(n) == 1
        ]
        types = {name: COLUMNS[signal] for name, signal in known.items()}
        order = plain if axes else []  # as it was written
        columns = dict.fromkeys([*order, *known, *plain])
        rows = np.recarray(len(self), [(name, types.get(name, float)) for name in columns])
        for name in columns:
            values = self[name] if name in names else OPTIONAL[known[name]]
            rows[name] = np.greater(values, 0) if name in FLAGS else values
        return rows


def is_log(path: PathLike) -> bool:
    """Whether a file begins with our header. A pipe can be read only once, so it does not."""
    header = read_start(path).partition("\n")[0] if os.path.isfile(path) else ""  # noqa: PTH113
    return is_own_log(re.split("[,;\t]", header.replace('"', "")))


def read_log(path: PathLike) -> Log:
    """Of any length, also if it was cut off, or if a spreadsheet has saved it again."""
    with located(path), open_text(path) as text:
        return Log(**vars(read_delimited(text, lambda name: name.strip() in SIGNALS)))


class LogFile(contextlib.AbstractContextManager["LogFile"]):
    """A new CSV file that grows by whole lines. A log is a measurement, so it is never overwritten.

    If the disk fills, that is reported once, and the file keeps the lines that it has.
    """

    def __init__(self, path: PathLike, columns: Iterable[str]) -> None:
        refuse_existing(path)
        self.failure: InputError | None = None
        self._path, self._size = path, 0
        try:
            self._file = Path(path).open("ab" if Path(path).exists() else "xb", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise cannot_write(path, error) from None
        self._write(",".join(columns) + "\n")

    def append(self, rows: Any) -> None:
        """Add the rows of a structured array, or of a list of tuples or lists."""
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[start : start + _ROWS_AT_ONCE]
            part = part.tolist() if isinstance(part, np.ndarray) else part
            line = ",".join("%d" if type(cell) is bool else "%r" for cell in part[0]) + "\n"
            self._write("".join([line % tuple(row) for row in part]))

    def _write(self, lines: str) -> None:
        data, done = lines.encode(), 0
        try:
            while done < len(data) and not self.failure:
                done += self._file.write(data[done:])
            self._size += done
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size + data.rfind(b"\n", 0, done) + 1)
            self.failure = cannot_write(self._path, error)
            warn(f"{self.failure.problem} The log ends here, and the run goes on.", "Make room.")

    def close(self) -> None:
        with contextlib.suppress(OSError), self._file:
            os.fsync(self._file.fileno())

    def __exit__(self, *_exception: object) -> None:
        self.close()


def refuse_existing(*paths: PathLike) -> None:
    for path in filter(os.path.isfile, paths):  # Path.is_file raises on a name that is too long
        raise InputError(
            f"{path}: exists already, and a log is never overwritten.",
            "Choose another name, or move that file away.",
        )
