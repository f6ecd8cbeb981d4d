"""From a feedback to the set that will run, which the analysis of `check` must pass."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rstloop.algebra.poly import Poly
from rstloop.design.analysis.violations import broken_bound, short_on_edges
from rstloop.design.methods.method import closed
from rstloop.design.methods.optimal.antiwindup import CALM, AntiWindup, Observer
from rstloop.design.methods.optimal.bilinear import Gains, corner_at, in_q, with_corners
from rstloop.design.methods.optimal.descent import settled
from rstloop.design.methods.optimal.objective import Candidate, Specification
from rstloop.design.methods.optimal.tracking import STEP_BOUNDS, Tracking
from rstloop.design.methods.pid import PID
from rstloop.design.problem.bounds import OVERSHOOT_PERCENT, Bound, Bounds, Constraint
from rstloop.design.problem.design import Design
from rstloop.rst import RST
from rstloop.units import significant

_TIGHTER = (1.004, 1.01, 1.025, 1.06)  # by which a bound is tightened, each time that it is broken
_GENTLER = (1, 0.6, 0.35, 0.2)  # the bandwidths that are tried, as shares of the one aimed at
_AS_CALM = 0.01  # a gain in overshoot that is not worth a slower command response
_MOST_SHARED = 2  # poles of T's own, which R and S then share
_FASTEST = 1.0  # the θ of a bandwidth, past which a step is followed within a sample or two
_GAIN_DIGITS = 4
_WEIGHTS = [tenths / 10 for tenths in range(11)]


class Solution(NamedTuple):
    design: Design
    candidate: Candidate
    saturated_overshoot: float = 0.0  # that of gains is not ours to choose
    passed_over: "Infeasible | None" = None  # a better feedback, which could not be finished


class Infeasible(NamedTuple):
    """The nearest that was found to a design, and the bounds that stand in its way."""

    bounds: list[Bound]
    candidate: Candidate | None
    simpler: tuple[Candidate, ...] = ()  # whose lower orders leave more to T
    undecided: str = ""  # why a measured response cannot show that loop to be stable


def finished(candidate: Candidate) -> Solution | Infeasible:
    """The search saw only a grid. Where the exact loop breaks a bound, that is tightened."""
    for tighter in _TIGHTER:
        spec = candidate.spec
        if not candidate.score.is_within:
            return Infeasible(candidate.score.reached, candidate)
        found = _with_gains(candidate) if spec.as_gains else _with_polynomials(candidate)
        if not found:
            return Infeasible(_step_bounds(spec), candidate)
        if not (broken := _broken(spec, spec.bounds, found.design)):
            return found
        spec = _tightened(spec, broken, tighter, found.design)
        if broken in STEP_BOUNDS and not spec.as_gains:
            candidate = candidate._replace(objective=replace(candidate.objective, spec=spec))
        elif broken in candidate.score.shares and (again := settled(spec, candidate.free)):
            candidate = again
        else:
            break
    assert found and broken
    if broken in STEP_BOUNDS:
        return Infeasible(_step_bounds(spec), candidate)
    return Infeasible([broken], candidate, undecided=closed(spec.problem, found.design).undecided)


def _tightened(spec: Specification, broken: Bound, tighter: float, design: Design) -> Specification:
    """The search starts with only a family's corners. Other members join it as they are needed."""
    loop, family = closed(spec.problem, design), spec.problem.family
    if broken is Constraint.WORST_MARGIN and family:
        short = (member.plant for member in short_on_edges(loop, spec.bounds, family))
        if unseen := tuple(x for x in short if x.at_period(spec.period) not in spec.members):
            return replace(spec, between=spec.between + unseen)
    return replace(spec, room={**spec.room, broken: spec.room.get(broken, 1) * tighter})


