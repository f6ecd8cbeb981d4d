"""`method = "optimal"`: from the options of a `[design]` table to the search, and back to words."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import msgspec
import numpy as np

from rstloop.design.methods.fixed_factors import WithFactors
from rstloop.design.methods.optimal import notes, relaxation
from rstloop.design.methods.optimal.bilinear import Form
from rstloop.design.methods.optimal.descent import settled
from rstloop.design.methods.optimal.finishing import Infeasible, Solution, finished
from rstloop.design.methods.optimal.objective import Specification
from rstloop.design.methods.optimal.one_thread import one_thread
from rstloop.design.methods.optimal.search import search
from rstloop.design.problem.bounds import (
    MODULUS_MARGIN,
    RIPPLE,
    SENSOR_MARGIN,
    Bound,
    Bounds,
    Ceiling,
    Constraint,
)
from rstloop.design.problem.design import Design
from rstloop.design.problem.domain import Domain
from rstloop.design.problem.statement import Problem
from rstloop.errors import InputError
from rstloop.files.schema import NotNegative, Positive, Share
from rstloop.rig import Rig
from rstloop.units import significant
from rstloop.vetting import chatter

_Portion: TypeAlias = Annotated[float, msgspec.Meta(gt=0, le=1)]

_QUIETER = "The ripple was lowered, or a flickering count could swing u from limit to limit."
_MOST_CEILINGS = 32
_MOST_SIMPLER = 2
_LEAST_OVERSHOOT = 0.25  # in percent. A step on the grid is hardly more exact than that.
_STRUCTURES = {"pi": 1, "pid": 2}  # with their orders
_CANCELS = ("cancel_zeros", "cancel_poles")
# The key of each bound that can be eased, and whether that takes a larger value or a smaller.
_KEYS: dict[Bound, tuple[str, int]] = {
    Constraint.RISE_TIME: ("rise_time", 1),
    Constraint.OVERSHOOT: ("overshoot_percent", 1),
    Constraint.REJECTION_TIME: ("rejection_time", 1),
    Constraint.DELAY_MARGIN: ("delay_margin", -1),
    Constraint.RIPPLE: ("ripple", 1),
    Constraint.NOISE: ("noise", 1),
    Constraint.WORST_MARGIN: ("worst_margin", -1),
    Constraint.SENSOR_MARGIN: ("sensor_margin", -1),
    Constraint.MARGIN: ("margin", -1),
}


class Optimal(WithFactors, frozen=True, kw_only=True):
    """The controller with the least error after a load step, within bounds."""

    quick: ClassVar[bool] = False  # a quick search may leave a few percent more error

    order: Annotated[int, msgspec.Meta(ge=1, le=12)] = 6
    structure: Literal["pi", "pid"] | None = None
    margin: Annotated[float, msgspec.Meta(gt=0, lt=1)] = MODULUS_MARGIN
    sensor_margin: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None
    worst_margin: Share = 0.0
    delay_margin: NotNegative = 0.0
    bound: tuple[Ceiling, ...] = ()
    rig: Any = None  # a `Rig`, or the name of its file
    ripple: _Portion | None = None
    noise: _Portion | None = None
    rejection_time: Positive | None = None
    rise_time: Positive | None = None
    overshoot_percent: Annotated[float, msgspec.Meta(ge=_LEAST_OVERSHOOT)] | None = None
    command_ratio: Annotated[float, msgspec.Meta(ge=0.1, le=10)] = 1.5
    integral: bool = True

    def check(self) -> None:
        if self.domain == "continuous":
            raise InputError('"optimal" designs in q.', "Leave domain out, and give a period.")
        for key in self._given({"ripple", "noise"}) if self.rig is None else ():
            raise InputError(f"{key} needs a rig.", 'Add rig = "FILE", for its encoder and drive.')
        if not isinstance(self.rig, Rig | str | os.PathLike | None):
            raise InputError("rig must be the name of a rig file.")
        if len(self.bound) > _MOST_CEILINGS:
            raise InputError(f"has {len(self.bound)} bounds, past the limit of {_MOST_CEILINGS}.")
        others = {"command_ratio", *WithFactors.__struct_fields__}
        for key in self._given(others) if self.structure else ():
            raise InputError(f'structure = "{self.structure}" leaves no room for this {key}.')
        if self.structure and self.order < _STRUCTURES[self.structure]:
            raise InputError("a PID has order 2.", "Leave order out.")

    def _rig(self) -> Rig | None:
        return self.rig if isinstance(self.rig, Rig | None) else Rig.load(self.rig)

    def _one_sensor(self) -> str:
        if (rig := self._rig()) and len(rig.count_sizes) < 2:
            return "The rig has no [second_sensor]"
        for key in self._given({"structure", *_CANCELS}):
            return f"A design with {key} takes one sensor"
        return ""

    def default_period(self, problem: Problem) -> float:
        raise InputError("this design needs a period.", "Add it at the top, in seconds.")

    def posed(self, problem: Problem) -> Problem:
        assert problem.period
        for one in self.bound:
            if one.low > math.pi / problem.period * (1 + 1e-6):
                raise InputError(
                    f"{one} starts past the Nyquist frequency of {math.pi / problem.period:.6g}.",
                    "Shorten the period, or leave it out.",
                )
        rig, is_measured = self._rig(), not problem.plant.has_model
        if rig and (factor := problem.plant.units.factor_to(rig.units)) != 1:
            if factor is None:
                raise InputError(
                    "a [plant.motor] turns, and nothing says how far a turn moves the axis.",
                    "Give the rig a distance_per_rev.",
                )
            problem = replace(problem, plant=problem.plant.driving(rig.units))
        counts = float(np.ptp(rig.limits) / rig.count_size) if rig else math.inf  # in u's range
        at_sensor = 0 if problem.plant.second else self.sensor_margin or 0  # it is the cut at u
        bounds = Bounds(
            margin=max(self.margin, self.worst_margin * is_measured, at_sensor),
            sensor_margin=self._value("sensor_margin"),
            worst_margin=self.worst_margin,
            on_corners=True,
            ripple=counts * self._value("ripple"),
            noise=counts * self._value("noise"),
            counts=tuple(size / rig.count_size for size in rig.count_sizes) if rig else (1, 1),
            overshoot=self.overshoot_percent or math.inf,
            delay_margin=self.delay_margin,
            rise_time=self.rise_time or math.inf,
            rejection_time=self.rejection_time or math.inf,
            ceilings=self.bound,
        )
        return replace(problem, bounds=bounds, units=rig.units if rig else problem.units)

    def _value(self, key: str) -> float:
        """A key's value, or the default of one that depends on others."""
        defaults = {"ripple": RIPPLE, "noise": self.ripple or RIPPLE}
        defaults["sensor_margin"] = min(self.margin, SENSOR_MARGIN)
        return float(getattr(self, key) or defaults.get(key, 0))

    @one_thread()
    @np.errstate(all="ignore")  # a hopeless candidate may overflow, and then loses
    def solve(self, problem: Problem) -> Design:
        found = self._searched(problem)
        if isinstance(found, Infeasible):
            raise self._refusal(problem, found)
        if (rig := self._rig()) and (rst := found.design.rst) and chatter(rst, rst.plant, rig) > 1:
            design = Optimal.solve(self.replace(ripple=self._value("ripple") / 2), problem)
            return replace(design, notes=tuple(dict.fromkeys((*design.notes, _QUIETER))))
        said = [notes.outcome(found), *notes.cautions(found)]
        if self.rig is None:
            said.append(
                "With no rig, nothing bounds what the sensor's counts do to u. Before you run "
                'this, add rig = "FILE" under [design].'
            )
        if self.structure:
            said.insert(0, notes.gains(found, self.replace(structure=None)._searched(problem)))
        return replace(found.design, notes=tuple(said), options=self._table())

    def _table(self) -> dict[str, Any]:
        """The `[design]` table, less the rig, which may have no file. A report draws from it."""
        given = self._given(set(self.__struct_fields__) - {"rig", "bound"})
        table = {key: np.asarray(getattr(self, key)).tolist() for key in given}
        if self.bound:
            table["bound"] = [one.to_raw() for one in self.bound]
        return {"method": "optimal", **table}

    def _searched(self, problem: Problem) -> Solution | Infeasible:
        return search(self._specification(problem))

    def _specification(self, problem: Problem) -> Specification:
        problem = self.posed(problem)
        assert problem.bounds
        problem.require_static_gain()
        model = problem.rational if self._given(_CANCELS) else None
        form = Form(self.factors(Domain(problem.period), model), len(problem.plant.outputs))
        if form.least_order > self.order:
            raise InputError(
                f"the fixed factors need order {form.least_order}, and order is {self.order}.",
                "Raise order.",
            )
        if not form.s[0][0]:
            raise InputError("S has a root at q = 1, so no load is rejected.", "Change s_fixed.")
        if self.rejection_time and not form.integrates:
            raise InputError("rejection_time needs integral action.", "Set integral = true.")
        order = _STRUCTURES[self.structure] if self.structure else self.order
        return Specification(
            problem,
            problem.bounds,
            form,
            order,
            self.command_ratio,
            self.quick,
            bool(self.structure),
        )

    def _refusal(self, problem: Problem, infeasible: Infeasible) -> InputError:
        assert problem.bounds
        whose = f"a {self.structure.upper()}" if self.structure else f"order {self.order} or less"
        what = f"no design was found with {problem.bounds.listed(infeasible.bounds)}, for {whose}."

        def warm(bounds: list[Bound], factor: float) -> bool:
            assert infeasible.candidate
            spec = self._eased(bounds, factor)[0]._specification(problem)
            spec = spec.within(stable_controller=infeasible.candidate.spec.bounds.stable_controller)
            nearest = infeasible.candidate, *infeasible.simpler[:_MOST_SIMPLER]
            again = filter(None, (settled(spec, one.free) for one in nearest))
            return any(isinstance(finished(one), Solution) for one in again)

        def cold(bounds: list[Bound], factor: float) -> bool:
            return isinstance(self._eased(bounds, factor)[0]._searched(problem), Solution)

        eased = [bound for bound in (*self.bound, *_KEYS) if bound in infeasible.bounds]
        if infeasible.candidate and (found := relaxation.remedies(eased, warm, cold)):
            ways = ", or with ".join(self._eased(*remedy)[1] for remedy in found)
            return InputError(what, f"There is one with {ways}.")
        return InputError(what, notes.advice(problem, infeasible, bool(self.structure)))

    def _eased(self, bounds: list[Bound], factor: float) -> tuple[Optimal, str]:
        """These options with some bounds eased to round values, and the change in words."""
        changes: dict[str, Any] = {}
        ceilings, words = list(self.bound), []
        for bound in bounds:
            if isinstance(bound, Ceiling):
                place = self.bound.index(bound)
                decibels = math.ceil(10 * bound.max_db + 200 * math.log10(factor)) / 10
                ceilings[place] = bound.replace(max_db=min(decibels, 300.0))
                words.append(f"max_db = {decibels:g} in bound no. {place + 1}")
                continue
            key, way = _KEYS[bound]
            eased = significant(self._value(key) * factor**way, 2)
            changes[key] = min(eased, 1.0) if key in ("ripple", "noise") else eased
            words.append(f"{key} = {changes[key]:g}")
        return self.replace(**changes, bound=tuple(ceilings)), " and ".join(words)
