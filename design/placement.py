"""Pole placement, in q or in s: Åström and Wittenmark's Algorithm 5.1, with fixed factors."""

from rstloop.design.diophantine import CommonFactor, solve
from rstloop.design.factors import Factors, rest_of
from rstloop.design.poles import own_fast_poles, pade_poles
from rstloop.design.process import Law, Process
from rstloop.design.roots import is_root, show_root
from rstloop.errors import InputError
from rstloop.limits import MAX_ORDER
from rstloop.poly import Number, Poly, exact


def place(process: Process, ac: Poly, ao: Poly, fixed: Factors) -> Law:
    """Solve A·R + B·S = A₊·B₊·Ac·Ao, and choose T so that commands excite no observer error."""
    a, b = rest_of(process.a, fixed.poles), rest_of(process.b, fixed.zeros)
    x, y = solve(a * fixed.r, b * fixed.s, ac * ao)
    r, s = x * fixed.r * fixed.zeros, y * fixed.s * fixed.poles
    observer, steady = ao * fixed.poles, process.domain.steady
    t = ac(steady) / b(steady) * observer
    return Law(r, s, t.raised_to(r.degree) if process.domain.is_discrete else t, observer)


def _poles_wanted(process: Process, ao: Poly, fixed: Factors) -> int:
    """The degree of Ac·Ao with which both S/R and T/R are sure to be causal."""
    order = max(fixed.least_order(process.a), ao.degree + fixed.poles.degree)
    if order > MAX_ORDER:
        raise InputError(f"the controller's order would be {order}, past the limit of {MAX_ORDER}.")
    return process.a.degree + order - fixed.zeros.degree - fixed.poles.degree


def completed(
    process: Process, ac: Poly, ao: Poly, fixed: Factors, *, may_keep: bool
) -> tuple[Poly, tuple[str, ...]]:
    """Ac with the poles that are still needed, and what to tell the user about them."""
    domain, wanted = process.domain, _poles_wanted(process, ao, fixed)
    listed = ac.degree + ao.degree
    count = f"The loop needs {wanted} poles, and {listed} are listed"
    if listed > wanted:
        return ac, (f"{count}: the extra ones raise the controller's order and roll its gain off.",)
    own = rest_of(process.a, fixed.poles)
    kept = own_fast_poles(own, ac * ao, wanted - listed, domain) if may_keep else []
    added = [f"{show_root(domain.to_s(z))} rad/s (the plant's own)" for z in kept if z.imag >= 0]
    needed = wanted - listed - len(kept)
    rest = Poly(1).shifted(needed) if domain.is_discrete else pade_poles(process, needed)
    if rest.degree:
        added.append(f"{needed} at q = 0" if domain.is_discrete else f"{needed} for the delay")
    notes = (f"{count}. The others: {', '.join(added)}.",) if added else ()
    return ac * Poly.from_roots(kept) * rest, notes


def realisable(process: Process, ac: Poly, ao: Poly, fixed: Factors) -> Law:
    """`place`, refused where it has no solution or an improper one."""
    try:
        law = place(process, ac, ao, fixed)
    except CommonFactor as error:
        error.remedy = _common_root_remedy(process, exact(error.root))
        raise
    if law.is_proper and law.s.degree + fixed.roll_off <= law.r.degree:
        return law
    listed = ac.degree + ao.degree
    wanted = max(_poles_wanted(process, ao, fixed), listed + 1)
    raise InputError(
        f"too few poles: with these {listed} the controller would be improper. It takes {wanted}.",
        f"List {wanted - listed} more in poles or observer_poles, faster than the others.",
    )


def _common_root_remedy(process: Process, root: Number) -> str:
    if not (is_root(process.a, root, 1e-12) and is_root(process.b, root, 1e-12)):
        return "A fixed factor cancels a root of the plant, or of the other one: leave it out."
    if process.domain.is_stable(root):
        return "No controller can move that pole. Take the factor out of the plant, or list it."
    return "That mode is not stable, and u cannot reach it or y see it: check the plant."
