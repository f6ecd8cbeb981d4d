"""What can go wrong with coefficients that were copied by hand: swapped names, and lost digits."""

from rstloop.algebra.poly import Number, Poly, exact, mp, to_decimal
from rstloop.algebra.stability import is_stable
from rstloop.errors import warn
from rstloop.plant import Plant
from rstloop.rst import RST

_FEWEST_DIGITS = 4  # a shorter number, such as 0.9, was more likely chosen than rounded


def convention_hint(rst: RST, plant: Plant) -> str:
    """What to try if an unstable set would be stable with R and S swapped; else nothing.

    They are not swapped in a set of our own design, nor in one whose R integrates.
    """
    integrates = abs(rst.R(1)) <= rounding(rst.R, rst.scale) or rst.R.vanishes_at(1)
    if "source" in rst.provenance or rst.S2 or integrates or not plant.has_model:
        return ""
    sampled = rst.sample(plant)
    a = sampled.a.shifted(rst.io_delay)
    if rst.S and is_stable(a * rst.S.raised_to(rst.order) + sampled.b * rst.R):
        return (
            "If these coefficients come from Landau's books or libreg, R and S are swapped: "
            'add convention = "landau".'
        )
    return ""


def warn_of_rounding(rst: RST, plant: Plant | None) -> None:
    """Warn if R(1) = 0 or T(1) = S(1) is missed by no more than the last digits could explain."""
    r1, s1, t1 = rst.R(1), rst.S(1), rst.T(1)
    leaks = 1e-6 * abs(s1) < abs(r1) <= rounding(rst.R, rst.scale)
    misses = 1e-4 * abs(s1) < abs(t1 - s1) <= sum(rounding(p, rst.scale) for p in (rst.S, rst.T))
    broken = [rule for rule, near in (("R(1) = 0", leaks), ("T(1) = S(1)", misses)) if near]
    if not broken:
        return
    effect = "y may settle away from the reference"
    if plant is not None and (total := rst.characteristic(plant)(1)):
        error = float(rst.sample(plant).b(1) * t1 / total - 1)
        if abs(error) < 1e-4 and not leaks:
            return
        if abs(error) >= 1e-3:
            effect = (
                f"y settles {abs(error):.1%} {'short of' if error < 0 else 'past'} the reference"
            )
    warn(
        f"{rst.name or 'the controller'}: rounding has nearly, but not quite, kept "
        f"{' and '.join(broken)}: {effect}.",
        "Paste the coefficients with all of their digits.",
    )


def rounding(poly: Poly, scale: float = 1) -> Number:
    """How far p(1) can be off, if it was written times `scale`, all cut to the same digits."""
    written = [to_decimal(c * exact(scale), 40).normalize() for c in poly.coeffs if c]
    digits = max([_FEWEST_DIGITS, *(len(c.as_tuple().digits) for c in written)])
    if digits > 17:
        return 0
    places = max([_FEWEST_DIGITS, *(-int(c.as_tuple().exponent) for c in written)])
    return sum(mp.mpf(10) ** max(c.adjusted() + 1 - digits, -places) for c in written) / abs(
        2 * scale
    )
