"""From a log, or from arrays, to an identified model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rstloop.algebra.poly import Floats, Poly, exact
from rstloop.design.identification.candidate import Candidate
from rstloop.design.identification.confidence import (
    HIDDEN_DAMPING,
    hidden_resonance,
    spread_of,
    spread_with_losses,
    uncertainty_of,
    with_known_gain,
)
from rstloop.design.identification.data import Output
from rstloop.design.identification.diagnostics import POOR, diagnose, speed_percent
from rstloop.design.identification.dynamics import Dynamics
from rstloop.design.identification.joint import jointly, tied_to
from rstloop.design.identification.model import Identified
from rstloop.design.identification.neighbours import acting_early, read_directly
from rstloop.design.identification.output_error import Fit
from rstloop.design.identification.preprocessing import (
    checked_record,
    pre_trigger,
    prepared,
    starts_at_zero,
    unseen_rest,
    with_beginning,
    without_blind_rows,
    without_glitches,
)
from rstloop.design.identification.response_fit import identify_response_file
from rstloop.design.identification.search import Selection, choose
from rstloop.errors import InputError, located, warn
from rstloop.files.schema import convert
from rstloop.files.text import PathLike
from rstloop.plant import ContinuousPlant
from rstloop.recordings.record import Recording, read_record
from rstloop.recordings.response import is_response
from rstloop.units import UNKNOWN, Measure, significant


def identify(
    u: ArrayLike,
    y: ArrayLike,
    period: float,
    *,
    measure: Measure = "position",
    integrating: bool | None = None,
    y2: ArrayLike | None = None,
) -> Identified:
    """Fit a model to samples. u[k] is held from tick k to the next, and y may have NaN in gaps.

    `measure` is as in a plant file: "position" for an output that is sampled as it is, and
    "speed" for one that is read by differencing an encoder. Whether the plant is `integrating`
    is found from the data, unless it is given. Each doubt about the model is also a warning.
    A second sensor's `y2` gives the plant a `num2`.
    """
    record = checked_record(u, y, period)
    if y2 is not None:
        record = replace(record, y2=checked_record(u, y2, period).y)
    return _identified(record, measure, integrating, "")


def identify_log(
    path: PathLike,
    *,
    u: str | int | None = None,
    y: str | int | None = None,
    y2: str | int | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    period: float | None = None,
    measure: Measure | None = None,
    integrating: bool | None = None,
    u_scale: float = 1.0,
    y_scale: float = 1.0,
    u_value: float | None = None,
    axis: str | None = None,
) -> Identified:
    """Fit a model to a log. The arguments are the flags of `rstloop identify`."""
    for key, scale in (("--u-scale", u_scale), ("--y-scale", y_scale)):
        if not 1e-30 < abs(convert(scale, float, key=key)) < 1e30:
            raise InputError(f"{key} cannot be {scale:g}.", "It multiplies the column.")
    if u is y is y2 is None and is_response(path):
        return identify_response_file(path, period, measure, integrating, y_scale / u_scale)
    record = read_record(path, u, y, time, time_unit, period, u_value, axis, y2)
    record = replace(
        record,
        u=record.u * u_scale,
        y=record.y * y_scale,
        y2=None if record.y2 is None else record.y2 * y_scale,
        units=record.units if y_scale == 1 else UNKNOWN,
        u_name=record.u_name + f" × {u_scale:g}" * (u_scale != 1),
        y_name=record.y_name + f" × {y_scale:g}" * (y_scale != 1),
    )
    with located(path):
        return _identified(record, measure, integrating, f"{Path(path).name}: ")


def _identified(
    record: Recording, measure: Measure | None, integrating: bool | None, source: str
) -> Identified:
    notes = list(record.notes)
    measure = convert(measure, Measure | None, key="measure")
    if measure == "speed" and record.kind == "position":
        raise InputError(
            f"{record.y_name} is a position, and not a speed.",
            "Leave --measure out: the plant file of a position serves a speed loop too.",
        )
    kind = "speed" if measure == "speed" else record.kind
    doubts = list(record.doubts)
    form = Candidate(differenced=kind == "speed" and measure != "position")
    form = replace(form, is_position=kind == "position" and integrating is None)
    data = prepared(record, notes)
    if not record.is_own:
        data = without_glitches(data, notes)
    data, form = with_beginning(data, form, notes, doubts)
    forms = [form] if not integrating else []
    if integrating or (integrating is None and kind != "speed"):
        forms.append(
            replace(form, integrating=True, has_offset=form.has_offset and form.start == "any")
        )
    # Another program's log may show y answering sooner than its model can.
    timing = [] if record.is_own or measure else [read_directly, acting_early]
    choice = choose(data, forms, timing)
    if wait := pre_trigger(choice.best):
        u = [x * (np.arange(len(x)) >= wait) for x in np.split(record.u, record.starts[1:])]
        note = f"y rests for {wait} rows, so the step was taken to come then. No delay can show."
        record = replace(record, u=np.concatenate(u), notes=(*record.notes, note))
        return _identified(record, measure, integrating, source)
    if later := without_blind_rows(choice.best):
        notes.append(
            f"Left out the first {later.runs[0].known[0]} rows, which answer inputs before the log."
        )
        choice = choose(later, forms, timing)
    choice = with_known_gain(choice)
    is_speed_like = not (form.is_position or choice.best.candidate.integrating)
    if form.start == "rest" and is_speed_like and not starts_at_zero(data):
        doubts.append(unseen_rest("its first value is the sensor's offset"))
    notes += _changed_assumptions(form, choice.best.candidate)
    if record.y2 is not None:
        try:
            choice = _with_second(choice, replace(record, y=record.y2, y_name="y2"), forms, notes)
        except InputError as error:
            doubts.append(f"the plant has no num2, since {error}")
    model = model_of(choice, record, notes)
    model = replace(model, doubts=(*doubts, *model.doubts), units=record.units)
    for doubt in model.doubts:
        warn(f"{source}{doubt}")
    return model


def _with_second(
    choice: Selection, record: Recording, forms: list[Candidate], notes: list[str]
) -> Selection:
    """`record` has the second output. One that integrates when the first does not is no belt's."""
    best = choice.best.candidate
    forms = [replace(x, differenced=best.differenced, early=best.early) for x in forms]
    second = with_known_gain(choose(prepared(record, notes), forms))
    if second.best.candidate.integrating == best.integrating:
        both = jointly(choice, second)
        if min(map(speed_percent, both.outputs)) > min(POOR, speed_percent(choice.best) - 10):
            return both
    raise InputError(
        "no one denominator suits both y and y2.",
        "Check the second sensor. A pendulum or a ball on a beam needs a model from its physics, "
        "or `rstloop measure --controller`.",
    )


