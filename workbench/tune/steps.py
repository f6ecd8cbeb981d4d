"""The steps of a trial, and what the shaft made of each. All is judged by its position."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.signal import detrend, lfilter

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.check import Check
from rstloop.files.log import Rows
from rstloop.step_response import StepResponse
from rstloop.workbench.experiment import Bench
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.span import Span

_RESOLVED = 60  # counts in a step
_LARGE = math.pi / 6  # rad each way, so that one step is of 60°
_HOLD = 14.0, (0.25, 2.5)  # over the crossover, and the least and the most seconds
_TAIL = 2.0  # times as long for a position, whose large steps creep in after u has saturated
_FEWEST_TICKS = 30
_CRUISE = 0.35  # of the top speed
_COUNT_SHARE = 0.02  # of a step in speed: what one count may amount to, once it is smoothed


@dataclass(frozen=True)
class Steps:
    """Both ways, small and large; and for a speed, down as well as up."""

    levels: tuple[float, ...]  # the first is where they start from
    hold: int  # ticks of each
    checked: Check
    motor: MotorModel
    is_bounded: bool  # by a travel, or by what stands in for one

    @staticmethod
    def within(span: Span, bench: Bench, checked: Check, motor: MotorModel) -> Steps:
        assert checked.steps and checked.loop.period
        pace, limit = checked.margins.crossover_rad_s, bench.rig.guards.speed_limit
        top, half = motor.top_speed(bench.reach), span.width / 2
        hold = float(np.clip(max(_HOLD[0] / pace, 1.5 * checked.steps.settling_time_s), *_HOLD[1]))
        if _is_speed(checked):
            speed = min(_CRUISE * top, 0.4 * limit, half / (1.5 * hold))
            hold += 2 * speed / top * motor.time_constant  # for which u may be at its limit
            speed = math.copysign(speed, bench.reach * motor.linear.gain)
            shares = (0, 1, 0.5, -1, -0.5, 0) if bench.is_two_way else (0, 1, 1.5, 1, 0.5)
            levels = speed * np.array(shares)
        else:
            hold = min(_TAIL * hold, _HOLD[1][1])
            most = min(half, 0.2 * limit / pace, 0.25 * top * hold)
            small = min(max(checked.largest_step, _RESOLVED * motor.resolution) / 2, most)
            large = max(2 * small, _LARGE * bench.rig.per_radian)
            large = min(large, half, 0.2 * limit / pace, top * _HOLD[1][1] / 4)
            hold += 2 * large / top
            centre = span.low + half if math.isfinite(half) else bench.position
            levels = centre + np.array([0, small, -small, large, -large, 0])
        ticks = max(round(hold / checked.loop.period), _FEWEST_TICKS)
        return Steps(tuple(levels.tolist()), ticks, checked, motor, math.isfinite(half))

    def slower_by(self, seconds: float) -> Steps:
        ticks = self.hold + round(seconds / self._period)
        if _is_speed(self.checked) and self.is_bounded:
            levels = tuple(level * self.hold / ticks for level in self.levels)
            return replace(self, levels=levels, hold=ticks)
        return replace(self, hold=ticks)

    @property
    def reference(self) -> Floats:
        return np.repeat(self.levels[1:], self.hold)

    @property
    def _period(self) -> float:
        assert self.checked.loop.period
        return self.checked.loop.period

    @property
    def _sizes(self) -> Floats:
        return np.diff(self.levels)

    def output(self, rows: Rows) -> tuple[Floats, float]:
        """The position or the speed, with a row for each step; and the sensor's step in that."""
        count = self.motor.resolution
        if not _is_speed(self.checked):
            return rows.position.reshape(-1, self.hold), count
        wanted = count / (_COUNT_SHARE * np.abs(self._sizes).min() * self._period)
        window = min(math.ceil(wanted), self.hold // 8 + 1)
        before = np.append(np.full(window, rows.position[0]), rows.position[:-window])
        seconds = window * self._period
        return ((rows.position - before) / seconds).reshape(
            -1, self.hold
        ), count / seconds + self.creep

    @property
    def creep(self) -> float:
        """The error in speed that friction causes, if the rig's limits leave no larger steps."""
        assert self.checked.steps
        machine = self.motor.machine
        error = (machine.stiction + machine.coulomb_friction) * abs(self.checked.steps.load_peak)
        is_swamped = _is_speed(self.checked) and np.abs(self._sizes).min() < error
        return error * bool(is_swamped and self.is_bounded)

    def overshoot(self, rows: Rows, band: float) -> float:
        """The most that the shaft surely went past a level and its `band`, as a share of a step."""
        output, count = self.output(rows)
        return self._overshoot(output, count + band)

    def exact_overshoot(self, rows: Rows, band: float) -> float:
        """The same of a simulated shaft, beyond the ripple that it ends each step with."""
        if not _is_speed(self.checked):
            return self.overshoot(rows, band)
        moves = np.diff(rows.position, prepend=rows.position[0])
        speed = moves.reshape(-1, self.hold) / self._period
        return self._overshoot(speed, np.ptp(speed[:, -self.hold // 4 :], axis=1) / 2 + self.creep)

    def _overshoot(self, output: Floats, allowed: Floats | float) -> float:
        t = np.arange(self.hold, dtype=float) * self._period
        steps = map(partial(StepResponse, t), output, self.levels, self.levels[1:])
        shares = np.array([step.overshoot_percent() for step in steps]) / 100
        return float((shares - allowed / np.abs(self._sizes)).max(initial=0))

    def miss(self, rows: Rows, band: float) -> float:
        """The most that it surely ended a step away from the level, beyond `band`, as a share."""
        output, count = self.output(rows)
        error = (output - np.array(self.levels[1:])[:, None])[:, -self.hold // 5 :]
        off = np.abs(error.mean(axis=1)) if _is_speed(self.checked) else np.abs(error).max(axis=1)
        off -= 1.5 * count + band
        return float((off / np.abs(self._sizes))[~self._ends_coasting(rows)].max(initial=0))

    def _ends_coasting(self, rows: Rows) -> NDArray[np.bool_]:
        """For each step: a drive that cannot brake is still off, so no other loop does better."""
        assert self.checked.rig
        is_off = rows.u.reshape(-1, self.hold)[:, self.hold // 2 :] == 0
        return np.asarray((is_off.mean(axis=1) > 0.5) & (0 in self.checked.rig.limits))

    def mismatch(self, rows: Rows, predicted: Rows) -> float:
        """How far the motion was from its prediction, as a share of the steps."""
        (measured, count), (expected, _) = self.output(rows), self.output(predicted)
        error = math.sqrt(np.mean((measured - expected) ** 2))
        return error / max(float(np.std(expected)), 6 * count)

    def wobble(self, rows: Rows, limits: tuple[float, float]) -> float:
        """From peak to peak, the steady speed's ripple that the swings of u make in the model."""
        if not _is_speed(self.checked):
            return 0.0
        plant = self.motor.linear.plant.measuring("speed").sampled(self._period)
        speed = lfilter(np.asarray(plant.b), np.asarray(plant.a), rows.u).reshape(-1, self.hold)
        u = rows.u.reshape(-1, self.hold)
        is_steady = ((u > limits[0]) & (u < limits[1])).all(axis=1) & np.not_equal(
            self.levels[1:], 0
        )
        ripples = np.ptp(detrend(speed[:, -self.hold // 4 :]), axis=1)
        return float(ripples[is_steady].max(initial=0))

    def swing(self, rows: Rows) -> float:
        """The rms of u about its mean, late in each step."""
        return float(np.std(rows.u.reshape(-1, self.hold)[:, -self.hold // 3 :], axis=1).mean())


def _is_speed(checked: Check) -> bool:
    return checked.loop.model.measure == "speed"
