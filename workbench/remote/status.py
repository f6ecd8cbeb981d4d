"""What a run tells of itself."""

import math
from pathlib import Path
from typing import Any

from rstloop.runtime.controls import Controls
from rstloop.runtime.loop import Loop
from rstloop.workbench.remote.updates import SILENCE

_BEATS = 3  # periods within which a sample is due, however slow the loop


def status_of(loop: Loop) -> dict[str, Any]:
    running, trip, summary = loop.running, loop.trip, loop.summary
    axes = {name: _of_axis(axis, summary.samples) for name, axis in loop.by_axis.items()}
    first = next(iter(loop.by_axis.values())).rst  # its timing is that of all
    is_recent = loop.seconds_since_a_sample <= max(SILENCE, _BEATS * first.period)
    return {
        "running": running,
        "is_sampling": running and summary.samples > 0 and is_recent,
        **({} if len(axes) > 1 else next(iter(axes.values()))),
        **({"axes": axes} if loop.axes else {}),
        **({"axis": loop.rig.axis_name} if loop.rig.axis_name else {}),
        "swapping": loop.swapping,
        "pace": loop.pace,
        "period": first.period,
        "io_delay": first.io_delay,
        "folder": str(Path.cwd()),
        **summary.to_json(),
        "trip_message": trip and str(trip),
    }


def _of_axis(axis: Controls, samples: int) -> dict[str, Any]:
    rst, rig = axis.rst, axis.rig
    told: dict[str, Any] = {
        "controller": str(Path(rst.name).absolute()),
        "swapping": axis.swapping,
        "measure": rst.measure,
        "unit": rig.units.base,
        "u_limits": rig.limits,
        "latest": None,
        "travel": [end if math.isfinite(end) else None for end in axis.axis_state.travel],
    }
    if samples:
        row = axis.recent(1)[-1]
        told["latest"] = dict(zip(row.dtype.names, row.tolist(), strict=True))
    if rig.second_sensor:
        told["unit2"] = rig.second_sensor.units.base
    if rig.motion:
        told |= {"is_there": axis.is_there, "is_homing": axis.is_homing, "is_homed": axis.is_homed}
    if rig.follows:
        told["follows"] = rig.follows
    if move := axis.move_status:
        told["move"] = move
    return told
