"""Ao, with which the controller comes out of saturation.

What the limits take from the command, d = sat(v) − v, acts on the linear loop as an input:

    v = v₀ + (a·Ao/D − 1)·d,    y = y₀ + b·Ao/D·d.

So the candidates are the monic polynomials that make those two gains least, in various mixes. Such
a polynomial is always stable, as a prediction filter is, and it takes up the loop's slowest and
least damped poles. The one is chosen that does best in simulated steps of many sizes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product as combinations
from typing import NamedTuple

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.methods.optimal.bilinear import least_damping
from rstloop.design.methods.optimal.fit import Fit
from rstloop.design.methods.optimal.following import Following
from rstloop.design.problem.spectra import product, shares_of, step_map

CALM = 0.08  # an overshoot that needs no gentler command response

_STRIDE = 0.2  # of the simulation, in radians of the crossover
_STRIDES = 400
_SLOWEST_MOVE = 15  # the largest step takes about this many radians of the crossover, at full drive
_SIZES = np.geomspace(0.8, 0.008, 8)  # of the steps, as shares of what the drive does in that time
_CORNERS = (0.15, 0.4, 1.0, 3.0)  # above which y's speed counts, as multiples of the crossover
_REACHES = (0.5, 1.5, 5.0)  # above which d counts for more than y does
_MOST_MEMBERS = 3


class Recovery(NamedTuple):
    """How a controller fares in steps that saturate."""

    overshoot: float  # the worst, as a share of the step. An error that stays counts too.
    error: float  # the mean of ln Σ|error|

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.overshoot, CALM), self.error


@dataclass(frozen=True)
class Saturation:
    following: Following

    @cached_property
    def _crossover(self) -> float:
        return self.following.loops.crossover

    @cached_property
    def _steps(self) -> Floats:
        stride = max(int(_STRIDE / self._crossover), 1)
        samples = stride * np.arange(1.0, _STRIDES + 1) - 1
        return step_map(self.following.task.plants.theta, samples)

    @cached_property
    def _members(self) -> list[int]:
        """The nominal plant, and those with the least and the most gain at the crossover."""
        plants = self.following.task.plants
        k = np.searchsorted(plants.theta, self._crossover)
        gains = np.abs(plants.b[:, k] / plants.a[:, k])[self.following.rows]
        return list(dict.fromkeys([0, int(gains.argmin()), int(gains.argmax())]))[:_MOST_MEMBERS]

    def observers(self, shared: Floats, degree: int) -> Iterator[Floats]:
        """Each is 1 at w = 1, where q is infinite."""
        theta = self.following.task.plants.theta
        y, u = (x[0] for x in self.following.closed(shared, degree))
        root, change = np.sqrt(shares_of(theta))[:, None], 2 * np.sin(theta / 2)[:, None]
        for corner, reach in combinations(_CORNERS, _REACHES):
            corner, reach = corner * self._crossover, min(reach * self._crossover, math.pi)
            on_u = self.following.gain_near(reach) * math.hypot(1, reach / corner)
            rows = np.r_[root * np.hypot(1, change / corner) * y, root * on_u * u]
            rest = Fit.of(rows[:, :-1] - rows[:, -1:], -rows[:, -1]).best
            if least_damping(found := np.r_[rest, 1 - rest.sum()]) > 0:
                yield found

    def recoveries(self, shared: Floats, t: Floats, observers: list[Floats]) -> list[Recovery]:
        """With limits of ±1. Each observer must equal R at w = 1."""
        y, u = (
            np.array([product(self._steps, one.real.T) for one in x[self._members]])
            for x in self.following.closed(shared, len(t) - 1)
        )
        sizes = _SIZES * self._reach
        ao = np.array(observers)
        on_y, on_v = (np.diff(np.einsum("mkc,oc->omk", x, ao), prepend=0) for x in (y, u))
        cut = _cut(np.einsum("mkc,c,s->msk", u, t, sizes), on_v)
        spectra = np.fft.rfft(cut, 2 * _STRIDES) * np.fft.rfft(on_y, 2 * _STRIDES)[:, :, None]
        linear = np.einsum("mkc,c->mk", y, t)[:, None]
        moved = linear + np.fft.irfft(spectra)[..., :_STRIDES] / sizes[:, None]
        error = np.nan_to_num(moved - linear[..., -1:], nan=np.inf)
        stays = np.abs(error[..., -_STRIDES // 8 :]).max(axis=-1)
        overshoots = np.minimum(np.maximum(error.max(axis=-1), 3 * stays).max(axis=(1, 2)), 1e3)
        areas = np.log(np.abs(error).sum(axis=-1) + 1).mean(axis=(1, 2))
        return list(map(Recovery, overshoots.tolist(), areas.tolist()))

    @cached_property
    def _reach(self) -> float:
        """How far the drive can move the weakest member, and hold it there."""
        plants = self.following.task.plants
        slow = plants.theta <= max(self._crossover / _SLOWEST_MOVE, plants.theta[0])
        return float(np.abs(plants.b / plants.a)[self._members][:, slow].min())


def _cut(linear: Floats, pulses: Floats) -> Floats:
    """d, for each observer, member and size of step. `pulses` are those of a·Ao/D."""
    cut = np.zeros((len(pulses), *linear.shape))
    backwards, at_once = pulses[..., ::-1].copy(), np.maximum(pulses[..., :1], 0.1)
    for k in range(_STRIDES):
        v = linear[..., k] + np.einsum("omsk,omk->oms", cut[..., :k], backwards[..., -k - 1 : -1])
        cut[..., k] = (np.clip(v, -1, 1) - v) / at_once
    return cut
