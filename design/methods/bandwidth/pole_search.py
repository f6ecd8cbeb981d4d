"""The poles with which a load is rejected best, within the bounds.

The cost is the peak of |P·S0/(jω)|, the spectrum of the error after a load step. With integral
action it tends to the integrated error at ω = 0, and unlike that it is not fooled by a swing.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.steps import contour, pulse_response
from rstloop.design.methods.bandwidth.pole_space import PoleSpace
from rstloop.design.problem.bounds import HIGHEST_PEAK, Bounds, Constraint
from rstloop.design.problem.statement import Problem
from rstloop.design.problem.transfer import Complexes, Transfer

_DAMPING = (0.5, 8.0)  # less would ring
_HIGHEST = 4.0  # a pair's ω·h, at which it has as good as reached q = 0
_POINTS_A_DECADE = 40
_BAND = 6  # neighbouring frequencies that share one constraint


class Found(NamedTuple):
    point: Floats
    cost: float
    crossover: float
    use: dict[Constraint, float]  # the share of each bound that is used up


class PoleSearch:
    def __init__(self, space: PoleSpace, bounds: Bounds, problem: Problem, slowest: float) -> None:
        """`slowest` is the least speed worth trying, in rad/s."""
        self.space, self._bounds, self._problem, self._slowest = space, bounds, problem, slowest
        plant, family, nyquist = space.plant, problem.family, math.pi / space.period
        decades = math.log10(10 * nyquist / slowest)
        omega = np.geomspace(slowest / 10, nyquist, int(_POINTS_A_DECADE * decades))
        ripples = np.arange(1, 200) * 0.2 / (plant.a.degree * space.period)  # of a dead time
        self._omega = omega = np.union1d(omega, ripples[ripples < nyquist])
        self._plant = Transfer.in_q(plant.b, plant.a, space.period)
        self._load = np.abs(self._plant.response(omega)) / omega**space.integral
        self._table = space.tabulate(1j * omega)
        self._radius = family.radius(omega) if family else None
        self._ratios = family.corner_ratios(omega) if family and bounds.worst_margin else None
        self._noise_table = cache(self._tabulate_noise)

    def best(self, allowed: float, start: Floats | None = None) -> Found | None:
        """The best point that uses no more than that share of any bound, if one is found."""
        starts = self._starts() if start is None else [start]
        found = [self._describe(self._descend(point, allowed)) for point in starts]
        within = [one for one in found if max(one.use.values()) <= allowed + 1e-4]
        return min(within, key=lambda one: one.cost, default=None)

    def _starts(self) -> list[Floats]:
        """For each of a few shapes, its best speed; then the best two of those."""
        highest = _HIGHEST / self.space.period
        speeds = np.geomspace(self._slowest, highest, int(7 * math.log10(highest / self._slowest)))
        best = []
        for spread, zeta in product((1.5, 4.0), (0.8, 1.6)):
            shape = spread ** np.arange(self.space.pairs)
            points = [np.c_[np.minimum(w * shape, highest), 0 * shape + zeta] for w in speeds]
            best.append(min(((self._rank(point), point) for point in points), key=lambda x: x[0]))
        return [point for _, point in sorted(best, key=lambda x: x[0])[:2]]

    def _rank(self, point: Floats) -> tuple[float, float]:
        cost, use = self._measured(point)
        return max(1.0, *(float(share.max()) for share in use.values())), float(cost.max())

    def _descend(self, start: Floats, allowed: float) -> Floats:
        """Minimise a ceiling on the cost, by sequential quadratic programming in logarithms."""
        from scipy.optimize import minimize  # slow to import, and only a search needs it

        scale = self._measured(start)[0].max()

        def slack(x: Floats) -> Floats:
            cost, use = self._measured(np.exp(x[:-1]).reshape(-1, 2))
            shares = [
                cost / (scale * math.exp(x[-1])),
                *(share / allowed for share in use.values()),
            ]
            tops = [np.maximum.reduceat(share, np.arange(0, len(share), _BAND)) for share in shares]
            room: Floats = np.log(1.1 / (np.concatenate(tops) + 0.1))  # 0 where a share is 1
            return room

        limits = np.log([(self._slowest, _HIGHEST / self.space.period), _DAMPING])
        x: Floats = minimize(
            lambda x: x[-1],
            np.r_[np.log(start).ravel(), 0.0],
            method="SLSQP",
            bounds=[*limits] * self.space.pairs + [(-30, 30)],
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 50, "ftol": 1e-4, "eps": 1e-5},
        ).x
        return np.exp(x[:-1]).reshape(-1, 2)

    def _loop(self, point: Floats) -> tuple[Complexes, Complexes]:
        c, sensitivity, complementary = self.space.weights(point) @ self._table
        return sensitivity / c, complementary / c

    def _measured(self, point: Floats) -> tuple[Floats, dict[Constraint, Floats]]:
        """The cost over frequency, and the use of each bound."""
        s0, t0 = self._loop(point)
        bounds, size = self._bounds, np.abs(s0)
        use = {Constraint.MARGIN: bounds.margin * size}
        if self._radius is not None:
            use[Constraint.ROBUST] = self._radius * np.abs(t0) / HIGHEST_PEAK
        if self._ratios is not None:
            nearest = np.abs(s0 + t0 * self._ratios).min(axis=0)
            use[Constraint.WORST_MARGIN] = bounds.worst_margin * size / nearest
        if bounds.lag:  # as if the delay were uncertain by that much: |T0|·|exp(−jωτ) − 1| < 1
            turn = bounds.lag * self._omega / self._crossover(s0, t0)
            use[Constraint.LAG] = np.abs(t0) * np.minimum(turn, 2)
        if bounds.ripple < math.inf:
            use[Constraint.RIPPLE] = np.array([self._noise(point) / bounds.ripple])
        return self._load * size, use

    def _crossover(self, s0: Complexes, t0: Complexes) -> float:
        """The first, between the points of the grid so that it moves smoothly."""
        excess = np.log(np.abs(t0 / s0))
        k = max(int(np.argmax(excess < 0)), 1)
        return float(np.interp(0, excess[[k, k - 1]], self._omega[[k, k - 1]]))

    def _noise(self, point: Floats) -> float:
        samples = 3 / (point[:, 0].min() * self.space.period)  # by which u has peaked
        count = 4 ** int(np.clip(math.ceil(math.log(samples, 4)), 4, 7))
        c, response = self.space.weights(point) @ self._noise_table(count)
        pulses = pulse_response(response / c)
        is_speed = self._problem.plant.measure == "speed"
        moved = pulses / self.space.period if is_speed else np.cumsum(pulses)
        return float(np.abs(moved).max())

    def _tabulate_noise(self, count: int) -> Complexes:
        s = contour(count) / self.space.period
        c, _, complementary = self.space.tabulate(s)
        return np.array([c, complementary / self._plant(s)])

    def _describe(self, point: Floats) -> Found:
        cost, use = self._measured(point)
        s0, t0 = self._loop(point)
        crossover = self._omega[np.argmax(np.abs(t0) < np.abs(s0))]
        shares = {name: float(share.max()) for name, share in use.items()}
        return Found(point, float(cost.max()), float(crossover), shares)
