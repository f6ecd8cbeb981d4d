"""`bandwidth = "max"`: the fastest controller that keeps to its bounds.

For a plant that does not ring, the closed-loop poles are searched for the best rejection of a load.
For any other, or if that finds nothing, the knob of `for_bandwidth` is turned up as far as it goes.
Either way, the bounds are then checked on the very coefficients that will run.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from rstloop.algebra.common_factors import common_roots
from rstloop.algebra.poly import Poly
from rstloop.algebra.roots import roots
from rstloop.design.analysis.breaches import broken_bound
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import margins_of
from rstloop.design.analysis.steps import bandwidth
from rstloop.design.methods.bandwidth.knob import Knob
from rstloop.design.methods.bandwidth.pole_search import Found, PoleSearch
from rstloop.design.methods.bandwidth.pole_space import PoleSpace
from rstloop.design.methods.fixed_factors import Factors
from rstloop.design.methods.limits import Limit, greatest, priced
from rstloop.design.methods.method import Method
from rstloop.design.problem.bounds import (
    LAG,
    MODULUS_MARGIN,
    OVERSHOOT_PERCENT,
    Bound,
    Bounds,
    Constraint,
)
from rstloop.design.problem.design import Design
from rstloop.design.problem.rational import RationalPlant
from rstloop.design.problem.statement import Problem
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.errors import InputError
from rstloop.files.schema import Positive, Share, convert

RIPPLE = 0.05

_Ripple: TypeAlias = Annotated[float, msgspec.Meta(gt=0, le=1)]
_COMMAND_RATIO = 2.0
_MOST_MOVED = 4
_MOST_POLES = 12
_WORTH_MOVING = 0.9  # the share of the cost that must be left, for one more pole to be moved
_ALLOWED = (0.999, 0.99, 0.96, 0.9)  # of each bound: the search sees only a grid
_MENDED_BY_ROOM = (
    Constraint.STABILITY,
    Constraint.MARGIN,
    Constraint.RIPPLE,
    Constraint.ROBUST,
    Constraint.WORST_MARGIN,
)
_REACHED = 0.985
_LONGEST_SPAN = 1e-6  # the least speed that is tried, times the period


def fastest(
    plant: Any,
    uncertainty: Uncertainty | Mapping[str, Any] | None,
    period: float,
    *,
    io_delay: int = 0,
    integral: bool = True,
    count_size: float | None = None,
    u_range: float | None = None,
    ripple: float = RIPPLE,
    worst_margin: float = 0.0,
    command_ratio: float = _COMMAND_RATIO,
) -> Design:
    """The fastest design that is robustly stable and keeps a modulus margin of 0.5.

    Given a rig's `count_size` and `u_range` (its highest u less its lowest), one count moves u by
    no more than the share `ripple` of that range. `worst_margin` is a modulus margin that every
    corner of the uncertainty must keep. The command response's bandwidth is about
    `command_ratio` times the crossover: 1 is gentler on the drive. The notes say which bounds
    stopped the design.
    """
    wishes = Fastest(
        integral=bool(integral),
        count_size=count_size,
        u_range=u_range,
        ripple=float(ripple),
        worst_margin=float(worst_margin),
        command_ratio=float(command_ratio),
    )
    return wishes.design(plant, period, io_delay=io_delay, uncertainty=uncertainty)


class Fastest(Method, frozen=True, kw_only=True):
    """The designer behind `fastest`, whose arguments these are, and `Place(bandwidth="max")`."""

    integral: bool = True
    count_size: Positive | None = None
    u_range: Positive | None = None
    ripple: float = RIPPLE
    worst_margin: Share = 0.0
    command_ratio: Positive = _COMMAND_RATIO

    def posed(self, problem: Problem) -> Problem:
        noise = math.inf
        if self.count_size and self.u_range:
            share: float = convert(self.ripple, _Ripple, key="ripple")
            noise = share * float(self.u_range) / float(self.count_size)
        elif self.count_size or self.u_range:
            raise InputError("count_size and u_range go together.", "Give both, or neither.")
        bounds = Bounds(MODULUS_MARGIN, self.worst_margin, ripple=noise, lag=LAG)
        return replace(problem, bounds=bounds)

    def solve(self, problem: Problem) -> Design:
        period, bounds = problem.period, problem.bounds
        assert period and bounds
        return priced(lambda posed: _Search(posed, period, bounds, self).design(), problem)


class _Stopped(NamedTuple):
    design: Design
    bounds: Sequence[Bound | None]  # those that stopped it


@dataclass(frozen=True)
class _Search:
    problem: Problem
    period: float
    bounds: Bounds
    wishes: Fastest

    def design(self) -> tuple[Design, float]:
        plant = self.problem.rational
        plant.require_static_gain()
        design, reached = self._by_search(plant) or self._by_bandwidth(plant)
        loop = Feedback.nominal(self.problem, design)
        speed, crossover = bandwidth(loop), margins_of(loop).crossover_rad_s
        crossing = "" if math.isnan(crossover) else f", with a crossover at {crossover:.4g} rad/s"
        *others, last = map(self.bounds.in_words, reached or [None])
        stop = f"{', '.join(others)} and {last}" if others else last
        note = f"The bandwidth is {speed:.4g} rad/s{crossing}. It is stopped by {stop}."
        return replace(design, notes=(note,)), speed

    def _broken(self, design: Design, bounds: Bounds) -> Bound | None:
        return broken_bound(Feedback.nominal(self.problem, design), bounds, self.problem.family)

    def _slowest(self, plant: RationalPlant) -> float:
        """Well below the plant's slowest pole, and below what its delay allows."""
        speeds = [abs(plant.domain.to_s(z)) for z in roots(plant.a) if z and z != 1]
        least = float(min([*speeds, 1 / (plant.a.degree * self.period)])) / 30
        if plant.a.vanishes_at(1):  # noise alone can slow an integrator's loop to any speed
            least /= 30
        return max(least, _LONGEST_SPAN / self.period)

    def _by_search(self, plant: RationalPlant) -> _Stopped | None:
        """The delay margin seldom binds, so it joins the search only once it has been broken."""
        promise = replace(
            self.bounds,
            crossover=self._slowest(plant) / 10,
            overshoot=OVERSHOOT_PERCENT,
            stable_controller=True,
        )
        for bounds in (replace(self.bounds, lag=0), self.bounds):
            broken = None
            for design, reached in self._searched(plant, bounds):
                if not (broken := self._broken(design, promise)):
                    return _Stopped(design, reached)
                if broken not in _MENDED_BY_ROOM:
                    break
            if broken is not Constraint.LAG:
                break
        return None

    def _searched(self, plant: RationalPlant, bounds: Bounds) -> Iterator[_Stopped]:
        """The best poles, and then the same with more and more room to each bound."""
        best: tuple[PoleSearch, Found] | None = None
        for moved, kept, newest in _splits(plant):
            if best and newest > 10 * best[1].crossover:
                break
            space = PoleSpace(plant, moved, kept, self.wishes.integral)
            search = PoleSearch(space, bounds, self.problem, self._slowest(plant))
            found = search.best(_ALLOWED[0])
            if found and (best is None or found.cost < _WORTH_MOVING * best[1].cost):
                best = search, found
        if best is None:
            return
        search, first = best
        for allowed in _ALLOWED:
            if found := first if allowed == _ALLOWED[0] else search.best(allowed, first.point):
                law = search.space.law(found.point, self.wishes.command_ratio * found.crossover)
                reached = [bound for bound, x in found.use.items() if x > _REACHED * allowed]
                yield _Stopped(self.problem.realised(law), reached)

    def _by_bandwidth(self, plant: RationalPlant) -> _Stopped:
        fixed = Factors(r=plant.domain.integrator**self.wishes.integral)

        @cache
        def designed(speed: float, noise_filter: float | None) -> Design | None:
            return Knob(self.problem, fixed, noise_filter).at(speed)

        def broken_at(noise_filter: float | None, speed: float) -> Bound | None:
            design = designed(speed, noise_filter)
            return self._broken(design, self.bounds) if design else Constraint.PROMISES

        span = self._slowest(plant), math.pi / self.period
        limits: dict[float | None, Limit] = {
            None: greatest(partial(broken_at, None), *span, within=1.02)
        }
        if limits[None].bound is not Constraint.PROMISES:  # a harder filter eases the other bounds
            limits[2.0] = greatest(partial(broken_at, 2.0), *span, within=1.02)
        noise_filter, (speed, bound) = max(limits.items(), key=lambda item: item[1].speed)
        design = designed(speed, noise_filter) if speed else None
        if design is None:
            raise InputError(
                f"no bandwidth can be had with {self.bounds.in_words(bound)}.",
                ("Narrow the uncertainty, allow" if self.problem.uncertainty else "Allow")
                + " more ripple, or shorten the period.",
            )
        return _Stopped(design, [bound])


def _splits(plant: RationalPlant) -> Iterator[tuple[Poly, Poly, float]]:
    """Ways to part the poles into slow ones to move and fast ones to keep, fewest moved first.

    The third figure is the speed of the fastest that is moved, in rad/s.
    """
    domain, a = plant.domain, plant.a.shifted(-plant.a.roots_at_zero)
    if a.degree > _MOST_POLES or common_roots(a, plant.b):
        return
    poles = sorted(roots(a), key=lambda z: abs(domain.to_s(z)))
    if any(z.imag and (domain.rings(z) or not domain.is_stable(z)) for z in poles):
        return
    for count in range(1, min(len(poles), _MOST_MOVED) + 1):
        moved, kept = poles[:count], poles[count:]
        parts_a_pair = sum(1 for z in moved if z.imag) % 2
        if not parts_a_pair and all(map(domain.is_stable, kept)):
            speed = float(abs(domain.to_s(moved[-1])))
            yield Poly.from_roots(moved), Poly.from_roots(kept), speed
