"""Everything that can be known of a loop before it runs, and the verdict on it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis import summary
from rstloop.design.analysis.assessment import Assessment
from rstloop.design.analysis.disks import Disks
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import margins_of
from rstloop.design.analysis.measured import close_loop
from rstloop.design.analysis.robustness import (
    members_tried,
    robustness,
)
from rstloop.design.analysis.steps import step_figures
from rstloop.design.analysis.verdict import cautions, verdict
from rstloop.design.analysis.violations import MOST_ROUNDING, rounding_share
from rstloop.design.problem.bounds import bounds_to_draw
from rstloop.design.problem.design import Design, as_design
from rstloop.design.problem.family import Family
from rstloop.design.problem.interchange import as_plant
from rstloop.design.problem.provenance import design_of
from rstloop.design.problem.rig_dynamics import RigDynamics
from rstloop.design.problem.uncertainty import Uncertainty, as_uncertainty
from rstloop.errors import InputError, located, require, warn
from rstloop.markup import for_notebook
from rstloop.plant import Plant, SampledPlant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.typed_sets import warn_of_rounding
from rstloop.units import UNKNOWN, Units
from rstloop.vetting import refuse_missing_sensor

_HIGHEST_RAD_S = 1e9


@dataclass(frozen=True, repr=False)
class Check(Assessment):
    """What `check` found. `steps` needs a stable model, and `robustness` an uncertainty."""

    @cached_property
    def verdict(self) -> str:
        return verdict(self)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        return tuple(cautions(self))

    def disks(self, omega: Iterable[float] | float) -> Disks:
        """The radii, sensitivities and mismatches at these frequencies, in rad/s."""
        return Disks.of(self.loop, self.family, _frequencies(omega, self.loop))

    def to_json(self) -> dict[str, Any]:
        """The figures that `rstloop check --json` prints."""
        model, found = self.loop.model, self.margins
        return {
            "name": self.name,
            "passed": self.passed,
            "verdict": self.verdict,
            "cautions": list(self.cautions),
            "b": list(model.b) if isinstance(model, SampledPlant) else None,
            **({"b2": list(model.b2)} if isinstance(model, SampledPlant) and model.b2 else {}),
            "a": list(model.a) if isinstance(model, SampledPlant) else None,
            "period": self.loop.period,
            **asdict(found),
            "gain_margins": [{"rad_s": w, "db": x} for w, x in found.gain_margins],
            "phase_margins": [{"rad_s": w, "deg": x} for w, x in found.phase_margins],
            "sensor_margins": found.sensor_margins_json,
            "gain_margin_db": found.gain_margin_db,
            "phase_margin_deg": found.phase_margin_deg,
            "crossover_rad_s": found.crossover_rad_s,
            "step": self.steps and asdict(self.steps),
            "ramp_lag_s": self.ramp_lag_s,
            "u_per_count": self.u_per_count,
            "u_per_second_count": self.u_per_counts[1],
            "largest_step": self.largest_step,
            **(self.robustness.to_json() if self.robustness else {}),
            "worst_member": self.worst and self.worst.to_json(),
            "undecided": next((loop.undecided for loop in self.loops if loop.undecided), None),
            "assumptions": list(self.assumptions),
            **({"plant_from": self.plant_from} if self.plant_from else {}),
            "at": self.at.to_json(),
        }

    def __repr__(self) -> str:
        return f"<Check: {self.verdict}>"

    def _repr_html_(self) -> str:
        remarks = *map(summary.sentence, self.cautions), *summary.premises(self)
        tables = [summary.side_by_side([self])]
        if len(self.at.omega):
            header, rows = summary.frequency_table(self)
            tables.append([header, *rows])
        return for_notebook(self.verdict, remarks, *tables)


def check(
    design: Design | RST,
    plant: Plant | Rig | None = None,
    uncertainty: Uncertainty | Mapping[str, Any] | None = None,
    *,
    rig: Rig | None = None,
    omega: Iterable[float] | float = (),
) -> Check:
    """Check the loop that will run: the sampled one with its `io_delay`, if there is a period.

    `plant` stands in for the design's plant, and for its uncertainty too; a `Rig` stands for the
    plant that it simulates. `rig` turns figures per unit into its own units. `omega` lists the
    frequencies for `Check.at`.
    """
    design = design_of(design) if isinstance(design, RST) and plant is None else as_design(design)
    if rig is not None:
        require(rig, Rig, "Load a file with Rig.load.")
    against = design if plant is None else plant_alone(plant)
    if uncertainty is not None:
        measure = _plant_in(against).measure
        against = replace(against, uncertainty=as_uncertainty(uncertainty, measure))
    return check_against(design, against, rig, omega)


@np.errstate(all="ignore")  # a pole on the axis gives ∞, and that is the answer
def check_against(
    design: Design, against: Design, rig: Rig | None, omega: Iterable[float] | float
) -> Check:
    """The controller of one design, with the plant, the uncertainty and the rig of another."""
    units = rig.units if rig else against.units
    design, against = _converted(design, units), _converted(against, units)
    with located(design.name):
        if rig and design.rst:
            refuse_missing_sensor(design.rst, rig)
        loop, family = _closed(design, against)
        members = members_tried(loop, family) if family else ()
        family = family if family and family.has_disks else None
        found = Check(
            name=design.name,
            loop=loop,
            margins=margins_of(loop),
            steps=step_figures(loop) if loop.stable and loop.model.has_model else None,
            members=members,
            family=family,
            robustness=robustness(loop, family, members) if family else None,
            at=Disks.of(loop, family, _frequencies(omega, loop)),
            rig=rig,
            on_rig=_on_the_rig(design, rig) if rig and loop.stable else None,
            left_out=" and ".join(_left_out(design.rst, against)),
            notes=design.notes,
            bounds=bounds_to_draw(design.options),
        )
    for caution in found.cautions:
        warn(f"{design.name or 'the controller'}: {caution}")
    if design.rst:
        warn_of_rounding(design.rst, loop.model if loop.model.has_model else None)
    return found


def _converted(design: Design, units: Units) -> Design:
    """As a run would convert it."""
    if design.plant and not (design.rst or design.continuous):
        design.stated_units.refuse_plant_for(UNKNOWN if design.plant.units.base else units)
        return replace(design, plant=design.plant.driving(units))
    if (rst := design.recorded().rst) is None or rst.units.factor_to(units) == 1:
        return design
    return replace(design_of(rst.converted(units)), notes=design.notes)


def _plant_in(against: Design) -> Plant:
    if plant := against.plant or (against.rst and against.rst.plant):
        return plant
    raise InputError(
        "has no plant to be checked against.",
        "Add a [plant] table to it, or name a file that has one with --against.",
    )


def _closed(design: Design, against: Design) -> tuple[Feedback, Family | None]:
    controller, plant = design.controller, _plant_in(against)
    if design.rst is None:
        period, measure = None, (design.plant or plant).measure
    else:
        period, measure = design.rst.period, design.rst.measure
    plant = (plant if controller.feedbacks[1:] else plant.first).timed(period)
    seen = (against.rig_dynamics or RigDynamics()).added_to
    if against.uncertainty is None:
        return close_loop(controller, seen(plant).measuring(measure)), None
    family = Family(plant, against.uncertainty, period, measure, seen)
    return close_loop(controller, family.nominal), family


def _left_out(rst: RST | None, against: Design) -> Iterator[str]:
    if against.rig_dynamics:
        yield from against.rig_dynamics.left_out(rst)
    if rst and rounding_share(rst) > MOST_ROUNDING:
        yield "the executor's rounding, as this set needs more than its 32 digits"


def _on_the_rig(design: Design, rig: Rig) -> Feedback | None:
    """A rig only sizes the figures, but its user takes the verdict to hold for it."""
    if rig.plant and not rig.simulation.model:
        with suppress(InputError):  # its plant is for another period
            return _closed(design, plant_alone(rig))[0]
    return None


def plant_alone(plant: Plant | Rig) -> Design:
    """What to check against. A rig stands for the plant that it simulates."""
    if not isinstance(plant, Rig):
        return Design("", None, plant=as_plant(plant))
    dynamics = RigDynamics.of(plant)
    if plant.plant is None:
        dynamics.refuse_model()
        raise InputError("the rig has no plant.", "Add a [plant] table to it.")
    return Design("", None, plant=plant.plant, rig_dynamics=dynamics, stated_units=plant.units)


def _frequencies(omega: Iterable[float] | float, loop: Feedback) -> Floats:
    values = np.array(list(omega) if isinstance(omega, Iterable) else [omega], dtype=float)
    lowest, highest = loop.band
    highest = min(highest, max(_HIGHEST_RAD_S, 100 * loop.omega[-1]))
    why = (
        ", where the response was measured"
        if lowest
        else ", the Nyquist frequency" * bool(loop.period)
    )
    for value in values[~((values >= lowest * (1 - 1e-9)) & (values <= highest * (1 + 1e-9)))]:
        raise InputError(
            f"there is nothing to see at {value:g} rad/s.",
            f"Give frequencies from {lowest:.6g} to {highest:.6g} rad/s{why}.",
        )
    return values
