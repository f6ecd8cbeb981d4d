"""The best feedback of each order in turn.

A new order starts as an earlier one with a pole and a zero that cancel, which the descent then
draws apart. Real ones alone stall, so a complex pair is tried too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rstloop.design.methods.optimal.bilinear import Free, with_corners
from rstloop.design.methods.optimal.descent import Charting, Point, Whitened, improved
from rstloop.design.methods.optimal.starts import starts
from rstloop.design.methods.optimal.task import Brief, Task

_REAL = 3.0  # where a new pole is put, as a multiple of the crossover
_PAIRS = (2.0, 6.0)  # and a new pair
_PAIR_DAMPING = 0.3
_HIGHEST = 2.6  # the θ of a pair
_ROUGHLY = 0.01  # a gain in ln(cost) for which a candidate gets another round
CLOSELY = 0.002  # and the best of them
_USUALLY_ENOUGH = 4  # a PID, and a pair of poles and zeros
_WORTH_AN_ORDER = 0.05


class Rung(NamedTuple):
    task: Task  # on a grid that suits this controller
    point: Point


def ladder(brief: Brief, most: int, quick: bool) -> list[Rung]:
    """Empty, if no controller was found that makes every loop stable."""
    first = starts(brief.task(), most)
    rungs: dict[int, Rung] = {}
    for order in range(min(first, default=most + 1), most + 1):
        candidates = list(_raised(rungs, order))
        if order in first:
            candidates.append((brief.task(first[order].free), first[order].free))
        found = [improved(task, free, _ROUGHLY) for task, free in candidates]
        ranked = sorted(found, key=lambda one: one.score.merit)
        if rung := next(filter(None, (settled(brief, one.free) for one in ranked)), None):
            rungs[order] = rung
        if quick and order >= _USUALLY_ENOUGH and _gain(rungs, order) < _WORTH_AN_ORDER:
            break
    if not quick and _gain(rungs, most) > _WORTH_AN_ORDER / 2 and most in rungs:
        rungs[most] = settled(brief, rungs[most].point.free) or rungs[most]  # it was still moving
    return list(rungs.values())


def _gain(rungs: dict[int, Rung], order: int) -> float:
    if not (order in rungs and order - 1 in rungs and rungs[order].point.score.is_within):
        return math.inf
    return rungs[order - 1].point.score.merit - rungs[order].point.score.merit


def settled(brief: Brief, free: Free, charting: Charting = Whitened) -> Rung | None:
    """The descent goes on, on a grid of this loop's own. That may show it to be unstable."""
    task = brief.task(free)
    return Rung(task, improved(task, free, CLOSELY, charting)) if task.is_stable(free) else None


def _raised(rungs: dict[int, Rung], order: int) -> Iterator[tuple[Task, Free]]:
    if below := rungs.get(order - 1):
        task, (free, _) = below
        corner = _REAL * math.tan(min(task.loops(free).crossover, 1.5) / 2)
        yield task, free.times(with_corners([min(corner, 1)]))
    if below := rungs.get(order - 2):
        task, (free, _) = below
        crossover = task.loops(free).crossover
        for w in np.unique(np.tan(np.minimum(np.array(_PAIRS) * crossover, _HIGHEST) / 2)):
            yield task, free.times(np.array([w * w, 2 * _PAIR_DAMPING * w, 1]))
