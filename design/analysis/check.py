"""Everything that can be known of a loop before it runs, and the verdict on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.breaches import MOST_ROUNDING, rounding_share
from rstloop.design.analysis.disks import Disks
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import Margins, margins_of
from rstloop.design.analysis.measured import MeasuredLoop, close_loop
from rstloop.design.analysis.robustness import (
    MemberLoop,
    Robustness,
    measured_trials,
    robustness,
    worst_of,
)
from rstloop.design.analysis.steps import StepFigures, step_figures
from rstloop.design.analysis.verdict import cautions, verdict
from rstloop.design.problem.bounds import Bounds, bounds_to_draw
from rstloop.design.problem.design import Design
from rstloop.design.problem.family import Family
from rstloop.design.problem.interchange import as_plant
from rstloop.design.problem.provenance import design_of
from rstloop.design.problem.rig_dynamics import RigDynamics
from rstloop.design.problem.uncertainty import Uncertainty, as_uncertainty
from rstloop.design.problem.variation import timed
from rstloop.errors import InputError, located, warn
from rstloop.plant import Plant, SampledPlant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.vetting import warn_of_rounding

_HIGHEST_RAD_S = 1e9
_NO_STATIC_ERROR = 1e-4  # what coefficients that were typed in may leave
_NO_LAG = 1e-3  # rad, at the highest frequency


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` found. `steps` needs a stable model, and `robustness` an uncertainty."""

    name: str
    loop: Feedback
    family: Family | None
    rig: Rig | None
    margins: Margins
    steps: StepFigures | None
    robustness: Robustness | None
    at: Disks
    verdict: str
    cautions: tuple[str, ...]
    notes: tuple[str, ...]  # the designer's
    measured: tuple[MemberLoop, ...] = ()  # the members that are tried one by one, with no disks
    fails_on_rig: bool = False  # whether the loop is unstable with the plant of `rig`
    bounds: Bounds = field(default_factory=Bounds)  # the designer's, which a report draws

    @property
    def passed(self) -> bool:
        """Stable, and robustly so if there is an uncertainty. A low margin does not fail."""
        robust = self.robustness is None or self.robustness.passed
        members = all(trial.stable for trial in self.measured)
        return self.margins.stable and robust and members and not self.fails_on_rig

    @property
    def worst(self) -> MemberLoop | None:
        """The worst of all the members that were tried."""
        trials = self.measured + (self.robustness.trials if self.robustness else ())
        return worst_of(trials) if trials else None

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What is taken for granted of a measured plant: the nominal one, or else the worst."""
        loops = [self.loop, *([worst_of(self.measured).loop] if self.measured else [])]
        return next((loop.assumptions for loop in loops if isinstance(loop, MeasuredLoop)), ())

    @property
    def u_per_count(self) -> float:
        """The most that one count of the rig's sensor moves u."""
        if not (self.rig and self.steps):
            return math.nan
        return self.steps.u_per_sensor_unit * self.rig.count_size

    @property
    def largest_step(self) -> float:
        """The largest step from rest, up or down, that keeps u within the rig's limits."""
        if not (self.rig and self.steps):
            return math.nan
        low, high = self.rig.limits
        least, most = self.steps.u_extremes
        floor = 1e-6 * (most - least)
        needs = np.array([most, -least])
        room = np.array([[high, -low], [-low, high]])[:, needs > floor] / needs[needs > floor]
        return max(float(room.min(axis=1, initial=np.inf).max()), 0.0)

    @property
    def ramp_lag_s(self) -> float:
        """How far y trails a ramp, with no planner. With a static error it falls ever further."""
        if not self.steps:
            return math.nan
        if abs(self.steps.static_gain - 1) > _NO_STATIC_ERROR:
            return math.inf
        slow = self.loop.omega[:1]
        lag = float(-np.angle(self.loop.closed(1j * slow)[0, 0]) / slow[0])
        return lag if abs(lag) > _NO_LAG / self.loop.omega[-1] else 0.0

    def disks(self, omega: Iterable[float]) -> Disks:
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
            "a": list(model.a) if isinstance(model, SampledPlant) else None,
            "period": self.loop.period,
            **asdict(found),
            "gain_margins": [{"rad_s": w, "db": x} for w, x in found.gain_margins],
            "phase_margins": [{"rad_s": w, "deg": x} for w, x in found.phase_margins],
            "gain_margin_db": found.gain_margin_db,
            "phase_crossover_rad_s": found.phase_crossover_rad_s,
            "phase_margin_deg": found.phase_margin_deg,
            "crossover_rad_s": found.crossover_rad_s,
            "step": self.steps and asdict(self.steps),
            "ramp_lag_s": self.ramp_lag_s,
            "u_per_count": self.u_per_count,
            "largest_step": self.largest_step,
            **(self.robustness.to_json() if self.robustness else {}),
            **self._measured_json(),
            "at": self.at.to_json(),
        }

    def _measured_json(self) -> dict[str, Any]:
        if not self.assumptions:
            return {}
        loops = [self.loop, *(trial.loop for trial in self.measured)]
        figures: dict[str, Any] = {
            "assumptions": list(self.assumptions),
            "undecided": next((loop.undecided for loop in loops if loop.undecided), None),
            "worst_member": self.worst and self.worst.to_json(),
        }
        if isinstance(self.loop, MeasuredLoop):
            figures |= {
                "band_rad_s": list(self.loop.span),
                "least_modulus_margin": self.loop.least_margin[0],
            }
        return figures

    def __repr__(self) -> str:
        return f"<Check: {self.verdict}>"


