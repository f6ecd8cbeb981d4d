"""Single pulses of u with no feedback, all in one arming, and what each did to the shaft."""

import math
from dataclasses import dataclass

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.identification.candidate import Candidate
from rstloop.design.identification.data import Data
from rstloop.design.identification.dynamics import Dynamics
from rstloop.design.identification.output_error import Fit
from rstloop.design.identification.search import first_order
from rstloop.files.log import Rows
from rstloop.runtime.loop import Loop
from rstloop.workbench.experiment import Bench, doublet
from rstloop.workbench.signals import peak_speed, sensor_noise, u_and_position

_TRAVEL_SHARE, _SPEED_SHARE = 0.5, 0.7
_PAUSE, _GLANCE = 0.03, 0.02  # seconds
_MOST_GLANCES = 20  # at a shaft that creeps
_MOST_PUSHES = 12
_LONGEST_FALL = 3.0  # seconds
_MOVED, _PLAIN = 3.5, 10.0  # steps of the sensor
_WIGGLES = (0.3, 0.6, 0.6, 0.6)  # shares of the drive's reach


@dataclass(frozen=True)
class Pulse:
    level: float
    width: float  # seconds
    swing: float  # how far the shaft went, in steps of the sensor's resolution
    usage: float  # the share of the allowed travel or speed that it took
    fit: Fit | None  # a lag from u to the speed, if the shaft moved

    @property
    def moved(self) -> bool:
        return self.fit is not None


