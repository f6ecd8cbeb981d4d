"""The trial of a new controller on the motor: steps both ways, and then its margin, measured."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from rstloop.design.analysis.check import Check
from rstloop.errors import Tripped
from rstloop.files.log import Rows
from rstloop.log_analysis.traces import Traces
from rstloop.machine import Machine
from rstloop.rst import RST
from rstloop.runtime.loop import Loop
from rstloop.runtime.run import Run
from rstloop.workbench.experiment import Bench
from rstloop.workbench.measure.margin import MeasuredMargin, measure_margin
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.probing import Probe
from rstloop.workbench.tune.rehearsal import MOST_OVERSHOOT, rehearse
from rstloop.workbench.tune.span import Span, ramp
from rstloop.workbench.tune.steps import Steps

_MOST_MISMATCH = 0.25  # of the size of the predicted response
_WOBBLE = 0.004  # of the top speed
_MOST_MISS = 0.03  # of a step
LEAST_MARGIN = 0.4  # below this a measured margin is no longer the designed one
_MOST_BENEFIT = 0.08  # of the doubt: a poor measurement must not excuse a poor margin
_CRUISE, _CREEP = 0.35, 0.2  # of the top speed: while measuring, and on the way to a position
_STUCK = 0.1  # seconds
_REST, _DITHER = 2.0, 2.5  # seconds for which a position is held; counts that are no hunting


class Cure(Enum):
    GENTLER_FEEDBACK = auto()
    SLOWER_COMMAND = auto()
    WIDER_BAND = auto()


class Objection(NamedTuple):
    text: str
    cure: Cure = Cure.GENTLER_FEEDBACK
    size: float = 0.0  # how far a hunting shaft strayed, or how many times less ripple it takes
    lack: float = 0.0  # of modulus margin


@dataclass(frozen=True, eq=False)
class Verification:
    run: Run
    objection: Objection | None
    overshoot: float = math.nan  # as a share of a step
    margin: MeasuredMargin | None = None
    creeps: bool = False  # the steps were no larger than the errors that friction causes
    span: Span | None = None
    wander: float = 0.0  # how far the shaft still moved in its hold band, long after a step


@dataclass(frozen=True, eq=False)
class Verifier:
    bench: Bench
    found: Probe
    motor: MotorModel
    checked: Check
    command_lag: float  # seconds that were added to the command's response

    def span(self, home: float) -> Span:
        stroke = self.motor.top_speed(self.bench.reach) * self.motor.time_constant
        return Span.about(self.bench, home, self.found, stroke)

    def steps(self, home: float) -> Steps:
        steps = Steps.within(self.span(home), self.bench, self.checked, self.motor)
        return steps.slower_by(5 * self.command_lag)

    def run(self, rst: RST, name: str) -> Verification:
        """All in one arming, which ends with the shaft back where it began, unless it is free."""
        bench, margin, wander = self.bench, None, 0.0
        try:
            with bench.connected(rst, name) as loop:
                home = float(bench.idle(loop, 0).position[0])
                steps, span = self.steps(home), self.span(home)
                bench.confine(loop, home, span.bound)
                self._go_to(loop, span.middle if self.found.way else home, steps)
                rows = bench.follow(loop, steps.reference)
                objection = _of_motion(steps, rows, rst) or self._of_prediction(steps, rows, rst)
                if not objection and rst.measure == "position":
                    rest = bench.idle(loop, _REST)
                    objection, wander = self._of_rest(rest, rst), self._wander(rest, rst)
                if not objection:
                    margin = self._margin(loop, steps)
                if self.found.way:  # the motor may meet its stop while the load is short of home
                    self._go_to(loop, home + self.found.way * self.motor.machine.backlash, steps)
        except Tripped as trip:
            bench.go_on_after(trip, "oscillation")
            objection = Objection("the oscillation guard tripped")
            if not bench.is_culprit(trip):
                objection = Objection(f"its steps make {trip.axis} swing", Cure.SLOWER_COMMAND)
            return Verification(loop.as_run(), objection)
        objection = objection or _of_margin(margin, bool(self.motor.machine.backlash))
        run = loop.as_run()
        overshoot = max([steps.overshoot(rows, rst.friction.hold_band), *_overshoots(run, rows)])
        return Verification(run, objection, overshoot, margin, bool(steps.creep), span, wander)

    def _go_to(self, loop: Loop, place: float, steps: Steps) -> None:
        """Slowly, under either kind of loop, and then stay for a moment."""
        bench, period = self.bench, loop.rst.period
        speed = _CREEP * min(self.motor.top_speed(bench.reach), bench.rig.guards.speed_limit)
        speed = min(speed, max(abs(place - bench.position), speed * period) / (steps.hold * period))
        path = np.append(ramp(bench.position, place, speed * period), [place] * (steps.hold // 2))
        if loop.rst.measure == "speed":
            path = np.diff(path, append=place) / period
        bench.follow(loop, path)

    def _wander(self, rows: Rows, rst: RST) -> float:
        """A load that rings behind a stuck motor can keep it breaking loose, in any band."""
        moved = float(np.ptp(rows.position[-len(rows) // 3 :]))
        return moved * (
            moved > max(rst.friction.hold_band / 2, 2 * _DITHER * self.motor.resolution)
        )

    def _of_rest(self, rows: Rows, rst: RST) -> Objection | None:
        """Backlash, or friction that the model lacks, can take longer to hunt than a step lasts."""
        error, dither = rows.position - rows.uc, _DITHER * self.motor.resolution
        up, down = ((x - np.minimum.accumulate(x)).max() for x in (error, -error))
        stray = float(np.abs(error[len(error) // 4 :]).max())
        if min(up, down) > dither and stray > rst.friction.hold_band + dither:
            # The band need only take in where it sticks, and not its jump as it breaks free.
            ticks = max(round(_STUCK / rst.period), 2)
            is_stuck = maximum_filter1d(error, ticks) == minimum_filter1d(error, ticks)
            stuck_at = float(np.abs(error[is_stuck]).max(initial=0))
            size = min(stuck_at, stray) if stuck_at > rst.friction.hold_band else stray
            return Objection("the shaft hunts about a resting reference", Cure.WIDER_BAND, size)
        return None

    def _margin(self, loop: Loop, steps: Steps) -> MeasuredMargin:
        """While turning, if the shaft can, since friction is then only a steady load."""
        bench, motor, speed = self.bench, self.motor, 0.0
        if math.isinf(bench.room) and not self.found.way and not motor.machine.gravity:
            speed = _CRUISE * min(motor.top_speed(bench.reach), bench.rig.guards.speed_limit)
            speed = math.copysign(speed, bench.reach * motor.linear.gain)
        noises = [size / math.sqrt(12) for size in bench.rig.count_sizes]
        noises[0] = max(motor.noise, noises[0])
        return measure_margin(bench, loop, self.checked.loop, speed, noises, motor.net_input)

    def _of_prediction(self, steps: Steps, rows: Rows, rst: RST) -> Objection | None:
        """A loop on the edge shows it in u, late in each step, well before it shows in y."""
        motor, (low, high) = self.motor, self.bench.rig.limits
        start = float(rows.position[0])
        predicted = rehearse(rst, motor, self.bench.rig, steps, start)
        if (mismatch := steps.mismatch(rows, predicted)) > _MOST_MISMATCH:
            # Its margin has just been measured, so it is a large step that asks too much.
            return Objection(f"y is {mismatch:.0%} off its prediction", Cure.SLOWER_COMMAND)
        wobble, least = steps.wobble(rows, (low, high)), _WOBBLE * motor.top_speed(self.bench.reach)
        if wobble > max(least, 2 * steps.wobble(predicted, (-math.inf, math.inf))):
            text = "it turns the uneven steps of its sensor into motion"
            return Objection(text, Cure.GENTLER_FEEDBACK, min(1.2 * wobble / least, 8.0) ** 1.5)
        measured, expected = steps.swing(rows), steps.swing(predicted)
        allowed = 0.02 * (high - low) + motor.machine.sliding_loss / 2
        if measured > 2 * expected + allowed:  # a shaft that does not stick dithers by a count
            smooth = replace(motor, linear=replace(motor.linear, machine=Machine()))
            plain = rst.replace(machine=None, friction=None)
            dithering = rehearse(plain, smooth, self.bench.rig, steps, start)
            expected = max(expected, steps.swing(dithering))
        if measured > 2 * expected + allowed:
            return Objection(f"u swings by {measured:.2g}, not {expected:.2g}")
        return None


def _overshoots(run: Run, rows: Rows) -> list[float]:
    """Of the steps in those rows, as a report on the run gives them: with no allowance."""
    steps = [x for x in Traces.of_run(run).steps if rows.t[0] <= x.response.start <= rows.t[-1]]
    return [x / 100 for step in steps if not isinstance(x := step.overshoot_percent, str)]


def _of_motion(steps: Steps, rows: Rows, rst: RST) -> Objection | None:
    band = rst.friction.hold_band
    if (miss := steps.miss(rows, band)) > _MOST_MISS:
        return Objection(f"a step ends {miss:.0%} away from its reference")
    if (overshoot := steps.overshoot(rows, band)) > MOST_OVERSHOOT[rst.measure]:
        return Objection(f"a step overshoots by {overshoot:.0%}", Cure.SLOWER_COMMAND)
    return None


def _of_margin(margin: MeasuredMargin | None, has_play: bool) -> Objection | None:
    """A load that rattles in its play blurs the measurement, however gentle the loop is."""
    assert margin
    if margin.at_most < LEAST_MARGIN:
        text = (
            f"its modulus margin measures under {margin.at_most:.2f}, at {margin.rad_s:.3g} rad/s"
        )
        return Objection(text, lack=LEAST_MARGIN - margin.at_most)
    benefit = min(margin.radius / 2, math.inf if has_play else _MOST_BENEFIT)
    if margin.modulus_margin + benefit < LEAST_MARGIN:
        text = f"its modulus margin measures {margin.modulus_margin:.2f}"
        return Objection(text, lack=LEAST_MARGIN - margin.modulus_margin)
    return None
