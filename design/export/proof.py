"""Choosing a form, and showing that its rounded coefficients and arithmetic keep the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rstloop.algebra.poly import Poly
from rstloop.algebra.stability import is_stable
from rstloop.algebra.transfer import Transfer
from rstloop.design.analysis.check import Check, check
from rstloop.design.analysis.margins import Margins, margins_of
from rstloop.design.analysis.measured import close_loop
from rstloop.design.export.form import CUT, DOUBLE, SINGLE, Precision, RhoForm, contour, forms
from rstloop.design.export.target import Target
from rstloop.design.export.trial import Trial, alone, in_closed_loop
from rstloop.errors import Refused, warn
from rstloop.rst import RST
from rstloop.typed_sets import convention_hint, warn_of_rounding

MOST_MARGIN_LOSS = 0.01  # as a share of the modulus margin
MOST_RESPONSE_ERROR = 1e-3  # of R, S and T at any frequency, where there is no model

_STOPBAND = 0.01  # of the gain at lower frequencies. Below it, a filter's exact depth is no matter.
_MOST_FORMS = 4
_AMPLE = 0.1  # of what is allowed. A form that strays less is not worth a costlier one.
_OFFER = (
    "Double precision will: add --double, or double=True in Python. An AVR cannot run that.\n"
    "For one, try a longer period, a lower order, or a shorter `travel` in the rig's [guards]."
)


@dataclass(frozen=True)
class ProvenForm:
    """A rounded form, and what was shown of it."""

    form: RhoForm
    trial: Trial
    stray: float
    checked: Check | None  # of the exact set, if there is a plant
    margins: Margins | None  # of the rounded one


class _Spoilt(Exception):
    """Says what the rounding does to the loop."""


def prove(target: Target, precision: Precision) -> ProvenForm:
    """Refuse a loop that is unstable, or that no form keeps in this precision."""
    rst, checked = target.rst, _checked(target)
    exact = forms(rst.R, rst.S, rst.T, rst.Ao, rst.S2)[:_MOST_FORMS]
    if checked and checked.loop.model.has_model:
        trial = in_closed_loop(exact[0], checked.loop, target)
    else:
        trial = alone(exact[0], target)
    try:
        return _best(exact, precision, trial, checked)
    except _Spoilt as reason:
        problem = f"{precision.word} precision will not do: {reason}."
    remedy = "Design it again with a longer period or a lower order."
    if precision is SINGLE:
        try:
            _best(exact, DOUBLE, trial, checked)
            remedy = _OFFER
        except _Spoilt:
            remedy = f"Nor will double. {remedy}"
    raise Refused(problem, remedy, reason="precision")


def _checked(target: Target) -> Check | None:
    rst, rig = target.rst, target.rig
    stand_in = rig.plant if rig and not rst.plant else None
    if not (rst.plant or stand_in):
        warn(
            f"{rst.name or 'the controller'} has no plant, so its stability was not checked.",
            "Add a [plant] to its file, or to the rig's.",
        )
        warn_of_rounding(rst, None)
        return None
    checked = check(rst, stand_in, rig=rig)
    loop = checked.loop
    if checked.fails_on_rig or not (loop.stable or loop.undecided):
        whose = "the rig's" if stand_in or checked.fails_on_rig else "its own"
        raise Refused(
            f"the loop is unstable with {whose} plant.",
            convention_hint(rst, loop.model)
            or "See it with `rstloop check`, and design again for this plant.",
            reason="unstable",
        )
    if not checked.passed:
        warn(f"{rst.name or 'the controller'}: {checked.verdict}")
    return checked


def _best(
    exact: list[RhoForm], precision: Precision, trial: Trial, checked: Check | None
) -> ProvenForm:
    """The first form that is amply close, or else the closest. Compensation costs time."""
    plain = [form.rounded(precision) for form in exact]
    tried = []
    for form in plain + [replace(form, compensated=True) for form in plain if form.sums]:
        tried.append((trial.stray(form), form))
        if tried[-1][0] <= _AMPLE * trial.allowed:
            break
    stray, form = min(tried, key=lambda each: each[0])
    margins = _rounded_margins(form, trial, checked)
    if not stray <= trial.allowed:
        raise _Spoilt(_strays(stray, trial))
    return ProvenForm(form, trial, stray, checked, margins)


def _rounded_margins(form: RhoForm, trial: Trial, checked: Check | None) -> Margins | None:
    target = trial.target
    rst, friction = target.rst, target.rst.friction
    settings = [*target.limits] * bool(target.rig) + [friction.dead_zone, friction.hold_band]
    numbers = np.r_[form.rows.ravel(), form.at_rest.ravel(), settings, target.count_size]
    if not np.isfinite(form.precision.rounded(numbers)).all():
        raise _Spoilt(f"a coefficient or a limit is too large for a {form.precision.c_type}")
    if rst.measure == "position" and form.precision.step_at(target.far) > target.count_size:
        raise _Spoilt(f"at {target.far:g} {target.unit} from zero, it cannot tell counts apart")
    if target.rig and not is_stable(form.polynomial(CUT)):
        raise _Spoilt("rounding makes the anti-windup unstable")
    rounded = form.as_set(rst)
    if not trial.closed:
        _compare_responses(rst, rounded)
    if checked is None:
        return None
    with np.errstate(all="ignore"):
        found = margins_of(close_loop(rounded, checked.loop.model))
    if checked.margins.stable and not found.stable:
        raise _Spoilt("rounding makes the loop unstable")
    cuts = zip(checked.margins.by_cut.items(), found.by_cut.values(), strict=False)
    for (where, (_, before)), (_, after) in cuts:
        if not after >= (1 - MOST_MARGIN_LOSS) * before:
            change = f"from {before:.3g} to {after:.3g}"
            raise _Spoilt(f"rounding takes the modulus margin{where} {change}")
    return found


def _compare_responses(rst: RST, rounded: RST) -> None:
    s = contour(rst.order)
    for name, deepest in (("R", 0.0), ("S", _STOPBAND), ("S2", _STOPBAND), ("T", _STOPBAND)):
        was, now = getattr(rst, name).shifted(1), getattr(rounded, name)
        size, error = (np.abs(Transfer.in_q(p, Poly(1), 1.0)(s)) for p in (was, now - was))
        size = np.maximum(size, deepest * np.maximum.accumulate(size))
        if (error > MOST_RESPONSE_ERROR * size).any():
            raise _Spoilt(f"rounding changes {name} by over {MOST_RESPONSE_ERROR:.1%}")


def _strays(stray: float, trial: Trial) -> str:
    if not np.isfinite(stray):
        return "its arithmetic overflows"
    allowed = f"and {trial.allowed:.2g} is allowed"
    if not trial.closed:
        return f"u may stray {stray:.2g} from the exact law's, {allowed}"
    unit = trial.target.unit
    return f"at up to {trial.reach:.3g} {unit}, y may stray {stray:.2g} {unit}, {allowed}"
