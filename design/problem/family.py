"""A family of plants as a loop sees it, and the radius ℓ(ω) of the disks that cover it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.problem.grids import refined
from rstloop.design.problem.transfer import Complexes, Transfer
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.design.problem.variation import Values, corners_of, edges_of, timed, varied
from rstloop.plant import ContinuousPlant, Plant, ResponsePlant
from rstloop.units import Measure

_EDGE_POINTS = 64
_TURNS_FOLLOWED = np.linspace(0, 120, 301)[1:]  # phases of a neglected delay, in rad


@dataclass(frozen=True)
class Member:
    plant: Plant
    values: Values
    listed: int  # its place in the uncertainty's `plants`, from 1; 0 for the given plant

    def __str__(self) -> str:
        words = [f"listed plant no. {self.listed}"] if self.listed else []
        words += [f"{key} = {value:.4g}" for key, value in self.values.items()]
        return ", ".join(words) or "the plant as given"


class Family:
    """The members at the corners of an uncertainty, and along the edges between them.

    The farthest member is not always at a corner: a resonance that moves, or a delay at a high
    frequency, puts it on an edge. Only the corners are sampled, which is slow. What the edges add
    to them is found in continuous time.
    """

    def __init__(
        self,
        plant: Plant,
        uncertainty: Uncertainty,
        period: float | None,
        measure: Measure,
        seen: Callable[[Plant], Plant] = lambda plant: plant,
    ) -> None:
        """`seen` adds to each member whatever stands between it and the controller."""
        self._seen = seen
        self.uncertainty, self.period, self._measure = uncertainty, period, measure
        self._bases = [timed(base, period) for base in uncertainty.bases(timed(plant, period))]
        self._places = list(range(len(self._bases)))
        self.nominal = seen(uncertainty.nominal_for(self._bases[0])).measuring(measure)
        self.corners = self._members(corners_of(uncertainty.bounds))

    @property
    def by_disks(self) -> bool:
        return self.uncertainty.test == "disks"

    def of_models(self) -> Family | None:
        """The part that disks can cover: the models, if the nominal plant is one."""
        responses = [isinstance(base, ResponsePlant) for base in self._bases]
        if not any(responses):
            return self
        if responses[0] or not (rest := self.uncertainty.of_models()):
            return None
        family = Family(self._bases[0], rest, self.period, self._measure, self._seen)
        family._places = [place for place, is_response in enumerate(responses) if not is_response]
        family.corners = family._members(corners_of(rest.bounds))
        return family

    def _members(self, points: list[Values]) -> list[Member]:
        return [
            Member(self._seen(varied(base, values)).measuring(self._measure), values, listed)
            for listed, base in zip(self._places, self._bases, strict=True)
            for values in points
        ]

    @cached_property
    def edges(self) -> list[Member]:
        return self._members(edges_of(self.uncertainty.bounds, _EDGE_POINTS // len(self._bases)))

    @cached_property
    def tried(self) -> list[Member]:
        """The members that a design must be stable with: the edges too, unless disks cover them."""
        is_covered = self.by_disks and self.of_models() is self
        return self.corners if is_covered else self.corners + self.edges

    @cached_property
    def _exact(self) -> list[Transfer]:
        """The nominal plant, then the corners."""
        plants = [self.nominal, *(member.plant for member in self.corners)]
        return [Transfer.of(plant, self.period) for plant in plants]

    @cached_property
    def _screened(self) -> list[Transfer]:
        """The nominal plant, the corners, then the edges: in continuous time, where all are."""
        plants = [self.nominal, *(member.plant for member in self.corners + self.edges)]
        continuous = all(isinstance(plant, ContinuousPlant) for plant in plants)
        return [Transfer.of(plant, None if continuous else self.period) for plant in plants]

    def radius(self, omega: Floats) -> Floats:
        """ℓ(ω), the largest |P/P0 − 1| in the family."""
        at_corners: Floats = np.abs(self.corner_ratios(omega) - 1).max(axis=0)
        if not self.edges:
            return at_corners
        ratios = _ratios(self._screened, omega)
        farthest = np.maximum(np.abs(ratios - 1).max(axis=0), self._opposed(ratios, omega))
        added: Floats = farthest - np.abs(ratios[: len(self.corners)] - 1).max(axis=0)
        return at_corners + added

    def _opposed(self, ratios: Complexes, omega: Floats) -> Floats:
        """1 + |P/P0|, wherever some delay in the range turns P against P0."""
        if "delay" not in self.uncertainty.ranges:
            return np.zeros_like(omega)
        shortest, longest = self.uncertainty.ranges["delay"]
        first = ratios[[member.values["delay"] == shortest for member in self.corners + self.edges]]
        reached = (np.angle(first) - math.pi) % math.tau <= omega * (longest - shortest)
        opposed: Floats = np.where(reached, 1 + np.abs(first), 0).max(axis=0)
        return opposed

    def corner_ratios(self, omega: Floats) -> Complexes:
        """P/P0, a row for each corner."""
        return _ratios(self._exact, omega)

    def edge_ratios(self, omega: Floats) -> Complexes:
        return _ratios(self._screened, omega)[len(self.corners) :]

    def grid(self, omega: Floats) -> Floats:
        """`omega`, with the points that show the members' own resonances and delays."""

        def factors(omega: Floats) -> Complexes:
            return np.array([part(1j * omega) for part in parts])

        parts = {part for one in self._exact for part in (one.bottom, one.zeros_part)}
        delays = [_delay(member.plant) for member in self.corners]
        if mismatch := max(abs(delay - _delay(self.nominal)) for delay in delays):
            turns = _TURNS_FOLLOWED / mismatch
            omega = np.union1d(omega, turns[turns < (omega[-1] if self.period else math.inf)])
        return refined(omega, factors)


def _delay(plant: Plant) -> float:
    return Transfer.native(plant).delay


def _ratios(transfers: list[Transfer], omega: Floats) -> Complexes:
    values = np.array([transfer.response(omega) for transfer in transfers])
    with np.errstate(all="ignore"):
        ratios: Complexes = values[1:] / values[0]
    return ratios
