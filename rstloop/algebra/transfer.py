"""Frequency responses in s or in q, evaluated in float64 without losing their crowded roots."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import STORED_DIGITS, Floats, Poly, mp
from rstloop.algebra.roots import all_roots

# An integrator or an oscillator lies on the boundary, and float64 can put it this far outside.
ON_BOUNDARY = 1e-7

_BITS = 400  # of the whole numbers in which a polynomial is shifted
_MOST_TERMS = 128  # in δ. The rest would overflow, and are negligible while |δ|·order < 20.


class Evaluator:
    """p(s), or with a period p(exp(s·h)).

    Fast sampling crowds roots near q = 1, where powers of q cancel and powers of δ = q − 1 do not.
    Far from 1 it is the other way round. So each point takes the form with the smaller terms.
    """

    def __init__(self, poly: Poly, period: float | None, digits: int = STORED_DIGITS) -> None:
        """A root that is at q = 1 to that many `digits` is taken to be an integrator."""
        self.period = period
        self.plain = np.asarray(poly)
        self.local = self.plain if period is None else _about_one(poly, digits)

    def __call__(self, s: Complexes) -> Complexes:
        if self.period is None:
            return _horner(self.plain, s)
        delta = np.expm1(s * self.period)
        near = np.abs(delta) < self._reach
        values: Complexes = np.empty_like(delta)
        values[near] = _horner(self.local, delta[near])
        values[~near] = _horner(self.plain, 1 + delta[~near])
        return values

    @cached_property
    def _reach(self) -> float:
        """The |δ| up to which the terms in δ are the smaller."""
        sizes = np.geomspace(1e-4, 2 if len(self.plain) <= _MOST_TERMS else 20 / len(self.plain))
        smaller = np.polyval(np.abs(self.local), sizes) <= np.abs(self.plain).sum()
        return float(sizes[smaller].max(initial=sizes[0]))

    @cached_property
    def span(self) -> tuple[float, float]:
        """Rough bounds, in rad/s, on the roots that are not integrators."""
        sizes = np.abs(np.trim_zeros(self.local))
        if len(sizes) < 2:
            return math.inf, 0.0
        with np.errstate(divide="ignore"):
            logs, powers = np.log(sizes), np.arange(1, len(sizes))
        slowest = np.exp(((logs[-1] - logs[-2::-1]) / powers).min())
        fastest = np.exp(((logs[1:] - logs[0]) / powers).max())
        return float(slowest / (self.period or 1)), float(fastest / (self.period or 1))


_evaluator = lru_cache(maxsize=256)(Evaluator)


def _horner(coeffs: Floats, x: Complexes) -> Complexes:
    total = np.full_like(x, coeffs[0])
    if x.size:
        for c in coeffs[1:]:
            total *= x
            total += c
    return total


def _about_one(poly: Poly, digits: int) -> Floats:
    """The coefficients of p(1 + δ)."""
    if not poly:
        return np.zeros(1)
    exponent = max(int(mp.mag(c)) for c in poly.coeffs if c) - _BITS
    row = [int(mp.ldexp(c, -exponent)) for c in poly.coeffs]
    noise = sum(map(abs, row)) // 10 ** (digits - 3)
    ascending: list[int] = []
    while row and len(ascending) < _MOST_TERMS:
        *row, remainder = accumulate(row)  # divide by q − 1
        is_noise = abs(remainder) <= noise and not any(ascending)
        ascending.append(0 if is_noise else remainder)
    return np.array([math.ldexp(c, exponent) for c in reversed(ascending)])


@dataclass(frozen=True)
class Transfer:
    """num/den·exp(−delay·s). With a period, num and den are in q = exp(s·period)."""

    num: Poly
    den: Poly
    delay: float = 0.0
    period: float | None = None

    @classmethod
    def in_q(cls, num: Poly, den: Poly, period: float) -> Transfer:
        """With all powers of q taken out as dead time."""
        periods = den.roots_at_zero - num.roots_at_zero
        num, den = num.unshifted(), den.unshifted()
        return cls(num, den, periods * period, period)

    @cached_property
    def zeros_part(self) -> Evaluator:
        return _evaluator(self.num, self.period)

    @cached_property
    def bottom(self) -> Evaluator:
        return _evaluator(self.den, self.period)

    def top(self, s: Complexes) -> Complexes:
        values = self.zeros_part(s)
        return values * np.exp(-self.delay * s) if self.delay else values

    def __call__(self, s: Complexes) -> Complexes:
        with np.errstate(all="ignore"):
            return self.top(s) / self.bottom(s)

    @cached_property
    def unstable_poles(self) -> int:
        """Those on the boundary are not counted."""
        if self.period:
            return int((np.abs(all_roots(self.den)) > 1 + ON_BOUNDARY).sum())
        poles = np.roots(np.asarray(self.den))
        return int((poles.real > ON_BOUNDARY * np.abs(poles)).sum())
