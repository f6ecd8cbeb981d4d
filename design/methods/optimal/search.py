"""The whole search: the feedback of each order, of which the best that can be finished is taken."""

import math
from collections.abc import Iterable
from dataclasses import replace

from rstloop.design.analysis.modes import growing_poles
from rstloop.design.methods.optimal.finishing import Finished, Finisher, Unmet
from rstloop.design.methods.optimal.gains import best_gains
from rstloop.design.methods.optimal.ladder import Rung, ladder
from rstloop.design.methods.optimal.saturation import CALM
from rstloop.design.methods.optimal.task import Brief
from rstloop.design.problem.bounds import Constraint

_ORDER_COSTS = 0.01  # what one more order must gain in ln(cost), to be preferred
_WILDNESS_COSTS = 3.0  # and an overshoot out of saturation, for each share of the step past CALM
_MOST_FOR_CALM = 0.12


def search(brief: Brief, most: int, finisher: Finisher, quick: bool = False) -> Finished | Unmet:
    """With a controller that is stable itself, unless an unstable plant has none in the bounds.

    A `quick` search stops at the first order that gains little, and so may leave a few percent.
    """
    if brief.as_gains:
        return _best(best_gains(brief, derivative=most > 1), finisher)
    calm = replace(brief, bounds=replace(brief.bounds, stable_controller=True))
    found = _best(ladder(calm, most, quick), finisher)
    if isinstance(found, Finished) or not growing_poles(brief.problem.nominal):
        return found
    other = _best(ladder(brief, most, quick), finisher)
    return other if isinstance(other, Finished) else min(found, other, key=_distance)


def _best(rungs: Iterable[Rung], finisher: Finisher) -> Finished | Unmet:
    """Finishing may tighten a bound, or find no calm observer, so the next best may still win."""

    def worth(rung: Rung) -> float:
        return rung.point.score.merit + _ORDER_COSTS * len(rung.point.free.r)

    def finished_worth(found: Finished) -> float:
        past = found.recovery.overshoot - CALM if found.recovery and finisher.may_slow else 0
        return worth(found.rung) + min(max(_WILDNESS_COSTS * past, 0), _MOST_FOR_CALM)

    best, unmet = None, []
    for rung in sorted(rungs, key=lambda rung: (not rung.point.score.is_within, worth(rung))):
        if best and finished_worth(best) < worth(rung) + _ORDER_COSTS:
            break
        if isinstance(found := finisher.finished(rung), Unmet):
            unmet.append(found)
        elif best is None or finished_worth(found) < finished_worth(best):
            best = found
    if not unmet:
        return best or Unmet([Constraint.STABILITY], None)
    if best:
        return best._replace(passed_over=unmet[0])
    within = (one.rung for one in unmet[1:] if one.rung and one.rung.point.score.is_within)
    return unmet[0]._replace(simpler=tuple(within))


def _distance(unmet: Unmet) -> float:
    return unmet.rung.point.score.excess if unmet.rung else math.inf
