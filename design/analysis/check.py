"""Everything that can be known of a loop before it runs, and the verdict on it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rstloop.design.analysis.disks import Disks
from rstloop.design.analysis.family import Family
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import Margins, margins_of
from rstloop.design.analysis.robustness import Robustness, robustness
from rstloop.design.analysis.steps import StepFigures, step_figures
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.analysis.verdict import cautions, verdict
from rstloop.design.interchange import as_plant
from rstloop.design.result import Design
from rstloop.errors import InputError, located, warn
from rstloop.plant import Plant, SampledPlant
from rstloop.poly import Floats
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.vetting import warn_of_rounding

_HIGHEST_RAD_S = 1e9


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` found. `steps` needs a stable loop, and `robustness` an uncertainty."""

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

    @property
    def passed(self) -> bool:
        """Stable, and robustly so if there is an uncertainty. A low margin does not fail."""
        return self.margins.stable and (self.robustness is None or self.robustness.passed)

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
            "u_per_count": self.u_per_count,
            "largest_step": self.largest_step,
            **(self.robustness.to_json() if self.robustness else {}),
            "at": self.at.to_json(),
        }

    def __repr__(self) -> str:
        return f"<Check: {self.verdict}>"


@np.errstate(all="ignore")  # a pole on the axis gives ∞, and that is the answer
def check(
    design: Design | RST,
    plant: Plant | None = None,
    uncertainty: Uncertainty | None = None,
    *,
    rig: Rig | None = None,
    omega: Iterable[float] = (),
) -> Check:
    """Check the loop that will run: the sampled one with its `io_delay`, if there is a period.

    `plant` stands in for the design's plant, and for its uncertainty too. `rig` turns figures per
    unit into volts and radians. `omega` lists the frequencies for `Check.at`.
    """
    if isinstance(design, RST):
        if "uncertainty" in design.extras and plant is None and uncertainty is None:
            warn(
                f"the uncertainty of {design.name or 'the controller'} is left out of this check.",
                "A bare RST cannot use it: check what rstloop.design.load_design gives.",
            )
        design = Design(design.name, design)
    with located(design.name):
        loop, family = _closed(design, plant and as_plant(plant), uncertainty)
        at = Disks.of(loop, family, _frequencies(omega, loop))
        found, robust = margins_of(loop), robustness(loop, family) if family else None
        steps = step_figures(loop) if found.stable else None
    ripple = steps.u_per_sensor_unit * rig.count_size / np.ptp(rig.limits) if rig and steps else 0
    doubts = cautions(loop, found, float(ripple))
    for doubt in doubts:
        warn(f"{design.name or 'the controller'}: {doubt}")
    if design.rst:
        warn_of_rounding(design.rst, loop.model)
    words = verdict(loop, found, robust)
    return Check(
        design.name, loop, family, rig, found, steps, robust, at, words, doubts, design.notes
    )


def _closed(
    design: Design, plant: Plant | None, uncertainty: Uncertainty | None
) -> tuple[Feedback, Family | None]:
    controller = design.rst or design.continuous
    own = design.plant or (design.rst.plant if design.rst else None)
    if plant is None:
        plant, uncertainty = own, uncertainty or design.uncertainty
    if controller is None or plant is None:
        raise InputError(
            "has no plant to be checked against.",
            "Add a [plant] table to it, or name a file that has one with --against.",
        )
    if design.rst is None:
        period, measure = None, (own or plant).measure
    else:
        period, measure = design.rst.period, design.rst.measure
    if uncertainty is None:
        return Feedback.of(controller, plant if period else plant.measuring(measure)), None
    family = Family(plant, uncertainty, period, measure)
    return Feedback.of(controller, family.nominal), family


def _frequencies(omega: Iterable[float], loop: Feedback) -> Floats:
    values, period = np.array(list(omega), dtype=float), loop.period
    highest = math.pi / period if period else max(_HIGHEST_RAD_S, 100 * loop.omega[-1])
    for value in values[~((values >= 0) & (values <= highest * (1 + 1e-9)))]:
        raise InputError(
            f"there is nothing to see at {value:g} rad/s.",
            f"Give frequencies from 0 to {highest:.6g} rad/s"
            + (", the Nyquist frequency." if period else "."),
        )
    return values
