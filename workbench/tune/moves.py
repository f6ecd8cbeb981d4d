"""Planned moves on all the tuned axes at once, at the limits that they are to be offered."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rstloop.algebra.poly import Floats
from rstloop.motion_settings import MotionSettings
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.run import Run
from rstloop.workbench.experiment import Bench
from rstloop.workbench.tune.span import Span

_DWELL, _TAKING_HOLD = 0.15, 0.3  # seconds after each move, and before the first
_LONGEST_WAIT = 3.0  # seconds
_SHARE_OF_TRAVEL = 0.9
_LONGEST_CRUISE = 1.6  # seconds
_FREE_STROKE = 2.0  # of the distance in which a free shaft gets up to speed and stops again
_SHORTEST = 0.01  # of the stroke
SLOWEST_ONE_WAY = 0.35  # of the speed. Slower than that, a shaft that cannot brake only coasts.


@dataclass(frozen=True)
class Mover:
    """One axis. If it has a `span`, it keeps to that, and else to its travel."""

    rig: Rig
    rst: RST
    motion: MotionSettings
    span: Span | None

    @property
    def is_free(self) -> bool:
        return not (self.span or self.rig.has_travel)

    def seconds_for(self, change: float) -> float:
        speed, acceleration, jerk = self.motion.limits
        if self.rst.measure == "speed":
            return abs(change) / acceleration + acceleration / jerk
        peak = min(speed, math.sqrt(abs(change) * acceleration))
        return (abs(change) / peak if peak else 0.0) + peak / acceleration + acceleration / jerk

    def rest(self, home: float) -> float:
        """Where the moves begin and end: at home, less any play, or at the least speed."""
        home += math.copysign(self.rst.machine.backlash, sum(self._range(home)) / 2 - home)
        low, high = self._range(home) if self.rst.measure == "speed" else self.rig.travel
        return min(
            max(home * (self.rst.measure == "position"), low + self._inset), high - self._inset
        )

    @property
    def _inset(self) -> float:
        return QUANTUM * self.rig.count_size * (self.rst.measure == "position")

    def targets(self, home: float, dice: np.random.Generator, *, hardest: bool) -> Iterator[float]:
        """Without end. The `hardest` go from one end of the range to the other, and back."""
        low, high = self._range(home)
        if hardest:
            yield from (high, low)
        while True:
            place = dice.uniform(low, high)
            yield place
            step = (high - low) * _SHORTEST ** dice.random() * dice.choice([-1, 1])
            if self.rst.measure == "speed":  # so that it stays near where it is
                yield -place if low < 0 < high else low + high - place
            elif low < place + step < high:
                yield place + step

    def _range(self, home: float) -> tuple[float, float]:
        speed, acceleration, jerk = self.motion.limits
        if self.rst.measure == "speed":
            least, most = self.rig.limits
            if least < 0 < most:
                return -speed, speed
            way = math.copysign(speed, (least + most) * float(self.rst.S(1)))
            return min(way, SLOWEST_ONE_WAY * way), max(way, SLOWEST_ONE_WAY * way)
        stroke = speed * (speed / acceleration + acceleration / jerk)
        width, (low, high), spare = stroke + speed * _LONGEST_CRUISE, self.rig.travel, 0.0
        if self.span:
            low, high = self.span.low, self.span.high
        elif self.rig.has_travel:
            spare = (1 - _SHARE_OF_TRAVEL) / 2 * (high - low)
        else:
            width = max(_FREE_STROKE * stroke, min(math.tau * self.rig.per_radian, width))
        low = max(low + spare, min(home - width / 2, high - spare - width))
        return low, min(high - spare, low + width)


def make_moves(
    bench: Bench, movers: Mapping[str, Mover], name: str, seed: int, seconds: float
) -> Run:
    """Seed 0 is a trial: it has the hardest moves, and its rows begin with every axis settled.

    The last move goes back, so that an arm rests where it began when the output goes off.
    """
    planned = {axis: (mover.rst, mover.motion) for axis, mover in movers.items()}
    with bench.connected_in_motion(planned, name) as (loop, controls):
        bench.idle(loop, _TAKING_HOLD)
        homes = {axis: controls[axis].latest.position for axis in movers}
        if (own := movers[bench.rig.axis_name]).is_free and own.rst.measure == "position":
            homes[bench.rig.axis_name] = bench.start  # its trial may have gone many turns
        for axis, mover in movers.items():
            if mover.span:
                bound = mover.span.bound
                controls[axis].axis_state.confine(homes[axis] - bound, homes[axis] + bound)

        def move(targets: Mapping[str, float]) -> float:
            """It waits for a drive that is at its limit, and tells the time that it planned for."""
            needed = max(
                movers[x].seconds_for(to - controls[x].latest.uc) for x, to in targets.items()
            )
            for axis, target in targets.items():
                controls[axis].reference = target
            bench.idle(loop, needed + _DWELL)
            for _ in range(round(_LONGEST_WAIT / _DWELL)):
                if not any(is_saturated(x.recent(10).u, x.rig).any() for x in controls.values()):
                    break
                bench.idle(loop, _DWELL)
            return needed + _DWELL

        held, rests = loop.summary.samples, {x: mover.rest(homes[x]) for x, mover in movers.items()}
        move(rests)
        start, spent = held if seed else loop.summary.samples, 0.0
        streams = (
            mover.targets(homes[axis], np.random.default_rng([seed, number]), hardest=not seed)
            for number, (axis, mover) in enumerate(movers.items())
        )
        for number, targets in enumerate(zip(*streams, strict=True)):
            spent += move(dict(zip(movers, targets, strict=True)))
            if number and spent > seconds:
                break
        move(rests)
    return loop.whole_run(start - 1)


def is_saturated(u: Floats, rig: Rig) -> NDArray[np.bool_]:
    low, high = rig.limits
    return np.asarray((u <= low) | (u >= high))
