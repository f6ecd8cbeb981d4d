"""What a design says of itself."""

import math
from collections.abc import Iterator

import numpy as np

from rstloop.design.analysis.breaches import broken_bound
from rstloop.design.analysis.margins import margins_of
from rstloop.design.analysis.measured import MeasuredLoop, close_loop
from rstloop.design.analysis.modes import closed_loop_poles, controller_grows, growing_poles
from rstloop.design.analysis.steps import overshoot_percent, responses
from rstloop.design.analysis.summary import duration
from rstloop.design.methods.optimal.finishing import Finished, Unmet
from rstloop.design.problem.bounds import LAG, Bounds, Constraint
from rstloop.design.problem.statement import Problem
from rstloop.plant import ResponsePlant

_RINGS = 0.05  # a damping
_WORTH_SAYING = 0.95
_WILD = 0.15  # an overshoot


def outcome(found: Finished) -> str:
    brief, score = found.rung.task.brief, found.rung.point.score
    whose = " with the worst member" * (len(brief.members) > 1)
    stop = brief.bounds.listed(score.reached) if score.reached else "its order and its period"
    error = f"A unit load step leaves an integrated error of {score.cost:.4g}{whose}. "
    return error * brief.form.integrates + f"The design is stopped by {stop}."


def cautions(found: Finished) -> Iterator[str]:
    brief, rst = found.rung.task.brief, found.design.rst
    assert rst
    loop = close_loop(rst, brief.problem.nominal)
    if (better := found.passed_over) and better.rung:
        share = better.rung.point.score.cost / found.rung.point.score.cost
        if share < _WORTH_SAYING:
            yield (
                f"A feedback with {share:.2g} times this error was passed over, since it could not "
                f"be had with {brief.bounds.listed(better.bounds)}."
            )
    if controller_grows(loop):
        yield "No controller was found that keeps the bounds and is stable itself."
    if growing_poles(brief.members[0].seen):
        yield "The plant is unstable, so a step that saturates the drive for long can lose it."
    elif found.recovery and found.recovery.overshoot > _WILD:
        yield (
            "A large step that saturates the drive may overshoot by far, or not settle. Give the "
            "rig a [motion] table, or try your steps with `rstloop simulate`."
        )
    if not brief.bounds.delay_margin and broken_bound(loop, Bounds(lag=LAG)):
        yield (
            "The loop gain passes 1 again far above the crossover, so the delay margin is only "
            f"{duration(margins_of(loop).delay_margin_s)}. Give a delay_margin, unless the model "
            "is exact up there."
        )
    if isinstance(loop, MeasuredLoop):
        return
    poles = closed_loop_poles(loop)
    s = np.log(poles[poles.imag > 0])
    crossover = found.rung.task.loops(found.rung.point.free).crossover
    if len(slow := s[-s.real < _RINGS * np.minimum(np.abs(s), 10 * crossover)]):
        pole = slow[slow.real.argmax()]
        yield (
            f"The loop keeps a damping of only {-pole.real / abs(pole):.2g} at "
            f"{abs(pole) / brief.period:.3g} rad/s. What the sensor does not see, such as a load "
            "behind a belt, may ring there."
        )


def gains(found: Finished, free: Finished | Unmet) -> str:
    """The gains, and what they cost against a controller of any structure."""
    assert found.design.pid and found.design.rst
    listed = ", ".join(f"{key} = {x:g}" for key, x in found.design.pid.items() if x or key == "b")
    words = f"The gains are {listed}."
    if isinstance(free, Finished):
        assert free.design.rst
        ratio = found.rung.point.score.cost / free.rung.point.score.cost
        words += (
            f" They leave {ratio:.3g} times the error of the best controller with no fixed "
            f"structure, which has order {free.design.rst.order}."
        )
    brief = found.rung.task.brief
    loop = close_loop(found.design.rst, brief.problem.nominal)
    overshoot = overshoot_percent(loop, responses(loop))
    if overshoot > 100 * _WILD and brief.bounds.overshoot == math.inf:
        words += f" A step overshoots by {overshoot:.0f}%, which overshoot_percent can limit."
    return words


def advice(problem: Problem, unmet: Unmet, is_structured: bool) -> str:
    """What may help, where easing the bounds does not."""
    if unmet.undecided:
        return unmet.undecided[0].upper() + unmet.undecided[1:]
    if Constraint.ROBUST in unmet.bounds:
        return 'Narrow the uncertainty, or go by its members with test = "members".'
    ways = ["leave structure out" if is_structured else "raise order", "shorten the period"]
    if problem.uncertainty:
        ways.append("narrow the uncertainty")
    if isinstance(problem.plant, ResponsePlant):
        ways[1] = "measure more exactly and over a wider band"
    return f"{', or '.join(ways).capitalize()}."