def _changed_assumptions(expected: Candidate, found: Candidate) -> Iterator[str]:
    if expected.differenced and not found.differenced:
        yield (
            "The speed answers sooner than an encoder's difference could, so it was taken as "
            'read directly, which a plant file calls measure = "position". For a speed loop '
            "on an encoder, add --measure speed."
        )
    if found.early:
        yield "y answers u in the same row, so u was taken to act from one row earlier."
    if found.is_position and not found.integrating:
        yield "This position settles, as with a spring. If the shaft is free, add --integrator."


def model_of(choice: Selection, record: Recording, notes: list[str]) -> Identified:
    """Put a fit into seconds, and judge it."""
    fit, found, h = choice.best, choice.best.candidate, record.period
    num, second = _numerator(fit, h), choice.second
    if not num:
        raise InputError("the output does not answer the input.", "Check which column is which.")
    num2 = tied_to(num, _numerator(second, h)) if second else Poly(0)
    plant = ContinuousPlant(
        num,
        _in_seconds(fit.dynamics.den, h).shifted(found.integrating),
        float(exact(round(fit.dynamics.delay, 4)) * exact(h)),
        "speed" if found.differenced else "position",
        num2=num2,
    )
    spread = spread_of(choice)
    uncertainty = uncertainty_of(fit, spread, spread_with_losses(choice), h)
    if (omega := max(hidden_resonance(x) or math.inf for x in choice.outputs)) < math.inf:
        spring = _in_seconds(Dynamics(pairs=((1 / omega, HIDDEN_DAMPING),)).den, h)
        uncertainty = uncertainty.replace(plants=(replace(plant, den=plant.den * spring),))
        notes.append(
            f"The log cannot rule out a resonance at {omega / h:.3g} rad/s or above, so the "
            "uncertainty has a plant with one. Quicker changes of u would show more."
        )
    return Identified(
        plant,
        uncertainty,
        h,
        fit.percent,
        fit.data.u,
        fit.data.y,
        fit.predicted,
        record.u_name,
        record.y_name,
        tuple(dict.fromkeys(notes)),
        diagnose(choice, spread),
        found.losses.machine(),
        second=Output("y2", second.data.y, second.predicted) if second else None,
    )


def _numerator(fit: Fit, period: float) -> Poly:
    model = fit.candidate
    return _in_seconds(fit.weights[model.zeros :: -1] / period**model.integrating, period)


def _in_seconds(coeffs: Floats, period: float) -> Poly:
    """From a polynomial in s whose unit of time is the period, with no more digits than matter."""
    return Poly(significant(c, 7) for c in coeffs * period ** np.arange(len(coeffs))[::-1])
