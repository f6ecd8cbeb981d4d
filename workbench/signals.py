"""What an experiment reads from its rows."""

import math

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.files.log import Rows
from rstloop.rst import RST


def sensor_noise(position: Floats) -> float:
    """Its standard deviation, from third differences, which are blind to a shaft that falls."""
    return float(np.std(np.diff(position, 3)) / math.sqrt(20))


def mean_speed(rows: Rows) -> float:
    return float((rows.position[-1] - rows.position[0]) / (rows.t[-1] - rows.t[0]))


def peak_speed(position: Floats, ticks: int, period: float, resolution: float) -> float:
    """The highest mean over that many ticks, less what the sensor's resolution can add."""
    step = np.abs(position[ticks:] - position[:-ticks]).max()
    return float(max(step - resolution, 0) / (ticks * period))


def by_sensor(rows: Rows, rst: RST) -> list[Rows]:
    """The rows once for each sensor, with that sensor's `position`. `rst` is the set that ran."""
    if "y2" not in (rows.dtype.names or ()):
        return [rows]
    second = rows.copy()
    second.position = np.cumsum(rows.y2) * rst.period if rst.measure == "speed" else rows.y2
    return [rows, second]


def u_and_position(rows: Rows) -> tuple[Floats, Floats]:
    """As a fit takes them: what the drive applied, and NaN for a sample that was lost."""
    return np.array(rows["u_applied"]), np.where(rows["lost"], np.nan, rows["position"])
