"""The closed-loop poles: reading those that were listed, and supplying those that were not."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from rstloop.algebra.diophantine import Coefficients, polynomial
from rstloop.algebra.poly import Number, Poly, exact, mp
from rstloop.algebra.roots import roots, show_root, with_conjugate
from rstloop.design.problem.domain import Domain, pair_of_poles
from rstloop.design.problem.rational import RationalPlant
from rstloop.errors import InputError, located, warn
from rstloop.files.schema import Positive, Table, convert
from rstloop.limits import MAX_ORDER
from rstloop.units import significant

_Listed: TypeAlias = Sequence[Number] | None


def from_options(
    domain: Domain, poles: _Listed, observer_poles: _Listed, ac: _Listed, ao: _Listed
) -> tuple[Poly, Poly]:
    """Ac and Ao, each from its poles or from its coefficients, and 1 if it has neither."""

    def given(poles_key: str, poles: _Listed, key: str, coeffs: _Listed) -> Poly:
        if coeffs is None:
            return from_poles(poles_key, () if poles is None else poles, domain)
        if poles is not None:
            raise InputError(f"{poles_key} and {key} say the same thing.", "Give one of them.")
        return from_coefficients(key, coeffs, domain)

    return given("poles", poles, "ac", ac), given("observer_poles", observer_poles, "ao", ao)


def from_poles(key: str, entries: Sequence[Number], domain: Domain) -> Poly:
    """The monic polynomial for a list of poles in rad/s."""
    with located(key):
        if len(entries) > MAX_ORDER:
            raise InputError(f"lists {len(entries)} poles, past the limit of {MAX_ORDER}.")
        poles = [pole for entry in entries for pole in _poles(entry)]
        _require_conjugates(poles)
        for pole in poles:
            if pole.real >= 0:
                raise InputError(
                    f"the pole at {show_root(pole)} rad/s is not stable.",
                    "Poles are in rad/s, with negative real parts. Roots in q go in ac and ao.",
                )
            if domain.period and pole.imag > math.pi / domain.period:
                warn(
                    f"the poles at {show_root(pole)} rad/s are past the Nyquist frequency of "
                    f"{math.pi / domain.period:.4g} rad/s, so slower ones are placed instead.",
                    "Shorten the period.",
                )
    return domain.with_poles(poles)


def from_coefficients(key: str, coeffs: Coefficients, domain: Domain) -> Poly:
    """A polynomial that a user gave, made monic."""
    poly = polynomial(key, coeffs).monic()
    if unstable := domain.unstable_roots(poly):
        raise InputError(
            f"{key} is not stable: it has a root at {domain.variable} = {show_root(unstable[0])}.",
            "Its roots must lie inside the unit circle."
            if domain.is_discrete
            else "Its roots must have negative real parts.",
        )
    return poly


def own_fast_poles(a: Poly, listed: Poly, needed: int, domain: Domain) -> list[Number]:
    """Up to `needed` stable roots of `a` that die away faster than all those of `listed`.

    Moving such a pole costs gain and robustness, and buys nothing.
    """
    if needed <= 0 or listed.degree == 0 or (domain.is_discrete and listed.roots_at_zero):
        return []
    fastest = max(map(domain.decay, roots(listed)))
    own = [root for root in roots(a) if root and root.imag >= 0]
    kept: list[Number] = []
    for root in sorted(own, key=domain.decay, reverse=True):
        is_faster = domain.decay(root) > fastest * (1 + 1e-9)
        if is_faster and len(kept) + len(with_conjugate(root)) <= needed:
            kept += with_conjugate(root)
    return kept


def pade_poles(plant: RationalPlant, needed: int) -> Poly:
    """The poles that a Padé approximation adds to the count: its own, once for Ac, once for Ao."""
    order = plant.pade.degree
    if not order or not 0 < needed <= 2 * order:
        return Poly(1)
    speed = mp.root(plant.pade(0), order)
    return plant.pade ** (needed // order) * Poly([1, speed]) ** (needed % order)


class _Pair(Table, frozen=True, kw_only=True):
    """The roots of s² + 2·damping·frequency·s + frequency², in rad/s."""

    frequency: Positive
    damping: Positive


def _poles(entry: Number) -> list[Number]:
    if not isinstance(entry, Mapping):
        return [_pole(entry)]
    pair: _Pair = convert(dict(entry), _Pair)
    return pair_of_poles(pair.frequency, pair.damping)


def _pole(entry: Number) -> Number:
    if isinstance(entry, str):
        text = "".join(entry.split()).replace("−", "-").replace("i", "j")
        try:
            entry = complex(text)
        except ValueError:
            raise InputError(
                f'"{entry:.40}" is not a pole.',
                'Write a number, text such as "-25+15j", or { frequency = 30, damping = 0.8 }.',
            ) from None
    pole = exact(entry)
    if not mp.isfinite(pole):
        raise InputError(f"{entry} is not finite.", "For poles at q = 0, list fewer poles.")
    return pole if pole.imag else pole.real


def _require_conjugates(poles: list[Number]) -> None:
    def rounded(pole: Number) -> complex:  # a computed pair may differ in its last digits
        return complex(significant(pole.real, 9), significant(pole.imag, 9))

    counts = Counter(rounded(pole) for pole in poles if abs(pole.imag) > 1e-12 * abs(pole))
    for pole, count in counts.items():
        if count > counts[pole.conjugate()]:
            raise InputError(
                f"{pole:g} is listed without its conjugate.", f'Add "{pole.conjugate():g}".'
            )
