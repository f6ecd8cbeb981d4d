"""The signals of a run, from a whole `Run` or from a log that has lost its side file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rstloop.algebra.poly import Floats
from rstloop.files.log import FLAGS, SIGNALS
from rstloop.recordings.table import Columns

if TYPE_CHECKING:  # the runtime brings numba, which a page about a controller need not wait for
    from rstloop.runtime.run import Run


@dataclass(frozen=True)
class Traces:
    t: Floats
    uc: Floats
    y: Floats
    u: Floats
    events: dict[str, NDArray[np.bool_]]  # those of "saturated", "late" and "lost" that are known
    predicted: tuple[Floats, Floats] | None = None  # y and u
    limits: tuple[float, ...] = ()
    unit: str = ""
    target: Floats | None = None  # with [motion], where uc is the plan
    axis: str = ""

    @classmethod
    def of_run(cls, run: Run) -> Traces:
        low, high = run.rig.limits
        near = 1e-9 * (high - low)
        events = {"saturated": (run.u <= low + near) | (run.u >= high - near)}
        events |= {name: np.asarray(run.rows[name]) for name in FLAGS}
        unit = {"position": "rad", "speed": "rad/s"}[run.rst.measure] * bool(run.rig.counts_per_rev)
        target = run.target if "target" in (run.rows.dtype.names or ()) else None
        signals = run.t, run.uc, run.y, run.u
        return cls(
            *signals, events, run.predicted(), (low, high), unit, target, run.rig.axis_name or ""
        )

    @classmethod
    def of_each_axis(cls, run: Run) -> list[Traces]:
        return [cls.of_run(axis) for axis in run.axes.values() or [run]]

    @classmethod
    def of_columns(cls, columns: Columns) -> Traces:
        timed = np.isfinite(columns["t"])
        t, uc, y, u = (columns[name][timed] for name in SIGNALS)
        events = {name: columns[name][timed] > 0 for name in FLAGS if name in columns}
        target = columns["target"][timed] if "target" in columns else None
        return cls(t, uc, y, u, events, target=target)