class Pulser:
    """It begins by watching the shaft with u at 0, for no longer than it takes to see it fall."""

    def __init__(self, bench: Bench, loop: Loop) -> None:
        self._bench, self._loop, self.period = bench, loop, loop.rst.period
        self._pause = np.zeros(math.ceil(_PAUSE / self.period) + loop.rst.io_delay + 8)
        self._mirror, self._answered, self.slips = 1, 0, False
        self._reached: list[float] = []  # the farthest positions of the doublets
        seen = bench.idle(loop, max(_GLANCE, 10 * self.period)).position
        for glance in range(_MOST_GLANCES):
            seen = np.append(seen, bench.idle(loop, _GLANCE).position)
            scatter = sensor_noise(seen)  # of which whole counts are no part
            self.noise = scatter if scatter > 0.4 * bench.rig.count_size else 0.0
            self.resolution = max(bench.rig.count_size, 3 * self.noise)
            fallen = (seen[-1] - seen[0]) / self.resolution
            if abs(fallen) > _PLAIN or (glance >= 5 and abs(fallen) < 2):
                break
        self.falling = self.way_of(seen[-1] - seen[0])
        self._watched, self._home = len(seen), bench.position

    def way_of(self, distance: float) -> int:
        """Its sign, or 0 if the sensor does not show it plainly."""
        return int(np.sign(distance)) if abs(distance) > _PLAIN * self.resolution else 0

    def doublet(self, level: float, ticks: int) -> Pulse:
        """Every other one is mirrored, so that what friction leaves over does not add up."""
        bench, room = self._bench, self._bench.room
        self._mirror *= -1 if bench.is_two_way else 1
        rows = self._play(doublet(self._mirror * level, ticks))
        swing = float(np.ptp(rows.position)) / self.resolution
        self._reached += [rows.position.min(), rows.position.max()]
        self._answered += swing > _MOVED
        data = Data.of(*u_and_position(rows))
        fit = first_order(data, Candidate(integrating=True)) if swing > _MOVED else None
        return Pulse(level, ticks * self.period, swing, self._usage(rows, ticks, room), fit)

    @property
    def went_both_ways(self) -> bool:
        """Whether doublets that begin either way have moved the shaft."""
        return self._answered > 1

    @property
    def has_seen_motion(self) -> bool:
        return bool(np.ptp(self._loop.as_run().rows.position) > _PLAIN * self.resolution)

    def only_way(self) -> int:
        """The one side of its start to which doublets have taken the shaft; 0 if it is free."""
        return self._only_side(_PLAIN) * (self.went_both_ways and self._bench.is_two_way)

    def way_off_a_stop(self, last: Pulse) -> int:
        """The same, for sure. On a stop, a doublet that begins towards it shows the wrong sign.

        So one that has taken the shaft to one side only is played both ways again.
        """
        for _ in range(2):
            if way := self.only_way():
                return way
            if self._only_side(_MOVED):
                self.doublet(last.level, round(last.width / self.period))
        return self._only_side(_MOVED)

    def _only_side(self, least: float) -> int:
        down, up = self._home - min(self._reached), max(self._reached) - self._home
        is_one_sided = min(down, up) < 1.5 * self.resolution
        return (1 if up > down else -1) * bool(
            is_one_sided and max(down, up) > least * self.resolution
        )

    def feel_for_a_stop(self, way: int, like: Pulse) -> None:
        """A wheel that slips also drifts to one side, but pushes bring it back past its start."""
        assert like.fit
        level, ticks = (
            math.copysign(like.level, -way * like.fit.gain),
            round(like.width / self.period),
        )
        for _ in range(_MOST_PUSHES):
            before = self._bench.position
            self._play(np.full(ticks, level))
            self.slips = way * (self._home - self._bench.position) > _PLAIN * self.resolution
            if self.slips or way * (before - self._bench.position) < self.resolution:
                break

    def push(self, level: float, ticks: int, way: int) -> Pulse:
        """One pulse, and then time to come to rest. Its swing is negative if it went astray.

        Until the shaft turns back, friction and gravity are one steady load, so a lag fits that.
        """
        ahead, behind = self._bench.room_towards(way), self._bench.room_towards(-way)
        first = self._loop.summary.samples
        rows = self._play(np.full(ticks, level))
        if np.ptp(rows.position) > 2 * self.resolution:
            self._wait_for_rest()
            rows = self._loop.as_run().rows[first:].view(np.recarray)
        moved = way * (rows.position - rows.position[0]) / self.resolution
        # A load behind a belt rings about its stop, and so goes a little astray after any push.
        # An arm may swing far back past its start, but only after it has gone the right way.
        went_ahead = moved[: moved.argmin() + 1].max() > _MOVED
        is_astray = moved.min() < -2 * moved.max() and not went_ahead
        swing, fit = float(moved.min() if is_astray else moved.max()), None
        if swing > _MOVED:
            begun = int(np.argmax(rows.u_applied != 0))
            fit = _prompt_lag(
                rows[begun : max(int(moved.argmax()) + 2, begun + 8)].view(np.recarray)
            )
        back = -(moved.min() + _PLAIN) * self.resolution
        usage = max(self._usage(rows, ticks, ahead), self._share_of(behind, back))
        return Pulse(level, ticks * self.period, swing, usage, fit)

    def wiggle(self) -> Fit | None:
        """The lag of a falling shaft, from u up and down. None if it comes to rest too soon."""
        bench, ticks = self._bench, max(self._watched // 2, 4)
        start, room = bench.position, bench.room_towards(self.falling)
        for share in _WIGGLES:
            u = np.repeat([-self.falling, self.falling], ticks) * share * bench.reach
            last = bench.excite(self._loop, np.append(u, np.zeros(self._loop.rst.io_delay)))
            fit = _prompt_lag(self._loop.as_run().rows)
            has_landed = np.ptp(last.position[-ticks // 2 :]) < self.resolution
            if has_landed or np.nanstd(fit.data.y - fit.predicted) > np.std(fit.driven) / 2:
                break
            answer = np.ptp(fit.driven) / self.resolution
            if answer > 2 * _PLAIN or (answer > _MOVED and abs(bench.position - start) > room / 4):
                return fit
        self._wait_for_rest()
        self._home = bench.position
        return None

    def _play(self, u: Floats) -> Rows:
        return self._bench.excite(self._loop, np.concatenate([self._pause[:2], u, self._pause]))

    def _wait_for_rest(self) -> None:
        self._bench.wait_for_rest(self._loop, 2 * _GLANCE, self.resolution, _LONGEST_FALL)

    def _usage(self, rows: Rows, ticks: int, room: float) -> float:
        speed = peak_speed(rows.position, max(ticks // 4, 1), self.period, self.resolution)
        travel = self._share_of(room, np.abs(rows.position - rows.position[0]).max())
        return max(travel, speed / (_SPEED_SHARE * self._bench.rig.guards.speed_limit))

    def _share_of(self, room: float, distance: float) -> float:
        return float(distance / (_TRAVEL_SHARE * max(room, self.resolution)))


def _prompt_lag(rows: Rows) -> Fit:
    """With no delay: in so short a record, one could stand in for the gain's sign.

    All of its motion is in the lowest band, which `identify` distrusts, so the bands weigh alike.
    """
    data = Data.of(*u_and_position(rows))
    alike = np.ones(len(data.criterion.lowest))
    lags = np.geomspace(1, 4 * len(data), 16).tolist()
    starts = (Candidate(Dynamics((lag,)), integrating=True, pinned=True) for lag in lags)
    return max((Fit(data, start, alike) for start in starts), key=lambda fit: fit.percent)
