"""The whole search: the feedback of each order, of which the best that can be finished is taken."""

import math
from collections.abc import Iterable
from dataclasses import replace

from rstloop.design.analysis.modes import growing_poles
from rstloop.design.methods.optimal.finishing import Finished, Finisher, Unmet
from rstloop.design.methods.optimal.gains import best_gains
from rstloop.design.methods.optimal.ladder import Rung, ladder
from rstloop.design.methods.optimal.task import Brief
from rstloop.design.problem.bounds import Constraint
from rstloop.plant import ResponsePlant

_ORDER_COSTS = 0.01  # what one more order must gain in ln(cost), to be preferred


def search(brief: Brief, most: int, finisher: Finisher) -> Finished | Unmet:
    """With a controller that is stable itself, unless an unstable plant has none in the bounds."""
    if finisher.as_gains:
        return _best(best_gains(brief, derivative=most > 1), finisher)
    calm = replace(brief, bounds=replace(brief.bounds, stable_controller=True))
    found = _best(ladder(calm, most), finisher)
    if isinstance(found, Finished) or brief.bounds.stable_controller or not _grows(brief):
        return found
    other = _best(ladder(brief, most), finisher)
    return other if isinstance(other, Finished) else min(found, other, key=_distance)


def _best(rungs: Iterable[Rung], finisher: Finisher) -> Finished | Unmet:
    def worth(rung: Rung) -> tuple[bool, float]:
        free, score = rung.point
        return not score.is_within, score.merit + _ORDER_COSTS * len(free.r)

    unmet = []
    for rung in sorted(rungs, key=worth):
        if isinstance(found := finisher.finished(rung), Finished):
            return found
        unmet.append(found)
    return unmet[0] if unmet else Unmet([Constraint.STABILITY], None)


def _distance(unmet: Unmet) -> float:
    return unmet.rung.point.score.excess if unmet.rung else math.inf


def _grows(brief: Brief) -> bool:
    plant = brief.problem.nominal
    return bool(plant.unstable_poles if isinstance(plant, ResponsePlant) else growing_poles(plant))
