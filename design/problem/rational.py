"""The plant as a designer sees it, and the law that a designer gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

from rstloop.algebra.poly import Poly
from rstloop.design.problem.approximation import pade
from rstloop.design.problem.domain import Domain
from rstloop.errors import InputError
from rstloop.plant import Plant
from rstloop.rst import RST


@dataclass(frozen=True)
class RationalPlant:
    """B/A with A monic, and every delay in it: `io_delay` in q, and a Padé approximation in s."""

    b: Poly
    a: Poly
    domain: Domain
    pade: Poly = field(default=Poly(1))  # the factor of A that stands for a dead time
    b2: Poly = field(default=Poly(0))  # the second sensor's, which only a design in q has

    @staticmethod
    def discrete(plant: Plant, period: float, io_delay: int) -> RationalPlant:
        sampled = plant.sampled(period).delayed(io_delay)
        if max(sampled.b.degree, sampled.b2.degree) == sampled.a.degree:
            raise InputError(
                "the plant's output answers u within the same sample, which no loop can measure.",
                "Set io_delay = 1.",
            )
        polys = sampled.b, sampled.b2, sampled.a
        b, b2, a = (p.shifted(-min(p.roots_at_zero for p in polys if p)) for p in polys)
        return RationalPlant(b, a, Domain(period), b2=b2)

    @staticmethod
    def continuous(plant: Plant, pade_order: int) -> RationalPlant:
        model = plant.at_period(None).transfer
        num, den = pade(model.delay, pade_order)
        b, a = model.num * num / model.den.lead, model.den.monic() * den
        return RationalPlant(b, a, Domain(), den)

    def require_static_gain(self) -> None:
        if self.b.vanishes_at(self.domain.steady):
            raise InputError(
                f"the plant has no static gain (a zero at {self.domain.variable} = "
                f"{self.domain.steady}), so no controller can hold y at a reference.",
                "Check the plant and its measure: a shaft on a spring, say, has no steady speed.",
            )


@dataclass(frozen=True)
class Law:
    """R·u = T·uc − S·y − S2·y2 in a plant's domain, with its observer polynomial."""

    r: Poly
    s: Poly
    t: Poly
    ao: Poly | None = None
    notes: tuple[str, ...] = ()
    s2: Poly = field(default=Poly(0))

    @property
    def is_proper(self) -> bool:
        return bool(self.r) and max(self.s.degree, self.t.degree) <= self.r.degree

    def to_rst(self, plant: Plant, period: float, io_delay: int) -> RST:
        """The set of a law in q, without the powers of q that R, S and T all have."""
        common = min(p.roots_at_zero for p in (self.r, self.s, self.s2, self.t) if p)
        r, s, s2, t = (p.shifted(-common) for p in (self.r, self.s, self.s2, self.t))
        ao = self.ao and self.ao.unshifted()
        ao = ao if ao and ao.degree <= r.degree else None
        return RST(r, s, t, period, s2=s2, io_delay=io_delay, ao=ao, plant=plant)
