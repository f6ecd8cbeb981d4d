"""`bandwidth = "max"`: the fastest controller that keeps to its bounds.

For a plant that does not ring, the closed-loop poles are searched for the best rejection of a load.
For any other, or if that finds nothing, the knob of `for_bandwidth` is turned up as far as it goes.
Either way, the bounds are then checked on the very coefficients that will run.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated, NamedTuple

import msgspec

from rstloop.design.analysis.bounds import MODULUS_MARGIN, Bounds, Limit, greatest, priced
from rstloop.design.analysis.family import Family
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import margins_of
from rstloop.design.analysis.modes import controller_grows
from rstloop.design.analysis.steps import bandwidth, step_figures
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.bandwidth import Unreachable, for_bandwidth
from rstloop.design.common_factors import common_roots
from rstloop.design.interchange import as_plant
from rstloop.design.pole_search import Found, PoleSearch
from rstloop.design.pole_space import PoleSpace
from rstloop.design.process import Process
from rstloop.design.result import Design
from rstloop.design.roots import roots
from rstloop.errors import InputError
from rstloop.plant import Plant
from rstloop.poly import Poly
from rstloop.rst import RST
from rstloop.schema import IoDelay, Period, Positive, Share, convert

_MOST_MOVED = 4
_MOST_POLES = 12
_MOST_OVERSHOOT = 5.0  # percent
_WORTH_MOVING = 0.9  # the share of the cost that must be left, for one more pole to be moved
_ALLOWED = (0.999, 0.99, 0.96, 0.9)  # of each bound: the search sees only a grid
_REACHED = 0.985
_LONGEST_SPAN = 1e-6  # the least speed that is tried, times the period


def fastest(
    plant: Plant,
    uncertainty: Uncertainty | None,
    period: float,
    *,
    io_delay: int = 0,
    integral: bool = True,
    count_size: float | None = None,
    u_range: float | None = None,
    ripple: float = 0.05,
    worst_margin: float = 0.0,
    command_ratio: float = 2.0,
) -> Design:
    """The fastest design that is robustly stable and keeps a modulus margin of 0.5.

    Given a rig's `count_size` and `u_range` (its highest u less its lowest), one count moves u by
    no more than the share `ripple` of that range. `worst_margin` is a modulus margin that every
    corner of the uncertainty must keep. The command response's bandwidth is about
    `command_ratio` times the crossover: 1 is gentler on the drive. The notes say which bounds
    stopped the design.
    """
    plant = as_plant(plant)
    period = convert(float(period), Period, key="period")
    io_delay = convert(io_delay, IoDelay, key="io_delay")
    ratio: float = convert(float(command_ratio), Positive, key="command_ratio")
    bounds = Bounds(
        margin=MODULUS_MARGIN,
        worst_margin=convert(float(worst_margin), Share, key="worst_margin"),
        noise=_noise_bound(count_size, u_range, ripple),
    )

    def design_for(chosen: Uncertainty | None) -> tuple[Design, float]:
        family = Family(plant, chosen, period, plant.measure) if chosen else None
        nominal = family.nominal if family else plant
        return _Task(
            nominal, period, io_delay, integral, ratio, replace(bounds, family=family)
        ).design()

    return replace(priced(design_for, uncertainty), plant=plant, uncertainty=uncertainty)


def _noise_bound(count_size: float | None, u_range: float | None, ripple: float) -> float:
    if count_size is None and u_range is None:
        return math.inf
    if count_size is None or u_range is None:
        raise InputError("count_size and u_range go together.", "Give both, or neither.")
    share: float = convert(float(ripple), Annotated[float, msgspec.Meta(gt=0, le=1)], key="ripple")
    span: float = convert(float(u_range), Positive, key="u_range")
    count: float = convert(float(count_size), Positive, key="count_size")
    return share * span / count


class _Stopped(NamedTuple):
    rst: RST
    bounds: list[str]  # the names of those that stopped it


@dataclass(frozen=True)
class _Task:
    plant: Plant
    period: float
    io_delay: int
    integral: bool
    command_ratio: float
    bounds: Bounds

    def design(self) -> tuple[Design, float]:
        process = Process.discrete(self.plant, self.period, self.io_delay)
        process.require_static_gain()
        rst, reached = self._by_search(process) or self._by_bandwidth(process)
        loop = Feedback.of(rst)
        speed, crossover = bandwidth(loop), margins_of(loop).crossover_rad_s
        crossing = "" if math.isnan(crossover) else f", with a crossover at {crossover:.4g} rad/s"
        *others, last = [self.bounds.in_words(name) for name in reached] or ["the period"]
        stop = f"{', '.join(others)} and {last}" if others else last
        note = f"The bandwidth is {speed:.4g} rad/s{crossing}. It is stopped by {stop}."
        return Design("", rst, notes=(note,)), speed

    def _slowest(self, process: Process) -> float:
        """Well below the plant's slowest pole, and below what its delay allows."""
        speeds = [abs(process.domain.to_s(z)) for z in roots(process.a) if z and z != 1]
        least = float(min([*speeds, 1 / (process.a.degree * self.period)])) / 30
        if process.a.vanishes_at(1):  # noise alone can slow an integrator's loop to any speed
            least /= 30
        return max(least, _LONGEST_SPAN / self.period)

    def _by_search(self, process: Process) -> _Stopped | None:
        best: tuple[PoleSearch, Found] | None = None
        for moved, kept, newest in _splits(process):
            if best and newest > 10 * best[1].crossover:
                break
            space = PoleSpace(process, moved, kept, self.integral)
            search = PoleSearch(space, self.bounds, self.plant.measure, self._slowest(process))
            found = search.best(_ALLOWED[0])
            if found and (best is None or found.cost < _WORTH_MOVING * best[1].cost):
                best = search, found
        return self._verified(*best) if best else None

    def _verified(self, search: PoleSearch, first: Found) -> _Stopped | None:
        for allowed in _ALLOWED:
            found = first if allowed == _ALLOWED[0] else search.best(allowed, first.point)
            if found is None:
                continue
            law = search.space.law(found.point, self.command_ratio * found.crossover)
            rst = law.to_rst(self.plant, self.period, self.io_delay)
            loop = Feedback.of(rst)
            if self.bounds.broken_by(loop):
                continue
            if controller_grows(loop) or step_figures(loop).overshoot_percent > _MOST_OVERSHOOT:
                return None
            return _Stopped(rst, [name for name, x in found.use.items() if x > _REACHED * allowed])
        return None

    def _by_bandwidth(self, process: Process) -> _Stopped:
        @cache
        def designed(speed: float, noise_filter: float | None) -> RST:
            return for_bandwidth(
                self.plant,
                speed,
                self.period,
                io_delay=self.io_delay,
                integral=self.integral,
                noise_filter=noise_filter,
            )

        def broken_at(noise_filter: float | None, speed: float) -> str:
            try:
                return self.bounds.broken_by(Feedback.of(designed(speed, noise_filter)))
            except Unreachable:
                return "promises"

        span = self._slowest(process), math.pi / self.period
        limits: dict[float | None, Limit] = {
            None: greatest(partial(broken_at, None), *span, within=1.02)
        }
        if limits[None].bound != "promises":  # a harder filter eases the other bounds
            limits[2.0] = greatest(partial(broken_at, 2.0), *span, within=1.02)
        noise_filter, (speed, bound) = max(limits.items(), key=lambda item: item[1].speed)
        if not speed:
            raise InputError(
                f"no bandwidth can be had with {self.bounds.in_words(bound)}.",
                "Narrow the uncertainty, allow more ripple, or shorten the period.",
            )
        return _Stopped(designed(speed, noise_filter), [bound] if bound else [])


def _splits(process: Process) -> Iterator[tuple[Poly, Poly, float]]:
    """Ways to part the poles into slow ones to move and fast ones to keep, fewest moved first.

    The third figure is the speed of the fastest that is moved, in rad/s.
    """
    domain, a = process.domain, process.a.shifted(-process.a.roots_at_zero)
    if a.degree > _MOST_POLES or common_roots(a, process.b):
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
