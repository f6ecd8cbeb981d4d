"""What differs between a design in s and a design in q, so that each designer is written once."""

from dataclasses import dataclass

from rstloop.algebra.poly import Number, Poly, exact, mp
from rstloop.algebra.roots import roots
from rstloop.algebra.stability import is_stable

_MARGINAL = 1e-12  # a root this near the boundary is on it, but for rounding
_INSTANT = 1e-30  # a sampled pole smaller than this is at q = 0


def pair_of_poles(frequency: float, damping: float) -> list[Number]:
    """The roots of s² + 2ζωs + ω². With a damping of 1 or more they are real."""
    zeta = exact(damping)
    spread = mp.sqrt(zeta**2 - 1)
    return [exact(frequency) * (sign * spread - zeta) for sign in (1, -1)]


@dataclass(frozen=True)
class Domain:
    """q at this period, or s if there is none."""

    period: float | None = None

    @property
    def is_discrete(self) -> bool:
        return self.period is not None

    @property
    def variable(self) -> str:
        return "q" if self.is_discrete else "s"

    @property
    def steady(self) -> int:
        """Where a transfer function has its static gain."""
        return 1 if self.is_discrete else 0

    @property
    def integrator(self) -> Poly:
        return Poly([1, -self.steady])

    def from_s(self, pole: Number) -> Number:
        """The root here of a pole in rad/s."""
        if self.period is None:
            return exact(pole)
        root = mp.exp(exact(pole) * exact(self.period))
        return root if abs(root) > _INSTANT else mp.zero

    def to_s(self, root: Number) -> Number:
        """A root in rad/s. That of q = 0 is −∞."""
        return root if self.period is None else mp.log(root) / exact(self.period)

    def with_poles(self, poles: list[Number]) -> Poly:
        return Poly.from_roots(map(self.from_s, poles))

    def pair(self, frequency: float, damping: float) -> Poly:
        """s² + 2ζωs + ω², or the polynomial in q that has its roots."""
        return self.with_poles(pair_of_poles(frequency, damping))

    def decay(self, root: Number) -> Number:
        """How fast a mode dies away, in 1/s."""
        return -self.to_s(root).real

    def is_stable(self, root: Number) -> bool:
        if self.is_discrete:
            return bool(abs(root) < 1 - _MARGINAL)
        return bool(root.real < -_MARGINAL * abs(root))

    def unstable_roots(self, p: Poly) -> list[Number]:
        if self.is_discrete and is_stable(p):
            return []
        return [root for root in roots(p) if not self.is_stable(root)]

    def rings(self, root: Number) -> bool:
        """Whether a stable mode swings for long: its damping is under 0.4."""
        return bool(root) and bool(self.decay(root) < 0.4 * abs(self.to_s(root)))
