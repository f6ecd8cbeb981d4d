"""One knob: all of the poles from a bandwidth W.

Four things are promised. The command response is 3 dB down within 10% of W, and overshoots by
under 5%. The loop crosses over at W/2 or above, with a modulus margin of at least 0.5.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np

from rstloop.algebra.common_factors import common_roots, without_all
from rstloop.algebra.poly import Poly
from rstloop.algebra.roots import roots
from rstloop.design.analysis.margins import margins_of
from rstloop.design.analysis.violations import broken_bound
from rstloop.design.methods.bandwidth.patterns import Pattern, Patterns
from rstloop.design.methods.equation import realisable
from rstloop.design.methods.fixed_factors import Factors, rest_of
from rstloop.design.methods.method import closed
from rstloop.design.methods.model_following import follow
from rstloop.design.problem.bounds import LAG, MODULUS_MARGIN, OVERSHOOT_PERCENT, Bounds
from rstloop.design.problem.design import Design
from rstloop.design.problem.interchange import as_plant
from rstloop.design.problem.rational import Law, RationalPlant
from rstloop.design.problem.statement import Problem
from rstloop.errors import InputError, Refused, warn
from rstloop.files.schema import Positive, convert
from rstloop.limits import MAX_ORDER, MAX_PERIOD, MIN_PERIOD
from rstloop.plant import ContinuousPlant
from rstloop.rst import RST
from rstloop.units import significant

NoiseFilter: TypeAlias = Annotated[float, msgspec.Meta(ge=1, le=1000)]

# Each is a little stricter than the promise, since the screening sees only a grid of frequencies.
_MODULUS_MARGIN = 0.505
_CROSSOVER = 0.505

_AMPLE_MARGIN = 0.6  # worth a slower integral action, but not a noisier controller
_MOST_CANDIDATES = 8  # that are solved for and checked, at one bandwidth
_PREFERRED = Bounds(stable_controller=True, lag=LAG)  # met wherever some pattern allows it


class Unreachable(InputError):
    """No pattern of the poles keeps the four promises at this bandwidth."""


def for_bandwidth(
    plant: Any,
    bandwidth: float,
    period: float,
    *,
    io_delay: int = 0,
    integral: bool = True,
    noise_filter: float | None = None,
) -> RST:
    """The controller that keeps the four promises at `bandwidth`, in rad/s.

    `noise_filter` puts the corner of the sensor's filter at that multiple of the bandwidth: 2
    filters hard, and 100 hardly at all. By default it is 5, or if the margin needs it 10, 25 or
    100. Where the promises cannot be kept this raises `Unreachable`, whereas `Place(bandwidth=W)`
    warns, and designs for the nearest bandwidth at which they can.
    """
    bandwidth = convert(float(bandwidth), Positive, key="bandwidth")
    if noise_filter is not None:
        convert(float(noise_filter), NoiseFilter, key="noise_filter")
    problem = Problem.of(plant, float(period), io_delay, None)
    problem.rational.require_static_gain()
    fixed = Factors(r=problem.rational.domain.integrator**integral)
    design = BandwidthDesigner(problem, fixed, noise_filter).at(bandwidth)
    if design is None:
        raise Unreachable(
            f"a bandwidth of {bandwidth:.4g} rad/s cannot be had with a safe margin.",
            "Ask for less, shorten the period, or filter the noise less.",
        )
    assert design.rst
    return design.rst


@dataclass(frozen=True)
class BandwidthDesigner:
    """The designs for one problem, at any bandwidth."""

    problem: Problem
    fixed: Factors
    noise_filter: float | None

    @np.errstate(all="ignore")  # a hopeless pattern may overflow, and is then rated as failing
    def at(self, bandwidth: float) -> Design | None:
        """A design that keeps the four promises, if there is one."""
        if bandwidth >= self._nyquist:
            return None
        promise = Bounds(
            margin=MODULUS_MARGIN,
            crossover=bandwidth / 2,
            bandwidth=bandwidth,
            overshoot=OVERSHOOT_PERCENT,
        )
        return _first_kept(self.problem, self._candidates(bandwidth), promise, _PREFERRED)

    def nearest(self, asked: float) -> Design:
        """The design for this bandwidth or, with a warning, for the nearest one found."""
        if design := self.at(asked):
            return design
        if found := self._near(asked):
            warn(
                f"a bandwidth of {asked:g} rad/s cannot be had with a modulus margin of 0.5, a "
                f"crossover at half of it and little overshoot. This design has {found[0]:g} "
                "rad/s, the nearest found that can.",
                "Delays, the period, unstable zeros and resonances set that limit.",
            )
            return found[1]
        return self._safest(asked)

    @property
    def _nyquist(self) -> float:
        return math.pi / self.problem.period if self.problem.period else math.inf

    @cached_property
    def _views(self) -> list[tuple[RationalPlant, Factors]]:
        """A law in s is first made for the plant alone, and then for the lag of sampling too."""
        plants = self.problem.rational, self.problem.lagged
        return [_minimal(plant, self.fixed) for plant in plants if plant]

    def _candidates(self, bandwidth: float) -> Iterator[Design]:
        shares = (1, _MOST_CANDIDATES // 2) if self._views[1:] else (_MOST_CANDIDATES,)
        for (plant, fixed), most in zip(self._views, shares, strict=True):
            patterns = Patterns(plant, bandwidth, fixed)
            yield from self._solved(patterns, _promising(patterns, self.noise_filter), most)

    def _solved(self, patterns: Patterns, chosen: Iterable[Pattern], most: int) -> Iterator[Design]:
        for pattern in islice(chosen, most):
            with suppress(Refused):  # it is no set at all
                yield self.problem.realised(_law(patterns, pattern))

    def _near(self, asked: float) -> tuple[float, Design] | None:
        """Stride down, or else up, to a bandwidth that can be had; then look nearer to `asked`."""
        top = min(asked, self._nyquist)
        for factor, steps in ((1 / 3, 7), (3, 3)):
            for bad in (top * factor**k for k in range(steps)):
                good = significant(bad * factor, 3)
                if found := self.at(good):
                    return self._nearer(good, found, bad)
        return None

    def _nearer(self, good: float, found: Design, bad: float) -> tuple[float, Design]:
        """Those that can be had have gaps between them, so walk from `bad` before bisecting."""
        for step in np.geomspace(bad, good, 9)[1:-1]:
            if better := self.at(speed := significant(step, 3)):
                good, found = speed, better
                break
            bad = speed
        for _ in range(2):
            if better := self.at(middle := significant(math.sqrt(good * bad), 3)):
                good, found = middle, better
            else:
                bad = middle
        return good, found

    @np.errstate(all="ignore")
    def _safest(self, asked: float) -> Design:
        """The widest margin. Only an unstable plant is an excuse for one under 0.5."""
        plant, fixed = self._views[-1]
        patterns = Patterns(plant, asked, fixed)
        each = patterns.each(self.noise_filter) if asked < self._nyquist else ()
        widest = sorted(each, key=lambda one: -one.modulus_margin)
        candidates = self._solved(patterns, widest, _MOST_CANDIDATES)
        promise = Bounds(margin=0 if self.problem.nominal.unstable_poles else MODULUS_MARGIN)
        design = _first_kept(self.problem, candidates, promise)
        if design is None:
            raise Unreachable(
                f"no bandwidth near {asked:g} rad/s can be had with this plant and period.",
                "Ask for less, change the period, or list the poles yourself.",
            )
        found = margins_of(closed(self.problem, design))
        first = found.phase_margins[:1]
        crossing = f"crosses over at {first[0].rad_s:.3g} rad/s" if first else "no crossover"
        warn(
            f"no bandwidth near {asked:g} rad/s can be had with a modulus margin of 0.5, a "
            "crossover at half of it and little overshoot. The safest design for it has a margin "
            f"of {found.modulus_margin:.2g}, and {crossing}.",
            "An unstable pole near an unstable zero, or behind a delay, does this.",
        )
        return design


def suggest_period(plant: Any, bandwidth: float, io_delay: int = 0) -> float:
    """A round period that costs little phase at the bandwidth, and sees every resonance."""
    plant = as_plant(plant)
    longest, shortest = 0.1 / (bandwidth * (1 + io_delay)), MIN_PERIOD
    if isinstance(plant, ContinuousPlant):
        lively = [abs(p) for p in roots(plant.den) if p.real > -0.4 * abs(p)]
        longest = min([longest, *(0.2 / float(speed) for speed in lively)])
        shortest = max(shortest, 5 * plant.delay / MAX_ORDER)
    period = min(max(longest, shortest), MAX_PERIOD)
    decade = math.floor(math.log10(period) + 1e-9)
    rounds = (float(f"{digit}e{decade}") for digit in (5, 2, 1))
    return next(h for h in rounds if h <= period * (1 + 1e-8))


def _first_kept(
    problem: Problem, candidates: Iterable[Design], promise: Bounds, preferred: Bounds | None = None
) -> Design | None:
    """The first candidate that keeps both sets of bounds; else the first with the promise."""
    second_best = None
    for design in candidates:
        loop = closed(problem, design)
        is_preferred = preferred is None or not broken_bound(loop, preferred)
        if (is_preferred or second_best is None) and not broken_bound(loop, promise):
            if is_preferred:
                return design
            second_best = design
    return second_best


def _minimal(plant: RationalPlant, fixed: Factors) -> tuple[RationalPlant, Factors]:
    """The plant without the stable modes that no controller can move."""
    hidden = list(filter(plant.domain.is_stable, common_roots(plant.a, plant.b)))
    if not hidden:
        return plant, fixed
    b, a = without_all(plant.b, hidden), without_all(plant.a, hidden)
    return replace(plant, b=b, a=a), replace(fixed, zeros=Poly(1), poles=Poly(1))


def _promising(patterns: Patterns, noise_filter: float | None) -> Iterator[Pattern]:
    """Those that pass the screening, each with its best speed of integral action."""
    for _, alike in groupby(patterns.each(noise_filter), lambda x: x.choice._replace(integral=0)):
        best = None
        for pattern in alike:
            margin = best.modulus_margin + 0.02 if best else _MODULUS_MARGIN
            if pattern.modulus_margin >= margin and pattern.crossover >= _CROSSOVER:
                best = pattern
            if best and best.modulus_margin >= _AMPLE_MARGIN:
                break
        if best:
            yield best


def _law(patterns: Patterns, pattern: Pattern) -> Law:
    """Solve for the chosen pattern, now in extended precision."""
    plant, axis, delay = patterns.plant, patterns.axis, Poly(1).shifted(patterns.delay)
    fast, ao = patterns.polynomials(pattern)
    fixed = replace(patterns.fixed, poles=delay)
    fast *= delay
    ac = axis.to_poly(pattern.dominant) * fast
    law = realisable(plant, ac, ao, fixed)
    if pattern.choice.feedback != 1:
        model, steady = axis.to_poly(pattern.model) * fast, plant.domain.steady
        static_gain = rest_of(plant.b, fixed.zeros)(steady)
        law = follow(law, ac * ao * delay, Poly(model(steady) / static_gain), model)
        law = replace(law, t=law.t.raised_to(law.r.degree)) if axis.step else law
    corner = pattern.choice.noise_filter * axis.bandwidth
    note = (
        f"The poles were picked for a bandwidth of {axis.bandwidth:.4g} rad/s, with noise filtered "
        f"from {corner:.4g} rad/s (noise_filter = {pattern.choice.noise_filter:.3g})."
    )
    return replace(law, notes=(note,))
