"""The TOML file beside a log, which says what ran and how it ended."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rstloop.files.log import Rows
from rstloop.files.schema import Table, convert
from rstloop.files.text import PathLike
from rstloop.files.toml import Raw, read_toml, write_toml
from rstloop.limits import MAX_SIDE_FILE_BYTES


@dataclass(frozen=True)
class Summary:
    samples: int
    late: int
    lost: int
    bad_frames: int  # discarded at either end
    miscounts: int  # ticks in which the encoder made an impossible transition
    trip: str | None
    latency_us: dict[str, int]  # p50, p99 and max, from a sample to its command's arrival
    latency_histogram: dict[int, int] = field(repr=False)  # commands, by µs to two digits
    trip_axis: str | None = None  # the one that tripped, on a rig with axes

    @classmethod
    def of(cls, samples: int, trip: str | None, per_us: Any, **counts: Any) -> Summary:
        """`per_us[n]` is how many commands took n µs."""
        taken = np.flatnonzero(per_us)
        below = np.cumsum(per_us[taken])
        latency = {
            name: int(taken[np.searchsorted(below, share * below[-1])]) if len(taken) else 0
            for name, share in (("p50", 0.5), ("p99", 0.99), ("max", 1))
        }
        histogram: dict[int, int] = {}
        for us, count in zip(taken.tolist(), per_us[taken].tolist(), strict=True):
            rounded = round(us, 2 - len(str(us)))
            histogram[rounded] = histogram.get(rounded, 0) + count
        return cls(samples, trip=trip, latency_us=latency, latency_histogram=histogram, **counts)

    def to_json(self) -> dict[str, Any]:
        left_out = ("latency_histogram",) if self.trip_axis else ("latency_histogram", "trip_axis")
        return {key: value for key, value in asdict(self).items() if key not in left_out}


@dataclass(frozen=True)
class Arming:
    """One stretch of a run with the output on. The log's time stands still between two."""

    t: float  # of its first row
    samples: int
    ended: str
    trip: str | None = None
    pause: float = 0.0  # seconds by the wall clock, since the arming before it ended
    trip_axis: str | None = None


class _Outline(Table, frozen=True, kw_only=True, forbid_unknown_fields=False):
    """What `[run]` has besides the fields of `Summary`, or in another form."""

    started: str
    ended: str
    latency_histogram: list[tuple[int, int]]


class Sets(Table, frozen=True, kw_only=True, forbid_unknown_fields=False):
    """What ran on one axis."""

    controller: Raw | None = None  # as in a controller file, with a `name` too
    swap: tuple[Raw, ...] = ()
    swap_times: tuple[float, ...] = ()  # when each began; an older log has none


class SideFile(Sets, frozen=True, kw_only=True, forbid_unknown_fields=False):
    """An unknown key is passed over, except in a set or the rig, where it would change what ran."""

    run: Raw
    arming: tuple[Arming, ...] = ()
    axes: dict[str, Sets] | None = None  # in place of `controller` and `swap`
    rig: Raw

    def outcome(self, rows: Rows) -> tuple[Summary, str, str]:
        """The summary, when the run started, and how it ended."""
        told: _Outline = convert(self.run, _Outline, key="run")
        table = {"trip": None, **self.run, "latency_histogram": dict(told.latency_histogram)}
        summary: Summary = convert(table, Summary, key="run")
        # The side file of a run that was killed has the counts of its start.
        seen = {"samples": len(rows), "late": rows["late"].sum(), "lost": rows["lost"].sum()}
        counts: Raw = {key: max(self.run[key], int(count)) for key, count in seen.items()}
        return replace(summary, **counts), told.started, told.ended


def side_file(log: PathLike) -> Path:
    return Path(f"{os.fspath(log)}.toml")


def has_side_file(log: PathLike) -> bool:
    return os.path.isfile(side_file(log))  # noqa: PTH113, which never raises


def read_side_file(log: PathLike) -> Raw:
    return read_toml(side_file(log), MAX_SIDE_FILE_BYTES)


def write_side_file(
    log: PathLike,
    outcome: tuple[Summary, str, str],
    armings: Sequence[Arming],
    sets: Raw,
    rig: Raw,
) -> None:
    if not Path(log).is_file():  # a pipe or a terminal has nothing beside it
        return
    summary, started, ended = outcome
    histogram = {"latency_histogram": list(summary.latency_histogram.items())}
    table = {
        "run": {"started": started, "ended": ended, **summary.to_json(), **histogram},
        "arming": list(map(asdict, armings)) if armings[1:] or any(a.t for a in armings) else None,
        **sets,
        "rig": rig,
    }
    write_toml(side_file(log), table, f"What ran in {Path(log).name}, and how it ended.")
