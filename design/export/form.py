"""The executor's equation, arranged so that few digits are enough.

With e = uc − y, cut = u − v, and d for a tick's change, Ao·v = T·uc − S·y + (Ao − R)·u is both of

    R·u = T·e + F·dy  + g·y  + Ao·cut        g = T(1) − S(1)
    R·u = S·e + F·duc + g·uc + Ao·cut        F = q·(T − S − g)/(q − 1)

A second sensor adds F2·dy2 + g2·y2, which is −S2·y2 split in the same way.

As a rule g is 0, so no term grows with the distance from zero. The first makes S a difference, and
the second T, so the one to use depends on which is the larger. The equation runs as a chain of
stages, each of which takes the next one's state and its own row of coefficients. A stage is a
delay, 1/q, or a sum, 1/δ with δ = q − 1. Sums keep the roots that fast sampling crowds near 1, and
delays keep a dead time. The sums come last, so the last row has R(1), and an integrator is a
coefficient that is 0 in any precision. This is the transposed ρ-direct form II.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import Floats, Number, Poly, mp
from rstloop.plant_algebra import DIFFERENCE
from rstloop.rst import RST

U, E, CHANGE, LEVEL, CUT, CHANGE2, LEVEL2 = range(7)  # the columns of a form's rows
NOISE = (
    1e-12  # a root this near to 1 is an integrator whose coefficients were worked out in doubles
)

_Q = Poly([1, 0])
_MOST_SUMS = 24  # at Nyquist each one doubles the terms, and a float has 24 bits
_UNSEEN = 0.01  # of a number's last digit
_DAMPING = 0.01  # of the contour, which must pass by the roots that are on the unit circle
_LOWEST_ANGLE = 1e-7  # rad a tick


class Precision(NamedTuple):
    word: str
    c_type: str
    number: type[np.float32] | type[np.float64]

    def rounded(self, values: Floats | float) -> Floats:
        """Too large a value becomes infinite. A subnormal one becomes 0, as some chips make it."""
        with np.errstate(over="ignore"):
            kept = np.asarray(values).astype(self.number).astype(float)
        return np.where(np.abs(kept) < np.finfo(self.number).tiny, 0.0, kept)

    def step_at(self, size: float) -> float:
        """From a number of that size to the next."""
        return 2.0 ** math.floor(math.log2(size)) * float(np.finfo(self.number).eps)


SINGLE, DOUBLE = Precision("single", "float", np.float32), Precision("double", "double", np.float64)


@dataclass(frozen=True)
class RhoForm:
    """Row 0 of `rows` makes v, and row i feeds stage i.

    Its columns are −R, T or S, F, g, Ao, F2 and g2.
    """

    rows: Floats
    at_rest: Floats  # each stage's state, per unit of a constant u, y and y2
    sums: int
    signal: Literal["y", "uc"]  # on which F and g act
    precision: Precision = DOUBLE
    compensated: bool = False  # whether each sum carries what its last addition lost (Kahan)

    @property
    def order(self) -> int:
        return len(self.rows) - 1

    def rounded(self, precision: Precision) -> RhoForm:
        """Without the terms that are only noise, which would cost time and puzzle a reader."""
        rows, at_rest = precision.rounded(self.rows), precision.rounded(self.at_rest)
        if self.sums:
            above, last = rows[-2:, :CUT]
            last[np.abs(last) < NOISE * np.abs(above)] = 0
            if abs(last[LEVEL]) < _UNSEEN * np.finfo(precision.number).eps * abs(last[E]):
                rows[:, LEVEL] = at_rest[:, 1] = 0
            if abs(rows[-1, LEVEL2]) < NOISE * abs(rows[-1, CHANGE2]):
                rows[:, LEVEL2] = at_rest[:, 2] = 0
        return replace(self, rows=rows, at_rest=at_rest, precision=precision)

    def polynomial(self, column: int) -> Poly:
        """That column as a polynomial in q, exactly."""
        coeffs = [mp.mpf(c) for c in self.rows[:, column].tolist()]
        delays = len(coeffs) - self.sums
        total = Poly(coeffs[:delays])
        for c in coeffs[delays:]:
            total = total * DIFFERENCE + c
        return total

    def expansion(self, p: Poly) -> Floats:
        """The column that another polynomial would have."""
        return np.asarray(_expansions(p, self.order, self.sums)[-1])

    def as_set(self, like: RST) -> RST:
        """The linear law that these very coefficients make. The change adds one to its order."""
        R, on_e, F, g = map(self.polynomial, (U, E, CHANGE, LEVEL))
        on_e, apart = on_e * _Q, F * DIFFERENCE + g * _Q
        S, T = (on_e - apart, on_e) if self.signal == "y" else (on_e, on_e + apart)
        rst = like.replace()  # and not its constructor, since the order may now pass the limit
        S2 = -self.polynomial(CHANGE2) * DIFFERENCE - self.polynomial(LEVEL2) * _Q
        vars(rst).update(R=-R * _Q, S=S, S2=S2, T=T)
        return rst

    @np.errstate(all="ignore")
    def condition(self) -> float:
        """By how much R, S, T and Ao can magnify a relative error in the coefficients."""
        basis, back = _basis(self.order, self.sums), -np.expm1(-contour(self.order))
        values, sizes = basis @ self.rows, np.abs(basis) @ np.abs(self.rows)
        apart = back * values[:, CHANGE] + values[:, LEVEL]
        other = values[:, E] + (-apart if self.signal == "y" else apart)
        terms = sizes[:, E] + np.abs(back) * sizes[:, CHANGE] + sizes[:, LEVEL]
        ratios = [sizes[:, column] / np.abs(values[:, column]) for column in (U, E, CUT)]
        second = back * values[:, CHANGE2] + values[:, LEVEL2]
        ratios.append((np.abs(back) * sizes[:, CHANGE2] + sizes[:, LEVEL2]) / np.abs(second))
        return float(np.nan_to_num([*ratios, terms / np.abs(other)], nan=1.0).max(axis=1).sum())


def forms(R: Poly, S: Poly, T: Poly, Ao: Poly, S2: Poly) -> list[RhoForm]:
    """Each form that keeps the law's integrators exact, the best conditioned first."""
    n, g = R.degree, _at_one(T - S, like=S)
    fewest = min(max(integrators(R), 1), n)
    most = max(min(n, _MOST_SUMS), fewest)
    F, per_u = _Q * ((T - S) // DIFFERENCE), (R - Poly(_at_one(R, like=R)).shifted(n)) // DIFFERENCE
    F2, g2 = -_Q * (S2 // DIFFERENCE), -_at_one(S2, like=S2)
    r, s, t, *others = (_expansions(p, n, most) for p in (-R, S, T, F, Poly(g), Ao, F2, Poly(g2)))
    at_rest = np.dstack([_expansions(p, n, most) for p in (per_u, Poly([g] * n), Poly([g2] * n))])
    ways: dict[Literal["y", "uc"], Floats] = {"y": t, "uc": s} if S != T else {"y": t}
    every = [
        RhoForm(np.dstack([r, on_e, *others])[m], at_rest[m, 1:], m, signal)
        for m in range(most, fewest - 1, -1)
        for signal, on_e in ways.items()
    ]
    return sorted(every, key=RhoForm.condition)


def integrators(p: Poly) -> int:
    count = 0
    while p.degree > 0 and p.vanishes_at(1):
        p, count = p // DIFFERENCE, count + 1
    return count


def contour(order: int) -> Complexes:
    """log q, from 1 to −1, just outside the unit circle."""
    angles = np.r_[np.geomspace(_LOWEST_ANGLE, 1, 150), np.linspace(0, math.pi, 2 * order + 20)[1:]]
    angles.sort()
    return np.asarray(np.minimum(_DAMPING * angles, 1 / (order + 1)) + 1j * angles)


@lru_cache(maxsize=1)
def _basis(order: int, sums: int) -> Complexes:
    """What each row's coefficient multiplies, along the contour."""
    s, below = contour(order)[:, None], np.arange(order, -1, -1)
    summed = np.minimum(below, sums)
    return np.asarray(np.exp(summed * np.log(np.expm1(s)) + s * (below - summed)))


def _at_one(p: Poly, like: Poly) -> Number:
    """p(1), or 0 if that is only the rounding of a file's digits, in a polynomial `like` this."""
    size = Poly(abs(c) for c in like.coeffs)(1)
    return mp.zero if (p + Poly([size, -size])).vanishes_at(1) else p(1)


def _expansions(p: Poly, order: int, most: int) -> Floats:
    """Row m has the coefficients of p in the basis …, q·δᵐ, δᵐ, …, δ, 1."""
    coeffs, exact_zeros = list(p.padded(order + 1)), integrators(p)
    rows = [list(map(float, coeffs))]
    for sums in range(most):
        last = order - sums
        coeffs[: last + 1] = accumulate(coeffs[: last + 1])  # divide by q − 1
        if sums < exact_zeros:
            coeffs[last] = mp.zero
        rows.append(list(map(float, coeffs)))
    return np.array(rows)
