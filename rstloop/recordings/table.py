"""What reading a file gives: named columns of numbers, and an account of what was left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rstloop.errors import InputError, suggest
from rstloop.files.log import SHARED, axes_in, is_own_log
from rstloop.recordings.names import plain

MAX_COLUMNS = 256


@dataclass
class Skipped:
    """Lines that are not rows: how many, and the first few with their numbers."""

    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, text: str) -> None:
        self.count += 1
        if len(self.first) < 10_000:
            self.first.append((line, text.strip()[:200]))

    def __str__(self) -> str:
        shown = ", ".join(f"line {line} ({text[:40]!r})" for line, text in sorted(self.first)[:3])
        return f"Skipped {shown}" + (f" and {self.count - 3} more." if self.count > 3 else ".")


@dataclass(frozen=True)
class Columns:
    """`columns["y"]` is a float64 array, with NaN for an empty cell or for text."""

    names: tuple[str, ...]  # "" where the file gives none
    units: tuple[str, ...]
    values: NDArray[np.float64]  # one row a sample
    lines: NDArray[np.int64]  # each row's line in the file, from 1
    skipped: Skipped
    inferred: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # where another reading would fit too, and how to settle it
    stamp_period: float | None = None  # the mean time between rows, by a terminal's time stamps
    stated_period: tuple[float, str] | None = None  # in seconds, and what in the file states it
    header_line: int = 0  # or 0 if there is none
    above: str = ""  # the last line before the rows, as it was written
    joins: tuple[int, ...] = ()  # the rows at which another sheet begins

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped and what was inferred, in sentences."""
        return (str(self.skipped), *self.inferred) if self.skipped.count else self.inferred

    @property
    def is_own_log(self) -> bool:
        return is_own_log(self.names)

    @property
    def axes(self) -> list[str]:
        """Those of our own log of a rig with axes."""
        return axes_in(self.names) if self.is_own_log else []

    @property
    def measures_speed(self) -> NDArray[np.bool_]:
        """For each row of one axis's log. With no such column, a y that is not the position is."""
        if "measures_speed" in self:
            return self["measures_speed"] > 0
        position = self["position" if "position" in self else "y"]
        differs = (np.abs(self["y"] - position) > 0) & np.isfinite(self["t"])
        return np.full(len(self["y"]), differs.any())

    def of_axis(self, axis: str | None) -> "Columns":
        """As the log of that axis alone would be. If there is only one, it needs no name."""
        axes = self.axes
        if axis is None and not axes:
            return self
        if axis is None and axes[1:]:
            raise InputError(f"has the axes {', '.join(axes)}.", f"Choose one: --axis {axes[0]}.")
        if (axis := axis or axes[0]) not in axes:
            raise InputError(f'has no axis "{axis:.40}".', suggest(axis, axes) if axes else "")
        kept = [i for i, n in enumerate(self.names) if n in SHARED or n.startswith(f"{axis}.")]
        names = tuple(self.names[i].removeprefix(f"{axis}.") for i in kept)
        units = tuple(self.units[i] for i in kept)
        return replace(self, names=names, units=units, values=self.values[:, kept])

    @property
    def under_headers(self) -> NDArray[np.intp]:
        """The rows that follow a repeat of the header."""
        named = _letters("".join(self.names))
        lines = [line for line, text in self.skipped.first if named and _letters(text) == named]
        rows = np.union1d(np.searchsorted(self.lines, lines), self.joins).astype(np.intp)
        return rows[(rows > 0) & (rows < len(self))]

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self.values[:, self.index(name)]

    def label(self, index: int) -> str:
        return f'"{self.names[index]:.40}"' if self.names[index] else f"column {index + 1}"

    def listing(self) -> str:
        numbered = [f"{i + 1} {name:.40}".strip() for i, name in enumerate(self.names[:20])]
        return f"The columns are: {', '.join(numbered)}."

    def index(self, column: str | int) -> int:
        """Where a column is, from its name or its number from 1."""
        wanted = str(column)
        found = matches(self.names, wanted)
        if not found and "!" in wanted:  # after the name of its sheet
            return self.index(wanted.rpartition("!")[2])
        if len(found) > 1:
            raise InputError(
                f'{len(found)} columns are named "{wanted:.40}".',
                f"Give its number. {self.listing()}",
            )
        if found:
            return found[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        hint = suggest(wanted, self.names)
        raise InputError(
            f'has no column "{wanted:.40}".',
            f"{hint} {self.listing()}" if hint.endswith("?") else self.listing(),
        )


def matches(names: Sequence[str], wanted: str) -> list[int]:
    """The columns that `wanted` names, in the strictest spelling that finds any."""
    for spell in (str, plain, _without_unit):
        if found := [i for i, name in enumerate(names) if name and spell(name) == spell(wanted)]:
            return found
    if wanted.isdecimal():
        return []
    return [i for i, name in enumerate(names) if plain(name).endswith(f".{plain(wanted)}")]


def too_large(limit: int) -> InputError:
    return InputError(
        f"unpacks to more than the limit of {limit >> 20} MiB.", "Save only the part that you need."
    )


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text))[:100]


def _without_unit(name: str) -> str:
    bare = plain(name).lstrip("#% ")
    return bare.replace("[", "(").partition("(")[0].strip().replace(" ", "_") or name
