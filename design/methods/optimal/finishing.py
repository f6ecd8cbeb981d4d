"""From a feedback to the set that will run, which the analysis of `check` must pass."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rstloop.design.analysis.breaches import broken_bound, short_on_edges
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.measured import close_loop
from rstloop.design.methods.optimal.bilinear import corner_at, in_q, with_corners
from rstloop.design.methods.optimal.descent import Charting, Whitened
from rstloop.design.methods.optimal.following import STEP_BOUNDS, Following
from rstloop.design.methods.optimal.gains import Gains, Logarithmic
from rstloop.design.methods.optimal.ladder import Rung, settled
from rstloop.design.methods.optimal.saturation import CALM, Recovery, Saturation
from rstloop.design.methods.optimal.task import Brief
from rstloop.design.methods.pid import PID
from rstloop.design.problem.bounds import OVERSHOOT_PERCENT, Bound, Bounds, Constraint
from rstloop.design.problem.design import Design
from rstloop.plant import Plant, ResponsePlant
from rstloop.rst import RST

_TIGHTER = (1.004, 1.01, 1.025, 1.06)  # by which a bound is tightened, each time that it is broken
_GENTLER = (1, 0.6, 0.35, 0.2)  # the bandwidths that are tried, as shares of the wished one
_AS_CALM = 0.01  # a gain in overshoot that is not worth a slower command response
_MOST_SHARED = 2  # poles of T's own, which R and S then share
_FASTEST = 1.0  # the θ of a bandwidth, past which a step is followed within a sample or two
_GAIN_DIGITS = 4
_WEIGHTS = [tenths / 10 for tenths in range(11)]


class Finished(NamedTuple):
    design: Design
    rung: Rung
    recovery: Recovery | None  # that of gains is not ours to choose
    passed_over: Unmet | None = None  # a better feedback, which could not be finished


class Unmet(NamedTuple):
    """The nearest that was found to a design, and the bounds that stand in its way."""

    bounds: list[Bound]
    rung: Rung | None
    simpler: tuple[Rung, ...] = ()  # whose lower orders leave more to T
    undecided: str = ""  # why a measured response cannot show that loop to be stable


@dataclass(frozen=True)
class Finisher:
    order: int  # the most that R's degree may be
    command_ratio: float
    may_slow: bool = True  # the command response, for steps that saturate to be calm

    def finished(self, rung: Rung) -> Finished | Unmet:
        """The search saw only a grid. Where the exact loop breaks a bound, that is tightened.

        It may also have seen only the family's corners. Other members join it as they are needed.
        """
        for tighter in _TIGHTER:
            brief, (free, score) = rung.task.brief, rung.point
            if not score.is_within:
                return Unmet(score.reached, rung)
            found = self._with_gains(rung) if brief.as_gains else self._with_polynomials(rung)
            if not found:
                return Unmet(_step_bounds(brief), rung)
            if not (broken := _broken(brief, found.design)):
                return found
            if broken is Constraint.WORST_MARGIN and (unseen := _unseen(brief, found.design)):
                brief = replace(brief, between=brief.between + unseen)
            else:
                room = {**brief.room, broken: brief.room.get(broken, 1) * tighter}
                brief = replace(brief, room=room)
            if broken in STEP_BOUNDS and not brief.as_gains:
                rung = Rung(replace(rung.task, brief=brief), rung.point)
            elif broken in rung.task.measures and (
                again := settled(brief, free, charting_for(brief))
            ):
                rung = again
            else:
                break
        assert found and broken
        if broken in STEP_BOUNDS:
            return Unmet(_step_bounds(brief), rung)
        return Unmet([broken], rung, undecided=_loop(brief, found.design).undecided)

    def _with_polynomials(self, rung: Rung) -> Finished | None:
        """The first choice whose saturating steps are calm, or else about the calmest."""
        tried = []
        for choice in self._choices(rung):
            tried.append(choice)
            if choice.overshoot <= CALM:
                break
        calmest = min((choice.overshoot for choice in tried), default=math.inf)
        if calmest == math.inf:
            return None
        chosen = next(x for x in tried if x.overshoot <= calmest + _AS_CALM)
        return Finished(Design("", _exact(rung, chosen)), rung, chosen)

    def _choices(self, rung: Rung) -> Iterator[Recovery]:
        """Ever gentler command responses; other observers; and last a T that only cancels Ao."""
        brief, following = rung.task.brief, Following(rung.task, rung.point.free)
        saturation, order = Saturation(following), brief.form.order(rung.point.free)
        spare, tried = min(self.order - order, _MOST_SHARED), []
        for gentler in _GENTLER if self.may_slow else (1,):
            bandwidth = gentler * min(self.command_ratio * following.loops.crossover, _FASTEST)
            shared = with_corners([corner_at(x * bandwidth) for x in (1.2, 3)[:spare]])
            if (t := following.numerator(shared, order + spare, bandwidth)) is not None:
                tried.append(saturation.chosen(shared, t))
                yield tried[-1]
        if tried:
            best = min(tried, key=lambda one: one.rank)
            yield saturation.calmed(best)
            if self.may_slow and min(brief.bounds.overshoot, brief.bounds.rise_time) == math.inf:
                yield saturation.calmed(saturation.chosen(best.shared, best.t, True), tied=True)

    def _with_gains(self, rung: Rung) -> Finished | None:
        """With the highest weight b on the reference that hardly overshoots, or else the lowest."""
        brief, period = rung.task.brief, rung.task.brief.period
        gains = np.array(Gains.of(rung.point.free)) * [1, 1 / period, period, period]
        rounded = (float(f"{x:.{_GAIN_DIGITS}g}") for x in gains)
        keys: dict[str, Any] = dict(zip(Gains._fields, rounded, strict=True))
        most = brief.bounds.overshoot

        @cache
        def tried(b: float, overshoot: float) -> tuple[Bound | None, Design]:
            pid = {**keys, "b": b, "c": 0.0}
            design = replace(PID(**pid).solve(brief.problem), pid=pid)
            wish = Bounds(on_corners=True, overshoot=overshoot, rise_time=brief.bounds.rise_time)
            return _broken(replace(brief, bounds=wish), design), design

        def first(weights: list[float], overshoot: float, bound: Bound) -> Design | None:
            """A higher weight rises sooner and overshoots more, so it can be found by halving."""
            at = bisect_left(weights, True, key=lambda b: tried(b, overshoot)[0] is not bound)
            broken, design = tried(weights[min(at, len(weights) - 1)], overshoot)
            return None if broken else design

        design = first(_WEIGHTS[::-1], min(OVERSHOOT_PERCENT, most), Constraint.OVERSHOOT)
        design = design or first(_WEIGHTS, most, Constraint.RISE_TIME)
        return Finished(design, rung, None) if design else None


def charting_for(brief: Brief) -> Charting:
    return Logarithmic if brief.as_gains else Whitened


def _step_bounds(brief: Brief) -> list[Bound]:
    limits = brief.bounds.overshoot, brief.bounds.rise_time
    given = [bound for bound, limit in zip(STEP_BOUNDS, limits, strict=True) if limit < math.inf]
    return [*given] or [Constraint.STABILITY]


def _loop(brief: Brief, design: Design) -> Feedback:
    assert design.rst
    return close_loop(design.rst, brief.problem.nominal)


def _broken(brief: Brief, design: Design) -> Bound | None:
    return broken_bound(_loop(brief, design), brief.bounds, brief.problem.family)


def _unseen(brief: Brief, design: Design) -> tuple[Plant, ...]:
    """The members that lack the `worst_margin`, and that the search has not had."""
    assert brief.problem.family
    short = short_on_edges(_loop(brief, design), brief.bounds.worst_margin, brief.problem.family)
    seen = {member.plant for member in brief.members}
    return tuple(member.plant for member in short if member.plant not in seen)


def _exact(rung: Rung, chosen: Recovery) -> RST:
    """In q and in extended precision, with T scaled to a static gain of exactly 1."""
    brief = rung.task.brief
    problem, plant, common = brief.problem, brief.problem.nominal, in_q(chosen.shared)
    r, s = (p * common for p in brief.form.in_q(rung.point.free))
    top, ao = in_q(chosen.t), in_q(chosen.ao)
    if not isinstance(plant, ResponsePlant):
        plant = plant.sampled(brief.period)
        top *= (s(1) + r(1) * plant.a(1) / plant.b(1)) / top(1)
    elif brief.form.integrates:
        top *= s(1) / top(1)
    return RST(r, s, top, brief.period, io_delay=problem.io_delay, ao=ao, plant=plant)
