"""A plant's polynomials: which will do, their samples, and from position to speed and back."""

from typing import TypeAlias

from rstloop.algebra.poly import Poly
from rstloop.algebra.sampling import hold_equivalent
from rstloop.errors import InputError
from rstloop.limits import MAX_MAGNITUDE, MAX_ORDER
from rstloop.units import Measure

DIFFERENCE = Poly([1, -1])  # q − 1
_S = _Q = Poly([1, 0])

Ratio: TypeAlias = tuple[Poly, Poly, Poly]  # the numerators of y and of y2, and their denominator


def checked_ratio(top: Poly, bottom: Poly, names: tuple[str, str], most: int) -> tuple[Poly, Poly]:
    for name, poly in zip(names, (top, bottom), strict=True):
        if not poly:
            raise InputError(f"the plant's {name} is zero.", "Check its coefficients.")
        if not all(abs(c) <= MAX_MAGNITUDE for c in poly.coeffs):
            raise InputError(f"the plant's {name} is not finite.", "Check its coefficients' units.")
    if top.degree > bottom.degree:
        raise InputError(
            f"the plant is not causal: {names[0]} has a higher degree than {names[1]}.",
            "List the coefficients in descending powers, with any zeros at the end.",
        )
    if bottom.degree > most:
        raise InputError(f"the plant has order {bottom.degree}, past the limit of {most}.")
    return top, bottom


def sampled_ratio(ratio: Ratio, delay: float, measure: Measure, period: float) -> Ratio:
    """From s to q, through the hold."""
    if delay / period > MAX_ORDER:
        raise InputError(
            f"the delay is {delay / period:.0f} periods, past the limit of {MAX_ORDER}.",
            "Choose a longer period.",
        )
    num, num2, den = ratio
    den = den * _S if measure == "speed" else den
    b, a = hold_equivalent(num, den, period, delay)
    b2 = Poly(0)
    if num2:
        b2, a2 = hold_equivalent(num2, den, period, delay)
        degree = max(a.degree, a2.degree)  # a and a2 differ by a power of q at most
        b, b2 = b.shifted(degree - a.degree), b2.shifted(degree - a2.degree)
        a = a.raised_to(degree)
    if max(map(abs, a.coeffs)) > MAX_MAGNITUDE:
        raise InputError(
            f"the plant has an unstable pole that is far too fast for a period of {period:g} s.",
            "Check the signs and the units of den.",
        )
    if measure == "position":
        return b, b2, a
    # The angle's integrator cancels against the difference (q − 1)/(hq), and is left out.
    poles = (a.unshifted() // DIFFERENCE).shifted(a.roots_at_zero + 1)
    return _without_common_zero(b / period, b2 / period, poles)


def measured_in_s(ratio: Ratio, measure: Measure) -> Ratio:
    """For that measure, from the other."""
    num, num2, den = ratio
    top, den = (_S, den) if measure == "speed" else (Poly(1), den * _S)
    return _without_common_zero(num * top, num2 * top, den)


def measured_in_q(ratio: Ratio, measure: Measure, period: float) -> Ratio:
    """For that measure, from the other."""
    b, b2, a = ratio
    if measure == "position":
        top, a = _Q * period, a * DIFFERENCE
    elif a.vanishes_at(1):
        top, a = Poly(1) / period, a // DIFFERENCE * _Q
    else:
        top, a = DIFFERENCE / period, a * _Q
    return _without_common_zero(b * top, b2 * top, a)


def _without_common_zero(top: Poly, top2: Poly, bottom: Poly) -> Ratio:
    """With one root at the origin cancelled, if all have one."""
    common = not (top(0) or top2(0) or bottom(0))
    return top.shifted(-common), top2.shifted(-common), bottom.shifted(-common)
