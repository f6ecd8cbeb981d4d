"""What a design for the greatest speed must keep to, and the search for that speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from rstloop.design.analysis.family import Family
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import modulus_margin
from rstloop.design.analysis.robustness import robust_peak
from rstloop.design.analysis.steps import responses, u_per_sensor_unit
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.result import Design
from rstloop.errors import InputError

MODULUS_MARGIN = 0.5
HIGHEST_PEAK = 0.9999  # of ℓ·|T0|, so that a design at its bound still passes its check


@dataclass(frozen=True)
class Bounds:
    """Each is off at its default."""

    family: Family | None = None
    margin: float = 0.0  # the least modulus margin, with the nominal plant
    worst_margin: float = 0.0  # and with each corner of the family
    noise: float = math.inf  # the most that u may move, for each unit that the sensor is off

    def broken_by(self, loop: Feedback) -> str:
        """The name of a bound that the loop breaks, or nothing."""
        if not loop.stable:
            return "stability"
        if self.margin and modulus_margin(loop)[0] < self.margin:
            return "margin"
        if self.noise < math.inf and u_per_sensor_unit(loop, responses(loop).noise_u) > self.noise:
            return "noise"
        return self._broken_in(self.family, loop) if self.family else ""

    def _broken_in(self, family: Family, loop: Feedback) -> str:
        if not robust_peak(loop, family, family.grid(loop.omega))[0] < HIGHEST_PEAK:
            return "robust"
        corners = [loop.around(member.plant) for member in family.corners]
        if not all(corner.stable for corner in corners):  # the disks' premise has failed
            return "robust"
        if self.worst_margin and min(modulus_margin(c)[0] for c in corners) < self.worst_margin:
            return "worst_margin"
        return ""

    def in_words(self, name: str) -> str:
        return {
            "stability": "stability",
            "promises": "a modulus margin of 0.5 with little overshoot",
            "margin": f"a modulus margin of {self.margin:g}",
            "noise": "the ripple in u from one count",
            "robust": "robust stability (ℓ·|T0| < 1)",
            "worst_margin": f"a modulus margin of {self.worst_margin:g} with the worst plant",
        }[name]


class Limit(NamedTuple):
    speed: float  # the greatest that breaks no bound; 0 if there is none
    bound: str  # what a greater one breaks; nothing, if the search reached its ceiling


def greatest(broken_at: Callable[[float], str], low: float, high: float, within: float) -> Limit:
    """Double the speed from `low` until a bound that held breaks, then bisect to that ratio."""
    good, bad, bound = 0.0, low, ""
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


def priced(
    design_for: Callable[[Uncertainty | None], tuple[Design, float]],
    uncertainty: Uncertainty | None,
) -> Design:
    """The design, with a note of what its nominal plant costs. `design_for` gives a speed too."""
    design, speed = design_for(uncertainty)
    if uncertainty is None or uncertainty.nominal == "given":
        return design
    try:
        _, given = design_for(replace(uncertainty, nominal="given"))
        note = f"That is {speed / given:.1%} of the {given:.4g} rad/s that the given plant allows"
    except InputError:
        note = "No design keeps to the bounds with the given plant"
    return replace(design, notes=(*design.notes, f"{note} as the nominal one."))
