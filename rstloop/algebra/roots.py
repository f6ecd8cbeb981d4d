"""The roots of a polynomial in extended precision, by Laguerre's method with deflation.

Their product gives the polynomial back to the working precision. A root of multiplicity m has at
least 1/m of the digits.
"""

from functools import lru_cache

import numpy as np

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import WORKING_DIGITS, Number, Poly, mp
from rstloop.errors import InputError

_MOST_EXACT_ROOTS = 40
_ROUNDING = mp.mpf(10) ** (5 - WORKING_DIGITS)
_MOST_STEPS = 400
_MOST_CLUSTERED = 32


def roots(p: Poly) -> list[Number]:
    """Every root: a real one as an mpf, a complex one as an mpc followed by its conjugate."""
    return [*[mp.zero] * p.roots_at_zero, *_nonzero_roots(p.unshifted())]


def all_roots(p: Poly) -> Complexes:
    """In extended precision up to order 40. Past that, a dead time has spread most of them out."""
    floor = 1e-42 * max(map(abs, p.coeffs))  # what a file's rounding leaves of roots at 0
    at_zero = next(i for i, c in enumerate(reversed(p.coeffs)) if abs(c) >= floor)
    rest = p.shifted(-at_zero)
    found = np.roots(np.asarray(rest)) if rest.degree > _MOST_EXACT_ROOTS else roots(rest)
    return np.array([*map(complex, found), *[0j] * at_zero])


@lru_cache(maxsize=64)
def _nonzero_roots(p: Poly) -> tuple[Number, ...]:
    found = []
    while p.degree > 0:
        # Integrators are kept exact. The rest come smallest first, which keeps deflation stable.
        root = mp.one if p.vanishes_at(1, _ROUNDING) else _one_root(p)
        found += with_conjugate(root)
        p //= real_factor(root)
    return tuple(found)


def with_conjugate(root: Number) -> list[Number]:
    return [root, root.conjugate()] if root.imag else [root.real]


def real_factor(root: Number) -> Poly:
    """The least real monic polynomial that has this root."""
    return Poly.from_roots(with_conjugate(root))


def taylor(p: Poly, x: Number) -> tuple[Number, Number, Number]:
    """p(x), p′(x) and p″(x)/2."""
    value = slope = bend = mp.zero
    for c in p.coeffs:
        value, slope, bend = value * x + c, slope * x + value, bend * x + slope
    return value, slope, bend


def show_root(root: Number) -> str:
    """A root, or a conjugate pair, for a message: with the digits that set it apart from 1."""
    gap = abs(root - 1)
    digits = 5 + (min(int(-mp.log10(gap)), 8) if 1e-12 < gap < 1 else 0)
    real = f"{float(root.real):.{digits}g}"
    return f"{real} ± {abs(float(root.imag)):.5g}j" if abs(root.imag) > 1e-7 * gap else real


def _one_root(p: Poly) -> Number:
    """Go downhill on |p|, which has no minimum but at a root."""
    x, terms = mp.zero, taylor(p, mp.zero)
    for _ in range(_MOST_STEPS):
        if p.vanishes_at(x, _ROUNDING):
            return x.real if p.vanishes_at(x.real, _ROUNDING) else mp.mpc(x.real, abs(x.imag))
        step = _laguerre_step(p, *terms)
        there = taylor(p, x - step)
        if abs(there[0]) >= abs(terms[0]):
            step = _step_out_of_cluster(p, x)
            there = taylor(p, x - step)
        x, terms = x - step, there
    raise InputError(f"the roots of a polynomial of order {p.degree} could not be found.")


def _step_out_of_cluster(p: Poly, x: Number) -> Number:
    """Amid a cluster the low derivatives say nothing. The higher ones give the cluster's size."""
    height, radius, term = abs(p(x)), mp.inf, p
    for k in range(1, min(p.degree, _MOST_CLUSTERED) + 1):
        term = term.derivative() / k
        if size := abs(term(x)):
            radius = min(radius, mp.root(height / size, k))
    radius = min(radius, mp.root(height / abs(p.lead), p.degree))
    for halvings in range(12):
        around = (mp.ldexp(radius, -halvings) * mp.expj(angle) for angle in range(7))
        step = min(around, key=lambda step: abs(p(x - step)))
        if abs(p(x - step)) < height:
            break
    return step


def _laguerre_step(p: Poly, value: Number, slope: Number, bend: Number) -> Number:
    n, g = p.degree, slope / value
    h = g * g - 2 * bend / value
    # g²/h tends to the root's multiplicity. Allowing for it keeps the convergence fast.
    ratio = g * g / h if h else mp.one
    m = int(mp.nint(ratio.real))
    if not 1 <= m <= n or abs(ratio - m) > 1e-3:
        m = 1
    spread = mp.sqrt((n - m) * (n * h - g * g) / m)
    divisor = max(g + spread, g - spread, key=abs)
    reach = mp.root(abs(value / p.lead), n)  # some root is no farther than this
    if abs(divisor) * reach >= n:
        return n / divisor
    return reach / mp.sign(divisor) if divisor else reach * mp.expj(1)