def check(
    design: Design | RST,
    plant: Plant | Rig | None = None,
    uncertainty: Uncertainty | Mapping[str, Any] | None = None,
    *,
    rig: Rig | None = None,
    omega: Iterable[float] = (),
) -> Check:
    """Check the loop that will run: the sampled one with its `io_delay`, if there is a period.

    `plant` stands in for the design's plant, and for its uncertainty too; a `Rig` stands for the
    plant that it simulates. `rig` turns figures per unit into volts and radians. `omega` lists the
    frequencies for `Check.at`.
    """
    if isinstance(design, RST):
        design = design_of(design) if plant is None else Design(design.name, design)
    against = design if plant is None else _plant_alone(plant)
    if uncertainty is not None:
        against = replace(against, uncertainty=as_uncertainty(uncertainty))
    return check_against(design, against, rig, omega)


@np.errstate(all="ignore")  # a pole on the axis gives ∞, and that is the answer
def check_against(
    design: Design, against: Design, rig: Rig | None, omega: Iterable[float]
) -> Check:
    """The controller of one design, with the plant, the uncertainty and the rig of another."""
    with located(design.name):
        loop, whole = _closed(design, against)
        family = whole and whole.of_models()
        measured = measured_trials(loop, whole) if whole and whole is not family else ()
        has_model = not isinstance(loop, MeasuredLoop)
        at = Disks.of(loop, family, _frequencies(omega, loop))
        found, robust = margins_of(loop), robustness(loop, family) if family else None
        steps = step_figures(loop) if found.stable and has_model else None
    ripple = steps.u_per_sensor_unit * rig.count_size / np.ptp(rig.limits) if rig and steps else 0
    doubts = cautions(loop, found, float(ripple))
    on_rig = _on_the_rig(design, rig) if rig and found.stable else None
    fails_on_rig = bool(on_rig and not on_rig.stable and not on_rig.undecided)
    if on_rig and not on_rig.stable:
        fate = "unstable" if fails_on_rig else "not shown to be stable"
        doubts += (f"the loop is {fate} with the rig's own plant. See it with --against RIG.",)
    left_out = " and ".join(_left_out(design.rst, against))
    if left_out:
        doubts += (f"this check leaves out {left_out}. Try `rstloop simulate`.",)
    for doubt in doubts:
        warn(f"{design.name or 'the controller'}: {doubt}")
    if design.rst:
        warn_of_rounding(design.rst, loop.model if has_model else None)
    words = verdict(loop, found, robust, left_out, measured)
    if fails_on_rig:
        words = "Unstable with the rig's own plant, though stable with the model. Do not run it."
    figures = found, steps, robust, at
    return Check(
        design.name,
        loop,
        family,
        rig,
        *figures,
        words,
        doubts,
        design.notes,
        measured,
        fails_on_rig,
        bounds_to_draw(design.wishes),
    )


def _closed(design: Design, against: Design) -> tuple[Feedback, Family | None]:
    controller = design.rst or design.continuous
    plant = against.plant or (against.rst.plant if against.rst else None)
    if controller is None or plant is None:
        raise InputError(
            "has no plant to be checked against.",
            "Add a [plant] table to it, or name a file that has one with --against.",
        )
    if design.rst is None:
        period, measure = None, (design.plant or plant).measure
    else:
        period, measure = design.rst.period, design.rst.measure
    plant = timed(plant, period)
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
            return _closed(design, _plant_alone(rig))[0]
    return None


def _plant_alone(plant: Plant | Rig) -> Design:
    if not isinstance(plant, Rig):
        return Design("", None, plant=as_plant(plant))
    dynamics = RigDynamics.of(plant)
    if plant.plant is None:
        dynamics.refuse_model()
        raise InputError("the rig has no plant.", "Add a [plant] table to it.")
    return Design("", None, plant=plant.plant, rig_dynamics=dynamics)


def _frequencies(omega: Iterable[float], loop: Feedback) -> Floats:
    values, period = np.array(list(omega), dtype=float), loop.period
    highest = math.pi / period if period else max(_HIGHEST_RAD_S, 100 * loop.omega[-1])
    lowest, why = 0.0, ", the Nyquist frequency." if period else "."
    if isinstance(loop, MeasuredLoop):
        (lowest, highest), why = loop.span, ", where the response was measured."
    for value in values[~((values >= lowest * (1 - 1e-9)) & (values <= highest * (1 + 1e-9)))]:
        raise InputError(
            f"there is nothing to see at {value:g} rad/s.",
            f"Give frequencies from {lowest:.6g} to {highest:.6g} rad/s{why}",
        )
    return values
