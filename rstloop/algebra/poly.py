"""Real polynomials in extended precision.

Fast sampling crowds the roots near 1, where float64 coefficients cannot tell them apart. So
everything offline works to `WORKING_DIGITS`, files keep `STORED_DIGITS`, and the executor about 32.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import zip_longest
from typing import Any, TypeAlias

import mpmath
import numpy as np
from numpy.typing import NDArray

from rstloop.errors import InputError

WORKING_DIGITS = 100
STORED_DIGITS = 50

mp = mpmath.MPContext()  # our own, so that a user's mpmath settings neither matter nor change
mp.dps = WORKING_DIGITS

Number: TypeAlias = Any  # an mpf or mpc of `mp`, or whatever `exact` can turn into one
Floats: TypeAlias = NDArray[np.float64]

_CANCELLED = mp.mpf(10) ** (10 - WORKING_DIGITS)
STORED_ROUNDING = mp.mpf(10) ** (5 - STORED_DIGITS)  # what the digits of a file leave open


def exact(value: Number) -> Number:
    """`value` in extended precision. A float stands for the decimal that it prints as."""
    if type(value) is mp.mpf:
        return value
    if hasattr(value, "_mpf_") or hasattr(value, "_mpc_"):
        return mp.convert(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return mp.mpf(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        return mp.mpf(str(value))
    if isinstance(value, float | np.floating | Decimal):
        return mp.mpf(repr(float(value)))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return mp.mpf(value.numerator) / value.denominator
    if isinstance(value, complex | np.complexfloating):
        return mp.mpc(exact(value.real), exact(value.imag))
    raise InputError(f"{value!r:.40} is not a number.")


def to_decimal(value: Number, digits: int = STORED_DIGITS) -> Decimal:
    return Decimal(mp.nstr(value, digits))


class Poly:
    """An immutable polynomial, from its coefficients in descending powers.

    `coeffs` holds them in extended precision. Iterating, or `np.asarray`, gives float64.
    """

    __slots__ = ("coeffs",)
    __array_priority__ = 1  # so that `np.float64 * Poly` is a Poly
    _variable = "x"  # since it does not know whether it is in q or in s

    coeffs: tuple[Number, ...]

    def __init__(self, coeffs: Iterable[Number] | Number) -> None:
        if isinstance(coeffs, Poly):
            self.coeffs = coeffs.coeffs
            return
        values = [exact(c) for c in coeffs] if np.iterable(coeffs) else [exact(coeffs)]
        if any(type(c) is not mp.mpf and c.imag for c in values):
            raise InputError("a polynomial's coefficients must be real.")
        first = next((i for i, c in enumerate(values) if c), len(values))
        self.coeffs = tuple(c.real for c in values[first:]) or (mp.zero,)

    @classmethod
    def from_roots(cls, roots: Iterable[Number]) -> Poly:
        """The monic polynomial with these roots, among which each conjugate must be listed."""
        coeffs = [mp.one]
        for root in map(exact, roots):
            coeffs = [c - root * below for c, below in zip([*coeffs, 0], [0, *coeffs], strict=True)]
        return cls(c.real for c in coeffs)

    @property
    def degree(self) -> int:
        """The highest power; −1 for the zero polynomial."""
        return len(self.coeffs) - 1 if self else -1

    @property
    def lead(self) -> Number:
        return self.coeffs[0]

    @property
    def roots_at_zero(self) -> int:
        return next((i for i, c in enumerate(reversed(self.coeffs)) if c), 0)

    @property
    def is_finite(self) -> bool:
        return all(mp.isfinite(c) for c in self.coeffs)

    def monic(self) -> Poly:
        return self.__truediv__(self.lead)

    def shifted(self, powers: int) -> Poly:
        """Times qⁿ. A negative n drops that many of the lowest coefficients."""
        return Poly(self.coeffs + (mp.zero,) * powers if powers >= 0 else self.coeffs[:powers])

    def unshifted(self) -> Poly:
        """Without its roots at zero."""
        return self.shifted(-self.roots_at_zero)

    def raised_to(self, degree: int) -> Poly:
        """Times the power of q that brings it up to `degree`."""
        return self.shifted(max(degree - self.degree, 0))

    def padded(self, length: int) -> tuple[Number, ...]:
        """The coefficients, with zeros in front up to `length`."""
        return (mp.zero,) * (length - len(self.coeffs)) + self.coeffs

    def derivative(self) -> Poly:
        return Poly(c * (self.degree - i) for i, c in enumerate(self.coeffs[:-1]))

    def scaled(self, factor: Number) -> Poly:
        """p(factor·x), whose roots are those of p over `factor`."""
        return Poly(c * exact(factor) ** (self.degree - i) for i, c in enumerate(self.coeffs))

    def substituted(self, top: Poly, bottom: Poly, degree: int) -> Poly:
        """bottomⁿ·p(top/bottom) for n = `degree`, by Horner's rule."""
        total, power = Poly(0), Poly(1)
        for c in self.padded(degree + 1):
            total, power = total * top + power * c, power * bottom
        return total

    def vanishes_at(self, x: Number, rounding: Number = STORED_ROUNDING) -> bool:
        """Whether changing each coefficient by that share of itself could make x a root."""
        radius, size = abs(exact(x)), mp.zero
        for c in self.coeffs:
            size = size * radius + abs(c)
        return bool(abs(self(x)) <= rounding * size)

    def __call__(self, x: Number) -> Number:
        x, total = exact(x), mp.zero
        for c in self.coeffs:
            total = total * x + c
        return total

    def __add__(self, other: Poly | Number) -> Poly:
        pairs = zip_longest(self.coeffs[::-1], Poly(other).coeffs[::-1], fillvalue=mp.zero)
        return Poly([_sum(a, b) for a, b in pairs][::-1])

    def __neg__(self) -> Poly:
        return Poly(-c for c in self.coeffs)

    def __sub__(self, other: Poly | Number) -> Poly:
        return self + -Poly(other)

    def __rsub__(self, other: Number) -> Poly:
        return Poly(other) - self

    def __mul__(self, other: Poly | Number) -> Poly:
        factor = Poly(other).coeffs
        product = [mp.zero] * (len(self.coeffs) + len(factor) - 1)
        right = [(j, b) for j, b in enumerate(factor) if b]  # a dead time is mostly zeros
        for i, a in enumerate(self.coeffs):
            if a:
                for j, b in right:
                    product[i + j] += a * b
        return Poly(product)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> Poly:
        divisor = exact(divisor)
        return Poly(c / divisor for c in self.coeffs)

    def __pow__(self, exponent: int) -> Poly:
        power = Poly(1)
        for _ in range(exponent):
            power *= self
        return power

    def __divmod__(self, divisor: Poly) -> tuple[Poly, Poly]:
        rest, quotient = list(self.coeffs), []
        tail = [(j, -d) for j, d in enumerate(divisor.coeffs) if j and d]
        for i in range(len(rest) - divisor.degree):
            quotient.append(rest[i] / divisor.lead)
            for j, d in tail:
                rest[i + j] = _sum(rest[i + j], quotient[i] * d)
        return Poly(quotient), Poly(rest[len(quotient) :])

    def __floordiv__(self, divisor: Poly) -> Poly:
        return divmod(self, divisor)[0]

    def __mod__(self, divisor: Poly) -> Poly:
        return divmod(self, divisor)[1]

    def __bool__(self) -> bool:
        return bool(self.lead)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and self.coeffs == other.coeffs

    def __hash__(self) -> int:
        return hash(self.coeffs)

    def __len__(self) -> int:
        return len(self.coeffs)

    def __iter__(self) -> Iterator[float]:
        return map(float, self.coeffs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(list(self), dtype=dtype)

    def __reduce__(self) -> tuple[type[Poly], tuple[list[Decimal]]]:
        return Poly, ([to_decimal(c, WORKING_DIGITS + 3) for c in self.coeffs],)

    def __repr__(self) -> str:
        return f"Poly({list(self)})"

    def _repr_latex_(self) -> str:
        """For a notebook."""
        terms = []
        for power, c in zip(range(self.degree, -1, -1), self, strict=False):
            size = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{abs(c):.8g}")
            x = {0: "", 1: self._variable}.get(power, f"{self._variable}^{{{power}}}")
            terms += ["-" if c < 0 else "+", x if x and size == "1" else f"{size} {x}"] * bool(c)
        return f"${' '.join(map(str.strip, terms)).removeprefix('+ ') or 0}$"


class PolyInQ(Poly):
    __slots__ = ()
    _variable = "q"


def _sum(a: Number, b: Number) -> Number:
    """a + b, and exactly zero where only rounding is left, so that degrees come out right."""
    total = a + b
    return mp.zero if abs(total) < _CANCELLED * abs(a) else total
