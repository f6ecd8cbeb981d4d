"""A model from a frequency response, with an uncertainty that covers the data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import median_filter

from rstloop.algebra.curves import Complexes, logarithm
from rstloop.algebra.poly import Floats, Poly
from rstloop.design.identification.joint import tied_to
from rstloop.design.identification.model import Identified
from rstloop.design.identification.output_error import solve
from rstloop.design.identification.response_search import Sweep, simplest_model
from rstloop.design.problem.asymptotes import phase_steps
from rstloop.design.problem.family import Family
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.errors import InputError, located, warn
from rstloop.files.text import PathLike
from rstloop.limits import MAX_ORDER, MAX_PERIOD, MIN_PERIOD
from rstloop.plant import ContinuousPlant, Plant, ResponsePlant
from rstloop.units import Measure, significant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST, _MOST = 6, 400  # frequencies that are fitted
_LOST = 0.7  # a radius of this share of the response leaves little of it
_NEAR, _SCATTER = 11, 2  # rows whose median error is taken, and the radius in such medians
_CLEAN = 0.05  # such a median
_POOR = 0.15  # an error, beyond the radius, that a model should not have
_GAINS = np.geomspace(1.1, 10, 40)  # a motor's constants move by a tenth as it warms
_TIME_SCALE = 1.05


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseFit(Identified):
    """`u` has the frequencies, and `y` and `predicted` the gains there.

    `fit_percent` is 100·(1 − the rms of model/data − 1), where the data stand above their noise.
    """

    response: ResponsePlant = field(repr=False)

    def plot(self) -> Figure:
        """The model over the rows that were fitted. Among the others, no phase can be followed."""
        from rstloop.design.analysis.bode import plot_bode

        figure = plot_bode(
            _part(self.response, np.isin(self.response.omega, self.u)), model=self.plant
        )
        figure.set_figheight(6.6)
        figure.axes[0].set_title(str(self), loc="left", fontsize=10, parse_math=False)
        return figure

    def _origin(self) -> str:
        return f"a frequency response. {self._fit_in_words()}"

    def _gain_in_words(self) -> str:
        return f"{self.gain:.4g}"

    def _fit_in_words(self) -> str:
        return (
            f"The model fits {self.fit_percent:.1f}% at {len(self.u):,} frequencies, from "
            f"{self.u[0]:.4g} to {self.u[-1]:.4g} rad/s."
        )


def identify_response_file(
    path: PathLike,
    period: float | None,
    measure: Measure | None,
    integrating: bool | None,
    scale: float,
) -> Identified:
    """For `rstloop identify`. `scale` is that of y over that of u."""
    plant = Plant.from_raw({"response": str(path), "measure": measure}, Path())
    assert isinstance(plant, ResponsePlant)
    with located(path):
        plant = plant.times(
            scale, file=Path(path), second=plant.second and plant.second.times(scale)
        )
        return identify_response(plant, period=period, integrating=integrating)


def identify_response(
    response: ResponsePlant, *, period: float | None = None, integrating: bool | None = None
) -> Identified:
    """Fit a model to a response. `period` is that of `b` and `a`, if the response has none."""
    own = [_fitted(output, period, integrating) for output in response.outputs]
    model = _over_one_denominator(own) if response.second else own[0]
    for doubt in model.doubts:
        warn(f"{response.file.name}: {doubt}" if response.file else doubt)
    return model


def _over_one_denominator(own: list[ResponseFit]) -> ResponseFit:
    """Of the poles that each sensor shows, those that suit both best. The ranges cover both."""
    clear = [_part(x.response, np.isin(x.response.omega, x.u)) for x in own]
    choices = [
        [_with_poles(poles.plant, x.plant, data) for x, data in zip(own, clear, strict=True)]
        for poles in own
        if poles.plant.den.roots_at_zero == max(x.plant.den.roots_at_zero for x in own)
    ]
    outputs = [plant for plant, _ in min(choices, key=lambda each: sum(x for _, x in each))]
    first, second = map(_judged, outputs, (x.response for x in own), clear, (x.period for x in own))
    ranges = first.uncertainty.bounds, second.uncertainty.bounds
    bounds = {
        key: (min(x[key][0] for x in ranges), max(x[key][1] for x in ranges)) for key in ranges[0]
    }
    return replace(
        first,
        plant=replace(first.plant, num2=tied_to(first.plant.num, second.plant.num)),
        uncertainty=Uncertainty.from_raw(bounds),
        doubts=(*first.doubts, *(f"for y2, {doubt}" for doubt in second.doubts)),
    )


def _with_poles(
    poles: ContinuousPlant, own: ContinuousPlant, data: ResponsePlant
) -> tuple[ContinuousPlant, float]:
    """The numerator over those poles that keeps the slopes of its `own` model, and its misfit."""
    lowest = poles.den.roots_at_zero - own.den.roots_at_zero
    powers = range(lowest, max(poles.den.degree - own.den.degree + own.num.degree, lowest) + 1)
    terms = (replace(poles, num=Poly(1).shifted(power)).at_period(data.period) for power in powers)
    rows = np.array([*(term.frequency_response(data.omega) for term in terms), data.response])
    rows *= Sweep(data, 1.0).weights / data.response
    rows = np.hstack([rows.real, rows.imag])
    weights = solve(rows[:-1], rows[-1])
    plant = replace(poles, num=Poly(weights[::-1]).shifted(lowest))
    return plant, float(np.sum((weights @ rows[:-1] - rows[-1]) ** 2))


def _fitted(response: ResponsePlant, period: float | None, integrating: bool | None) -> ResponseFit:
    if period and response.period:
        response.at_period(period)
    weighed = _clear_part(_with_scatter(response, 1.0))
    model = simplest_model(_thinned(weighed), _integrators(weighed, integrating))
    for _ in range(2):  # a sharp peak looks like scatter, until the model is divided out
        fitted = model.plant().at_period(response.period).frequency_response(response.omega)
        weighed = _clear_part(_with_scatter(response, fitted))
        model = replace(model, sweep=replace(model.sweep, plant=_thinned(weighed))).refined()
    clear = _part(response, np.isin(response.omega, weighed.omega))
    return _judged(model.plant(), response, clear, period)


def _judged(
    plant: ContinuousPlant, response: ResponsePlant, clear: ResponsePlant, period: float | None
) -> ResponseFit:
    fitted = plant.at_period(response.period).frequency_response(clear.omega)
    missed = np.abs(fitted - clear.response)
    uncertainty, is_covered = _covering(plant, clear, (missed + clear.radius) / np.abs(fitted))
    doubts = tuple(_diagnose(plant, response, clear, missed, is_covered))
    notes = [f"Nothing is known of the plant above {clear.omega[-1]:.4g} rad/s."]
    if not (period := response.period or period):
        shortest = max(math.pi / clear.omega[-1], 2 * plant.delay / MAX_ORDER)
        period = significant(np.clip(shortest, MIN_PERIOD, MAX_PERIOD), 1)
        notes.append(f"The response has no period, so b and a are given for {period:g} s.")
    return ResponseFit(
        plant=plant,
        uncertainty=uncertainty,
        period=period,
        fit_percent=100 * (1 - math.sqrt(np.mean((missed / np.abs(clear.response)) ** 2))),
        u=clear.omega,
        y=np.abs(clear.response),
        predicted=np.abs(fitted),
        notes=tuple(notes),
        doubts=doubts,
        response=response,
    )


def _part(plant: ResponsePlant, kept: Any) -> ResponsePlant:
    omega, response, radius = plant.omega[kept], plant.response[kept], plant.radius[kept]
    return replace(plant, omega=omega, response=response, radius=radius)


def _with_scatter(plant: ResponsePlant, expected: Complexes | float) -> ResponsePlant:
    """With radii no smaller than the errors that the rows show by themselves.

    Over what is `expected`, a good row is in line with the two before it, after it or around it.
    It is trusted only as far as that holds for it, and for most of the rows near it.
    """
    curve = np.log(plant.omega), logarithm(plant.response / expected)
    x, y = (np.pad(values, 2, constant_values=np.nan) for values in curve)
    at = np.arange(2, len(x) - 2)
    a, b = np.array([[at - 1, at + 1, at - 1], [at - 2, at + 2, at + 1]])
    off = y[at] - y[a] - (y[b] - y[a]) * ((x[at] - x[a]) / (x[b] - x[a]))
    own = np.fmin.reduce(np.hypot(off.real, np.angle(np.exp(1j * off.imag))), initial=math.pi)
    usual = median_filter(own, max(_NEAR, len(own) // 100), mode="mirror")
    # Where all is noisy, only the rows that are far worse than the best are to be lost.
    scatter = np.maximum(own, _SCATTER * usual) / max(1, usual.min() / _CLEAN)
    return replace(plant, radius=np.maximum(plant.radius, scatter * np.abs(plant.response)))


def _clear_part(plant: ResponsePlant) -> ResponsePlant:
    is_clear = plant.radius < _LOST * np.abs(plant.response)
    is_clear &= plant.omega * (plant.period or 0) < 0.999 * math.pi  # sampling puts zeros there
    if is_clear.sum() < _FEWEST:
        raise InputError(
            f"the response stands clear of its noise at {is_clear.sum()} frequencies, and a fit "
            f"needs {_FEWEST}.",
            "Measure at more frequencies, for longer, or at a higher level.",
        )
    if (omega := plant.omega[is_clear])[-1] < 2 * omega[0]:
        raise InputError("the response spans less than an octave.", "Measure over a wider band.")
    return _part(plant, is_clear)


def _thinned(plant: ResponsePlant) -> ResponsePlant:
    """Half spread evenly over the decades, and half as the data are, which may favour a peak."""
    omega = plant.omega
    if len(omega) <= _MOST:
        return plant
    spread = np.searchsorted(omega, np.geomspace(omega[0], omega[-1], _MOST // 2)[:-1])
    return _part(plant, np.union1d(spread, np.linspace(0, len(omega) - 1, _MOST // 2, dtype=int)))


def _integrators(plant: ResponsePlant, integrating: bool | None) -> list[int]:
    """As many as the lowest frequencies show, or one fewer, since a slow pole looks like one."""
    if integrating is False:
        return [0]
    if plant.integrators is not None:
        return [max(plant.integrators, bool(integrating))]
    end = plant.low_end
    counts = (end.integrators - 1, end.integrators) if end.is_clear else (0, 1)
    return sorted({max(count, int(bool(integrating))) for count in counts})


def _covering(
    plant: ContinuousPlant, data: ResponsePlant, needed: Floats
) -> tuple[Uncertainty, Any]:
    """The ranges of gain and delay with the smallest disks that reach `needed`, and where they do.

    A gain of g and a delay of d give the radius |g·exp(−jωd) − 1|. The time scale adds to that.
    """
    omega, gains = data.omega, _GAINS[:, None]
    cosines = (1 + gains**2 - (1.02 * needed) ** 2) / (2 * gains)
    delays = (np.arccos(cosines.clip(-1, 1)) / omega).max(axis=1, keepdims=True)
    delays = np.maximum(delays, 0.25 * (data.period or 1 / omega[-1]))
    radii = np.abs(gains * np.exp(1j * np.minimum(omega * delays, math.pi)) - 1)
    best = (np.log(radii).mean(axis=1) + 10 * (radii < needed).mean(axis=1)).argmin()
    gain, delay = float(_GAINS[best]), float(delays[best, 0])
    for _ in range(4):  # sampling bends those radii a little
        delay = min(delay, 100 * (data.period or math.inf))
        bounds = {
            "gain": (1 / gain, gain),
            "time_scale": (1 / _TIME_SCALE, _TIME_SCALE),
            "delay": (max(plant.delay - delay, 0), plant.delay + delay),
        }
        rounded = {key: (significant(a, 4), significant(b, 4)) for key, (a, b) in bounds.items()}
        family = Family(plant, Uncertainty.from_raw(rounded), data.period, plant.measure)
        if (is_covered := family.radius(omega) >= needed).all():
            break
        gain, delay = gain**1.1, delay * 1.25
    return family.uncertainty, is_covered


def _diagnose(
    plant: ContinuousPlant,
    whole: ResponsePlant,
    clear: ResponsePlant,
    missed: Floats,
    is_covered: Any,
) -> Iterator[str]:
    omega, beyond = clear.omega, (missed - clear.radius) / np.abs(clear.response)
    if beyond.max() > _POOR:
        yield (
            f"the model misses the response by {beyond.max():.0%} more than its radius at "
            f"{omega[beyond.argmax()]:.4g} rad/s, and by over {_POOR:.0%} at "
            f"{(beyond > _POOR).sum()} of {len(omega)} frequencies.\n"
            "  The data are noisy, or the plant is not linear. Look at the plot."
        )
    if not is_covered.all():
        yield f"the uncertainty does not cover the response at {omega[~is_covered][0]:.4g} rad/s."
    is_lost = ~np.isin(whole.omega, omega) & (whole.omega < omega[-1])
    if is_lost.mean() > 0.1 or (whole.radius < _LOST * np.abs(whole.response))[is_lost].any():
        yield (
            f"the response is lost in its radius, or out of line, at {is_lost.sum()} frequencies "
            f"from {whole.omega[is_lost][0]:.4g} rad/s up, so the model is a guess there."
        )
    if (steps := phase_steps(clear)).max() > 2 and not plant.delay * np.diff(omega)[
        steps.argmax()
    ] > 1:
        yield (
            f"the phase jumps after {omega[steps.argmax()]:.4g} rad/s, so the height of a peak or "
            "a dip there is not known.\n  Measure at more frequencies there."
        )
    poles = np.roots(np.asarray(plant.den))
    if (count := int((poles.real > 0).sum())) != whole.unstable_poles:
        yield f"the model has {count} unstable pole(s), and {whole.unstable_poles} were stated."
    slowest = np.abs(poles[poles != 0]).min(initial=math.inf)
    if slowest < omega[0] / 2 or plant.den.roots_at_zero > 1:
        yield (
            f"the plant has not settled to its gain by {omega[0]:.3g} rad/s, so its slowest pole "
            "and its gain are not well known.\n  Measure at lower frequencies."
        )
