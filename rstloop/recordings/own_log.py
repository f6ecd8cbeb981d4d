"""What our own log and its side file tell a fit: the true input, and where each run begins."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.errors import warn
from rstloop.files.log import Log
from rstloop.files.plant_chain import units_behind
from rstloop.files.schema import IoDelay, convert
from rstloop.files.side_file import Arming, has_side_file, read_side_file, side_file
from rstloop.files.text import PathLike
from rstloop.files.toml import Raw
from rstloop.recordings.timebase import Indices
from rstloop.units import Measure, Units

_MOST_ROWS = 1_000_000  # more would cost a fit gigabytes, and tell it nothing new


@dataclass(frozen=True)
class OwnLog:
    """One axis's columns. The rows that show nothing of the motor have lost their time."""

    columns: Log
    path: PathLike
    controller: Raw  # empty if there is no side file
    armings: Indices  # the rows at which the loop was armed, since t does not show the pauses

    @classmethod
    def of(cls, log: Log, path: PathLike, axis: str | None, notes: list[str]) -> Self:
        log = _busiest_part(log.of_axis(axis), notes)
        side = read_side_file(path) if has_side_file(path) else {}
        own = ("axes", axis) if axis else ()
        told: list[Arming] = convert(side.get("arming", []), list[Arming], key="arming")
        armings = np.searchsorted(log["t"], [arming.t - 1e-7 for arming in told])
        homing = _table(side, "rig", *own, "homing")
        if "homing" in log and log["homing"].any() and (not homing or homing.get("to") == "stop"):
            notes.append("Left out the homing, in which the shaft may press against a stop.")
            log = replace(log, values=log.values.copy())
            log["t"][log["homing"] > 0] = np.nan
        return cls(log, path, _table(side, *own, "controller"), armings)

    def signals(self) -> tuple[Floats, Floats, Measure | None]:
        """With the command that the motor really had, so that `io_delay` stays out of the model."""
        log, controller = self.columns, self.controller
        kind: Measure | None = convert(controller.get("measure"), Measure | None, key="measure")
        if kind is None and "position" in log:
            kind = "position" if np.allclose(log["y"], log["position"], equal_nan=True) else "speed"
        io_delay: int = convert(controller.get("io_delay", 0), IoDelay, key="io_delay")
        u = np.append(np.zeros(io_delay), np.nan_to_num(log["u"]))[: len(log)]
        for start in self.armings[self.armings > 0]:
            u[start : start + io_delay] = 0
        # With no io_delay, a command takes effect just after the tick whose row has it.
        if "u_applied" in log and (io_delay or not controller):
            u = np.where(np.isfinite(log["u_applied"]), log["u_applied"], u)
        elif not controller:
            warn(
                f"{side_file(self.path)} is not beside the log, "
                "so any io_delay will be in the model's delay.",
                "Keep the two files together.",
            )
        return u, np.where(log["lost"] > 0, np.nan, log["y"]) if "lost" in log else log["y"], kind

    def starts(self, kind: Measure | None) -> Indices:
        """The rows after a pause, after rows with no time, and for a position at each new zero."""
        untimed = np.isnan(self.columns["t"])
        starts = np.union1d(self.armings, np.flatnonzero(untimed[:-1] > untimed[1:]) + 1)
        return starts if kind == "speed" else np.union1d(starts, _zero_moves(self.columns))


def units_of_log(path: PathLike, axis: str | None) -> Units:
    """Only the side file tells them."""
    rig = _table(read_side_file(path) if has_side_file(path) else {}, "rig")
    return units_behind(_table(rig, "axes", axis or "") or rig, Path())


def _table(table: object, *keys: str) -> Raw:
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _busiest_part(log: Log, notes: list[str]) -> Log:
    """Of a log of hours, the stretch in which u varies most."""
    length, u = _MOST_ROWS, log["u"]
    if len(u) <= length:
        return log
    starts = [*range(0, len(u) - length, length // 2), len(u) - length]
    start = max(starts, key=lambda at: np.var(np.nan_to_num(u[at : at + length])))
    part = slice(start, start + length)
    notes.append(
        f"Used the {length:,} rows from t = {log['t'][start]:g} s on, where u varies most."
    )
    return replace(log, values=log.values[part].copy(), lines=log.lines[part].copy())


def _zero_moves(log: Log) -> Indices:
    """The rows at which the position leaps with no motion, as homing makes it.

    In a speed loop, y shows that. In a position loop, uc leaps with y, where it would else lead.
    """
    if log.measures_speed.all() and "position" in log:
        moved, said = np.diff(log["position"]), log["y"][1:] * np.diff(log["t"])
        return np.flatnonzero(np.abs(moved - said) > 1e-6 + 1e-3 * np.abs(said)) + 1
    steps = np.diff([log["uc"], log["y"]])
    padded = np.pad(steps, ((0, 0), (1, 1)))
    of_uc, of_y = steps - np.median([padded[:, :-2], steps, padded[:, 2:]], axis=0)
    is_followed = np.abs(log["uc"] - log["y"])[1:] < np.abs(of_y) / 2
    return np.flatnonzero(is_followed & (of_uc * of_y > of_y**2 / 2)) + 1
