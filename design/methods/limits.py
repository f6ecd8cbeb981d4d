"""The search for the greatest speed that keeps to the bounds, which every "max" shares."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from rstloop.design.problem.bounds import Bound
from rstloop.design.problem.design import Design
from rstloop.design.problem.statement import Problem
from rstloop.errors import InputError


class Limit(NamedTuple):
    speed: float  # the greatest that breaks no bound; 0 if there is none
    bound: Bound | None  # what a greater one breaks; nothing, if the search reached its ceiling


def greatest(
    broken_at: Callable[[float], Bound | None], low: float, high: float, within: float
) -> Limit:
    """Double the speed from `low` until a bound that held breaks, then bisect to that ratio."""
    good, bad = 0.0, low
    while not (bound := broken_at(bad)) or not good:
        good = good if bound else bad
        if bad >= high:
            return Limit(good, bound if good else broken_at(low))
        bad = min(2 * bad, high)
    while bad > good * within:
        middle = math.sqrt(good * bad)
        if broken := broken_at(middle):
            bad, bound = middle, broken
        else:
            good = middle
    return Limit(good, bound)


def priced(design_for: Callable[[Problem], tuple[Design, float]], problem: Problem) -> Design:
    """The design, with a note of what its nominal plant costs. `design_for` gives a speed too."""
    (design, speed), uncertainty = design_for(problem), problem.uncertainty
    if uncertainty is None or uncertainty.nominal == "given":
        return design
    try:
        _, given = design_for(replace(problem, uncertainty=replace(uncertainty, nominal="given")))
        note = f"That is {speed / given:.1%} of the {given:.4g} rad/s that the given plant allows"
    except InputError:
        note = "No design keeps to the bounds with the given plant"
    return replace(design, notes=(*design.notes, f"{note} as the nominal one."))
