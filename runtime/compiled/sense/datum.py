"""The user's zero, and the travel that counts from it. All of it is in counts.

Setting the position moves only this. The sets and the plan go on from the sensor's own zero.
"""

import math

import numpy as np

from rstloop.runtime.compiled.jit import Record, compiled, layout

DATUM = layout(
    zero=float,
    is_homed=np.bool_,
    is_doubted=np.bool_,  # as the run ends, the shaft may have turned unseen
    miscounts=int,  # ticks with one, since the zero was last given or doubted
    must_home=np.bool_,  # before it may move
    placed=int,  # the number of the last order that set the position
    travel=(float, 2),  # of the rig's [guards], which moves with the zero
)


@compiled
def travel_of(datum: Record, sensor: Record) -> tuple[float, float]:
    """Its ends, from the user's zero. The sensor's range does not move with that."""
    low = max(datum.travel[0], sensor.range[0] - datum.zero)
    return low, min(datum.travel[1], sensor.range[1] - datum.zero)


@compiled
def place_of(datum: Record, position: float) -> float:
    """From the user's zero; NaN while that is still to be found."""
    return math.nan if datum.must_home and not datum.is_homed else float(position - datum.zero)


@compiled
def place_pose(pose: Record, datum: Record, position: float, count_size: float) -> None:
    pose.x = place_of(datum, position) * count_size
    pose.zero = datum.zero + math.isnan(pose.x)