def _with_polynomials(candidate: Candidate) -> Solution | None:
    """The first choice whose saturating steps are calm, or else about the calmest."""
    tried = []
    for choice in _choices(candidate):
        tried.append(choice)
        if choice.overshoot <= CALM:
            break
    calmest = min((choice.overshoot for choice in tried), default=math.inf)
    if calmest == math.inf:
        return None
    chosen = next(x for x in tried if x.overshoot <= calmest + _AS_CALM)
    return Solution(Design("", _exact(candidate, chosen)), candidate, chosen.overshoot)


def _choices(candidate: Candidate) -> Iterator[Observer]:
    """Ever gentler command responses; other observers; and last a T that only cancels Ao."""
    spec, tracking = candidate.spec, Tracking(candidate.objective, candidate.free)
    antiwindup, order = AntiWindup(tracking), spec.form.order(candidate.free)
    spare, tried = min(spec.order - order, _MOST_SHARED), []
    for gentler in (1,) if spec.quick else _GENTLER:
        bandwidth = gentler * min(spec.command_ratio * tracking.loops.outer_crossover, _FASTEST)
        shared = with_corners([corner_at(x * bandwidth) for x in (1.2, 3)[:spare]])
        if (t := tracking.numerator(shared, order + spare, bandwidth)) is not None:
            tried.append(antiwindup.chosen(shared, t))
            yield tried[-1]
            if antiwindup.catch is not None:  # which T has no part in
                yield antiwindup.calmed(tried[-1])
                return
    if tried:
        best = min(tried, key=lambda one: one.rank)
        yield antiwindup.calmed(best)
        if min(spec.bounds.overshoot, spec.bounds.rise_time) == math.inf:
            yield antiwindup.calmed(antiwindup.chosen(best.shared, best.t, True), tied=True)


def _with_gains(candidate: Candidate) -> Solution | None:
    """With the highest weight b on the reference that hardly overshoots, or else the lowest."""
    spec, period = candidate.spec, candidate.spec.period
    gains = np.array(Gains.of(candidate.free)) * [1, 1 / period, period, period]
    rounded = (significant(x, _GAIN_DIGITS) for x in gains)
    keys: dict[str, Any] = dict(zip(Gains._fields, rounded, strict=True))
    most = spec.bounds.overshoot

    for weights, overshoot in ((_WEIGHTS[::-1], min(OVERSHOOT_PERCENT, most)), (_WEIGHTS, most)):
        bounds = Bounds(on_corners=True, overshoot=overshoot, rise_time=spec.bounds.rise_time)
        for b in weights:
            pid = {**keys, "b": b, "c": 0.0}
            design = replace(PID(**pid).solve(spec.problem), pid=pid)
            if not _broken(spec, bounds, design):
                return Solution(design, candidate)
    return None


def _step_bounds(spec: Specification) -> list[Bound]:
    limits = spec.bounds.overshoot, spec.bounds.rise_time
    given = [bound for bound, limit in zip(STEP_BOUNDS, limits, strict=True) if limit < math.inf]
    return [*given] or [Constraint.STABILITY]


def _broken(spec: Specification, bounds: Bounds, design: Design) -> Bound | None:
    return broken_bound(closed(spec.problem, design), bounds, spec.problem.family)


def _exact(candidate: Candidate, chosen: Observer) -> RST:
    """In q and in extended precision, with T scaled to a static gain of exactly 1."""
    spec = candidate.spec
    plant, common = spec.problem.nominal, in_q(chosen.shared)
    r, s, s2, *_ = *(p * common for p in spec.form.in_q(candidate.free)), Poly(0)
    top, ao = in_q(chosen.t), in_q(chosen.ao)
    if plant.has_model:
        plant = plant.sampled(spec.period)
        top *= (s(1) + (r(1) * plant.a(1) + s2(1) * plant.b2(1)) / plant.b(1)) / top(1)
    elif spec.form.integrates:
        top *= s(1) / top(1)
    return RST(r, s, top, spec.period, s2=s2, io_delay=spec.problem.io_delay, ao=ao, plant=plant)
