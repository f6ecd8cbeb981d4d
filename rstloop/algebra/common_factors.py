"""The roots that two polynomials share, as far as their digits can tell, or nearly share."""

from rstloop.algebra.poly import STORED_DIGITS, STORED_ROUNDING, WORKING_DIGITS, Number, Poly, mp
from rstloop.algebra.roots import real_factor, roots, show_root, taylor, with_conjugate
from rstloop.errors import warn

_FLOAT_ROUNDING = mp.mpf("1e-15")
_WORKING_ROUNDING = mp.mpf(10) ** (15 - WORKING_DIGITS)
_SAME_ROOT = 1e-12  # a share of the distance from 0 or 1, which is a root's scale in s or in q
_ALARMING_GAIN = 100


def rounding_of(p: Poly) -> Number:
    """How far off the coefficients may be: their digits tell of a float64, or of a file."""
    mantissas = (mp.nstr(c, 70, min_fixed=0, max_fixed=0).partition("e")[0] for c in p.coeffs)
    digits = max(len(text.replace(".", "").strip("-0")) for text in mantissas)
    if 15 <= digits <= 17:
        return _FLOAT_ROUNDING
    return STORED_ROUNDING if 17 < digits <= STORED_DIGITS else _WORKING_ROUNDING


def common_roots(a: Poly, b: Poly, rounding: Number = 0) -> list[Number]:
    """The roots of the greatest common divisor. `rounding` widens what counts as the same."""
    shared = [mp.zero] * min(a.roots_at_zero, b.roots_at_zero)
    a, b = sorted((p.unshifted() for p in (a, b)), key=len, reverse=True)
    slack_a, slack_b = (max(rounding_of(p), rounding) for p in (a, b))
    while b.degree > 0:
        guesses = (x for root in roots(b) if root.imag >= 0 for x in _guesses(a, root))
        root = next((x for x in guesses if _has(a, x, slack_a) and _has(b, x, slack_b)), None)
        if root is None:
            break
        shared += with_conjugate(root)
        a, b = without(a, root), without(b, root)
    return shared


def without(p: Poly, root: Number) -> Poly:
    """p less a root and its conjugate, divided from whichever end does not magnify rounding."""
    if not root:
        return p.shifted(-1)
    zeros, factor = p.roots_at_zero, real_factor(root)
    p = p.shifted(-zeros)
    if abs(root) ** p.degree <= abs(p.coeffs[-1] / p.lead):
        return (p // factor).shifted(zeros)
    backwards = Poly(p.coeffs[::-1]) // Poly(factor.coeffs[::-1])
    return Poly(backwards.coeffs[::-1]).shifted(zeros)


def without_all(p: Poly, some_roots: list[Number]) -> Poly:
    for root in some_roots:
        if root.imag >= 0:
            p = without(p, root)
    return p


def lowest_terms(num: Poly, den: Poly) -> tuple[Poly, Poly]:
    """The same ratio with no common factor, and a monic denominator."""
    if not num:
        return num, Poly(1)
    shared = common_roots(num, den)
    num, den = without_all(num, shared), without_all(den, shared)
    return num / den.lead, den.monic()


def warn_of_near_factor(a: Poly, b: Poly, c: Poly) -> None:
    """At a root z of b, x(z) = c(z)/a(z): a root of a close by, which c lacks, blows x up."""
    a, b = sorted((a, b), key=lambda p: p.degree - p.roots_at_zero, reverse=True)
    for root in {root for root in roots(b) if root.imag >= 0}:
        gap = _distance(a, root)
        if c.degree > 0 and (gain := _distance(c, root) / gap) > _ALARMING_GAIN:
            warn(
                f"A and B nearly share the root {show_root(root)}: a pole and a zero are only "
                f"{float(gap):.2g} apart. Moving that pole makes the controller's gains about "
                f"{float(gain):.3g} times as large, and as sensitive to errors in the model.",
                "If it is stable, leave it where it is: list it among the poles, or cancel it.",
            )


def _distance(p: Poly, x: Number) -> Number:
    """About how far x is from the nearest root."""
    bounds = [abs(x)] if p.roots_at_zero else []
    p = p.unshifted()
    value, slope, bend = taylor(p, x)
    terms = ((1, slope), (2, bend), (p.degree, p.lead))
    bounds += [mp.root(abs(value / term), k) for k, term in terms if k and term]
    return min(bounds, default=mp.inf)


def _guesses(a: Poly, root: Number) -> list[Number]:
    """Rounding splits a multiple root of b widely, so a's own root near it is tried too."""
    value, slope, _ = taylor(a, root)
    near = [root, root - value / slope] if slope else [root]
    return [x.real for x in near if abs(x.imag) < 1e-3 * abs(x)] + [x for x in near if x.imag]


def _has(p: Poly, x: Number, rounding: Number) -> bool:
    value, slope, _ = taylor(p, x)
    is_near = abs(value) <= _SAME_ROOT * min(abs(x), abs(x - 1)) * abs(slope)
    return is_near or p.vanishes_at(x, rounding)
