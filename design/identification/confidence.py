"""How far the true plant may be from a fitted one."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.identification.criterion import PENALTY
from rstloop.design.identification.initial_estimates import ResidualResponse
from rstloop.design.identification.neighbours import first_speeds
from rstloop.design.identification.output_error import Fit
from rstloop.design.identification.search import Selection, without_losses
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.units import significant

SIGMAS = 3.0
HIDDEN_DAMPING = 0.03  # of a belt or a coupling

_LEAST = 0.1  # a motor's constants move this much as it warms, which no one log shows
_MOST = math.log(10)
_USUAL_LOSS = 0.1  # the standard deviation of a loss that the data do not show, of u's reach
_OPEN = math.log(2) / SIGMAS  # the standard error of a gain that may be off by a factor of two
_NEARLY = 5.0  # points of fit


@dataclass(frozen=True)
class Spread:
    """Standard errors: relative for the gain and the time scale, and in periods for the delay."""

    gain: float
    time_scale: float
    delay: float
    acceleration: float  # relative, of the gain over the time scale


def spread_of(choice: Selection) -> Spread:
    """That of the noise, and enough to reach each rival."""
    best = choice.best
    errors = _standard_errors(best.like(replace(best.candidate, pinned=False)))
    return _reaching(errors, best, [x for x in choice.peers if not choice.has_more_losses(x)])


def with_known_gain(choice: Selection) -> Selection:
    """A loss that leaves the gain open gives way to a linear model that fits nearly as well."""
    best = choice.best
    if not best.candidate.losses.count or _gain_error(best) < _OPEN:
        return choice
    linear = without_losses(choice)
    is_fair = linear.best.percent > best.percent - _NEARLY
    return linear if is_fair and _gain_error(linear.best) < _OPEN else choice


def spread_with_losses(choice: Selection) -> Spread:
    """If the machine has losses that the model lacks. One level of u cannot tell them from gain."""
    fit = choice.in_part or choice.best
    model, slight = fit.candidate, 1e-3 * fit.data.reach
    had = model.losses
    losses = replace(
        had, dead_zone=had.dead_zone or slight, coulomb_friction=had.coulomb_friction or slight
    )
    if model.integrating and model.has_offset:
        drift = float(fit.weights[model.zeros + 1 :].sum())
        losses = replace(losses, load=had.load or drift / (fit.gain or math.inf))
    speeds = model.speeds or first_speeds(fit)
    lossy = fit.like(replace(model, losses=losses, speeds=speeds, pinned=False))
    return _reaching(_standard_errors(lossy, _USUAL_LOSS), fit, choice.peers)


def hidden_resonance(fit: Fit) -> float | None:
    """The lowest frequency, in rad a period, at which a resonance would have gone unseen."""
    seen = ResidualResponse.of(fit, fit.data.criterion.precision(fit.errors))
    centres = seen.omega[seen.omega < 0.9 * math.pi]
    s = 1j * seen.omega / centres[:, None]
    unseen = np.zeros(len(centres), bool)
    # Where the model is itself contradicted, as by noise that is fed back, the data prove little.
    misfit = abs(seen.ratio - 1) ** 2
    weight = seen.weight / np.maximum(1, seen.weight * misfit / SIGMAS)
    # Below a resonance, its lag looks like a delay, and the fit may have taken it for one.
    for damping, as_delay in product((HIDDEN_DAMPING, 4 * HIDDEN_DAMPING), (0, 1)):
        change = np.exp(as_delay * 2 * damping * s) / (1 + s * (2 * damping + s))
        unseen |= (abs(seen.ratio - change) ** 2 - misfit) @ weight < PENALTY
    return float(centres[unseen][0]) if unseen.any() else None


def uncertainty_of(fit: Fit, spread: Spread, lossy: Spread, period: float) -> Uncertainty:
    """Three standard errors, and never less than a tenth, or a quarter of a period.

    A loss that the model lacks makes the gain and the time constant seem less, and never more.
    """

    def factors(below: float, above: float) -> tuple[float, float]:
        low, high = (min(math.hypot(SIGMAS * x, _LEAST), _MOST) for x in (below, max(below, above)))
        return _rounded(math.exp(-low)), _rounded(math.exp(high))

    delay, error = fit.dynamics.delay, max(spread.delay, lossy.delay)
    reach = min(math.hypot(SIGMAS * error, 0.25), 1 + fit.dynamics.slowest, 20 + delay / 100)
    bounds = {"gain": factors(spread.gain, lossy.gain)}
    if fit.dynamics.order:
        bounds["time_scale"] = factors(spread.time_scale, lossy.time_scale)
    bounds["delay"] = (_rounded(max(delay - reach, 0) * period), _rounded((delay + reach) * period))
    return Uncertainty.from_raw(bounds)


def _gain_error(fit: Fit) -> float:
    return spread_of(Selection(fit)).gain


def _reaching(errors: Floats, best: Fit, rivals: list[Fit]) -> Spread:
    apart = [np.abs(_figures(rival) - _figures(best)) for rival in rivals]
    return Spread(*np.hypot(errors, np.max([0 * errors, *apart], axis=0) / (SIGMAS - 0.5)).tolist())


def _figures(fit: Fit) -> Floats:
    gain, lag = math.log(abs(fit.gain) + 1e-200), math.log(max(fit.dynamics.time_scale, 1))
    return np.array([gain, lag, fit.dynamics.delay, gain - lag])


def _standard_errors(fit: Fit, loss: float = math.inf) -> Floats:
    """From the unseen errors: term by term, or band by band where they hang together.

    A short log's gain rests on a few terms, whose own residuals the fit has all but removed.
    """
    model, data, jacobian = fit.candidate, fit.data, fit.jacobian
    values, order = model.parameters(data)[:, 0], fit.dynamics.order
    figures = np.zeros((4, len(jacobian)))  # how each figure changes with each parameter
    figures[0, len(values)] = 1 / (fit.gain or 1e-100)
    for index, step in enumerate(1e-4 * np.eye(order, len(values))):
        scale = model.with_parameters(values + step, data).dynamics.time_scale
        figures[1, index] = math.log(scale / fit.dynamics.time_scale) / 1e-4
    figures[2, len(values) - 1] = 1
    figures[3] = figures[0] - figures[1]

    # What is known without the data, which keeps a parameter that they do not show from the rest.
    prior = np.zeros(len(jacobian))
    prior[:order], prior[order : len(values) - 1] = _MOST**-2, loss**-2
    prior[len(values) - 1] = (1 + fit.dynamics.slowest) ** -2
    noise = data.criterion.mean_squares(fit.residuals).max() + 1e-6
    gram = jacobian @ jacobian.T + noise * np.diag(prior)
    norms = np.sqrt(gram.diagonal()) + 1e-100
    scaled = gram / norms / norms[:, None] + 1e-13 * np.eye(len(gram))
    answers = np.linalg.solve(scaled, (figures / norms).T).T / norms
    influence, band = answers @ jacobian, data.criterion.band
    alone = influence**2 @ data.criterion.mean_squares(fit.unseen)[band]
    together = [np.sum(np.bincount(band, row * fit.unseen) ** 2) for row in influence]
    errors: Floats = np.sqrt(np.maximum(alone, together) + (noise * answers) ** 2 @ prior)
    return errors


def _rounded(value: float) -> float:
    return significant(value, 4)
