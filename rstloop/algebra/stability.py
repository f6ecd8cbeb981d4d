"""Whether a polynomial's roots are stable, decided without computing them."""

from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext

from rstloop.algebra.poly import WORKING_DIGITS, Poly, to_decimal

# A root this near the unit circle is on it, but for rounding: it never decays.
_INSIDE = Decimal(1) - Decimal("1e-20")
_MOST_DIGITS = 16 * WORKING_DIGITS


def is_stable(p: Poly) -> bool:
    """Whether every root of `p`, a polynomial in q, lies inside the unit circle."""
    return _roots_within(p, _INSIDE)


def spectral_radius(p: Poly) -> float:
    """The largest |root| of `p`, to about 1% of its distance from the unit circle."""
    side = -1 if is_stable(p) else 1
    near, far = -12.0, 0.0 if side < 0 else 12.0  # bounds on log10 of that distance
    while far - near > 0.004:
        middle = (near + far) / 2
        if _roots_within(p, Decimal(1 + side * 10**middle)) == (side > 0):
            far = middle
        else:
            near = middle
    return float(1 + side * 10**far)


def _roots_within(p: Poly, radius: Decimal) -> bool:
    """Raise the precision until two runs of the test agree on how it ends."""
    if not p:
        return False
    coeffs = [to_decimal(c, WORKING_DIGITS) for c in p.unshifted().coeffs]
    digits = WORKING_DIGITS
    failure = _schur_cohn(coeffs, radius, digits)
    while digits < _MOST_DIGITS:
        digits *= 2
        earlier, failure = failure, _schur_cohn(coeffs, radius, digits)
        if failure == earlier:
            break
    return failure is None


def _schur_cohn(coeffs: list[Decimal], radius: Decimal, digits: int) -> int | None:
    """The degree at which a reflection coefficient of p(radius·q) reaches 1, if one does.

    This runs in `decimal`, whose arithmetic is in C: the work grows as the order squared.
    """
    with localcontext(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN):
        row = [c / radius**i for i, c in enumerate(coeffs)]
        while len(row) > 1:
            if abs(row[-1]) >= abs(row[0]):
                return len(row) - 1
            reflection = row[-1] / row[0]
            row = [c - reflection * m for c, m in zip(row[:-1], row[:0:-1], strict=True)]
    return None
