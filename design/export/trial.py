"""What a rounded law is tried on, and how far it may stray from the exact one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rstloop.algebra.poly import Floats, Poly
from rstloop.algebra.stability import spectral_radius
from rstloop.algebra.transfer import Evaluator
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.steps import responses
from rstloop.design.export.arithmetic import Manoeuvre, Segment, drive
from rstloop.design.export.form import NOISE, SINGLE, RhoForm, forms, integrators
from rstloop.design.export.target import Target
from rstloop.errors import InputError
from rstloop.plant_algebra import DIFFERENCE
from rstloop.rst import RST
from rstloop.step_response import SETTLED, settling_time

MOST_COUNTS = 0.5  # by which a position may stray
MOST_SPEED_SHARE = 1e-4  # at a short period, one count is far too coarse a measure of a speed
MOST_U_SHARE = 1e-3  # with no model, it is u that is compared

_MOST_TICKS = 400_000  # in a segment
_MOST_WORK = 20_000_000  # ticks times stages, in a segment
_SETTLINGS = 5  # in a segment, by when the exact error is below any at which a sum could stick
_MOVES = (4.0, 1.5)  # times the largest step that does not saturate
_LOAD = 0.1  # of the u that such a move asks for
_ALONE = ((1, 0), (0, 1), (1000, 0), (0, 1000), (0, 0))  # uc and y, in counts
_ALONE2 = (1, 1000, 0)  # and then y2
_MOST_GROWTH = 100  # of an unstable controller, which no plant holds


@dataclass(frozen=True)
class Trial:
    """A manoeuvre, with the law in double precision as the reference."""

    law: RhoForm
    manoeuvre: Manoeuvre
    target: Target
    closed: bool
    cut_short: float  # the ticks that a segment needs, over those that it has

    @cached_property
    def reference(self) -> tuple[Floats, Floats]:
        """Every coefficient is moved by its last bit, so that double is tried against it too."""
        ways = np.random.default_rng(0).choice([-np.inf, np.inf], self.law.rows.shape)
        rows = np.where(self.law.rows == 0, 0.0, np.nextafter(self.law.rows, ways))
        return drive(replace(self.law, rows=rows), self.manoeuvre)

    @property
    def saturates(self) -> bool:
        return bool(np.isin(self.manoeuvre.limits, self.reference[1]).any())

    @property
    def reach(self) -> float:
        """How far from zero y goes."""
        return float(np.abs(self.reference[0]).max())

    @property
    def allowed(self) -> float:
        """In units of y in a closed loop, and else of u."""
        if not self.closed:
            u, two_segments = self.reference[1], 2 * self.manoeuvre.segments[0].ticks
            by_a_count = np.ptp(np.r_[self.manoeuvre.u, u[:two_segments]])
            return float(min(MOST_U_SHARE * np.abs(u).max(), MOST_COUNTS * by_a_count))
        share = MOST_SPEED_SHARE * self.reach if self.target.rst.measure == "speed" else math.inf
        return min(MOST_COUNTS * self.target.y_per_count, share)

    @np.errstate(all="ignore")
    def stray(self, form: RhoForm) -> float:
        """The most that it strays. Over the ticks that were left out, it is taken to drift on."""
        signal = 0 if self.closed else 1
        gap = np.abs(drive(form, self.manoeuvre)[signal] - self.reference[signal]).max()
        return float(gap) * self.cut_short if np.isfinite(gap) else math.inf

    @property
    @np.errstate(all="ignore")
    def comes_to_rest(self) -> bool:
        """After the first move. A loop that this move throws for good proves nothing."""
        y, segments = self.reference[0], self.manoeuvre.segments
        ends = np.cumsum([segment.ticks for segment in segments])
        tails = [y[end - segments[-1].ticks // 8 : end] for end in ends[1:]]
        calm = SETTLED * np.ptp([segment.uc for segment in self.manoeuvre.segments])
        return all(np.ptp(tail) <= calm for tail in tails)


def in_closed_loop(law: RhoForm, loop: Feedback, target: Target) -> Trial:
    """The hardest manoeuvre that the exact loop gets through: out, back, and then a load."""
    plant, second, lag = _plant_of(target.rst, loop)
    model = target.rst.sample(loop.model)
    along = float(model.b2(1) / model.b(1)) if model.b(1) else 0.0  # y2, for each unit of y at rest
    steps = responses(loop)
    settling = max(
        settling_time(steps.t, row - row[-1], SETTLED * np.abs(row).max())
        for row in (steps.y, steps.load_y)
    )
    needed = _SETTLINGS * (settling / target.rst.period + law.order + plant.order + lag + 10)
    most = _most_ticks(law.order + plant.order)
    ticks, limits = math.ceil(min(needed, most)), target.law_limits
    u_per_step = float(np.abs(steps.u).max()) or 1.0
    push = max(limits, key=abs) if target.rig else u_per_step
    way = np.sign(steps.u[np.abs(steps.u).argmax()]) or 1.0
    step = float(way * push / u_per_step)
    if (scale := target.travel / abs(_MOVES[0] * step)) < 1:  # then saturate within the travel
        push, step, limits = scale * push, scale * step, (scale * limits[0], scale * limits[1])
    for start, move, under_way, bounds in _moves(loop, target, step, limits):
        if under_way > most:
            continue
        times = min(abs(move / step), _MOVES[0])
        back = start + math.copysign(times * step / 8, move)
        segments = (
            Segment(ticks + under_way, start + move, start),
            Segment(ticks + under_way, back, start),
            Segment(ticks, back, start, -_LOAD * times * push),
        )
        placed = tuple(segment._replace(offset2=along * start) for segment in segments)
        manoeuvre = Manoeuvre(plant, second, lag, bounds, placed)
        trial = Trial(law, manoeuvre, target, True, max(needed / ticks, 1.0))
        if trial.comes_to_rest or needed > most:
            break
    return trial


def _moves(
    loop: Feedback, target: Target, step: float, limits: tuple[float, float]
) -> Iterator[tuple[float, float, int, tuple[float, float]]]:
    """The start, the move, the ticks that it takes at full speed, and the limits."""
    model = target.rst.sample(loop.model)
    count = integrators(model.a)
    start = -math.copysign(target.far, step) if count else 0.0
    moves = [times * step for times in _MOVES]
    speed = math.inf
    if count == 1:
        slower = min(filter(None, map(abs, limits)))
        speed = abs(float(model.b(1) / model.a.derivative()(1))) * slower
    if count:
        moves = sorted([-start, *moves], key=abs, reverse=True)
    for move in moves:
        yield start, move, math.ceil(min(abs(move) / speed, _MOST_TICKS + 1)), limits
    yield start, step, 0, (-math.inf, math.inf)


def _plant_of(rst: RST, loop: Feedback) -> tuple[RhoForm, Floats, int]:
    """The plant without its dead time, its B2, and the lag. With none, a tick is borrowed."""
    model = rst.sample(loop.model)
    dead = min(model.a.roots_at_zero, model.a.degree - max(model.b.degree, model.b2.degree))
    a, lag = model.a.shifted(-dead), rst.io_delay + dead
    b, b2 = (top.shifted(int(lag == 0)) for top in (model.b, model.b2))
    if max(b.degree, b2.degree) > a.degree:
        raise InputError("the plant passes u straight to y.", "Set io_delay to 1 or more.")
    plant = _filter(b, a)
    return plant, plant.expansion(b2), max(lag, 1)


def alone(law: RhoForm, target: Target) -> Trial:
    """With no model: lasting errors of one count, in uc and then in y, and then large ones."""
    rst, far, limits = target.rst, target.far, target.law_limits
    count = target.y_per_count
    if rst.measure == "speed":
        count = min(count, MOST_SPEED_SHARE * far / MOST_COUNTS)
    count = max(count, float(np.spacing(np.float32(far))))
    most = _most_ticks(law.order)
    # Feedback moves a slow pole as it does an integrator, but ends up near a slow zero.
    zeros = (_slowest_root(p, beyond=NOISE) for p in (*rst.feedbacks, rst.T, rst.Ao))
    slowest = min(_slowest_root(rst.R, beyond=_SETTLINGS / most), *zeros)
    needed = _SETTLINGS * (1 / slowest + law.order + 10)
    if (radius := spectral_radius(rst.R // DIFFERENCE ** integrators(rst.R))) > 1:
        needed = min(needed, math.log(_MOST_GROWTH) / math.log(radius) / len(_ALONE))
    ticks = math.ceil(min(needed, most))
    inputs = SINGLE.rounded(far + count * np.array(_ALONE))
    segments = tuple(Segment(ticks, uc, y) for uc, y in inputs.tolist())
    if rst.S2:
        offsets = SINGLE.rounded(count * np.array(_ALONE2)).tolist()
        segments += tuple(segments[-1]._replace(offset2=y2) for y2 in offsets)
    u = max(limits, key=abs) / 2 if target.rig else 0.0
    manoeuvre = Manoeuvre(_filter(Poly(0), Poly(1)), np.zeros(1), 1, limits, segments, u)
    return Trial(law, manoeuvre, target, False, max(needed / ticks, 1.0))


def _slowest_root(p: Poly, beyond: float) -> float:
    """Roughly how far from 1 it is, of the roots that are at least that far."""
    while (distance := Evaluator(p, 1.0).span[0]) < beyond:
        p //= DIFFERENCE
    return distance


def _filter(b: Poly, a: Poly) -> RhoForm:
    """B/A as a law with no limits, from e to u."""
    return forms(a, b, b, a, Poly(0))[0]


def _most_ticks(stages: int) -> int:
    return min(_MOST_TICKS, _MOST_WORK // (stages + 1))
