"""All controllers that move a plant's slowest poles, as a function of where they put them.

With A = qᵈ·Am·Ak, the fast poles Ak stay where they are, and Am·Rd·X + B·qʲ·Y = C·Ak·qᶻ. That is
linear in C. So it is solved once for each power of δ = q − 1, in extended precision, and the loop
for any C is a weighted sum of those solutions: quick enough to search over.
"""

from functools import cache
from itertools import combinations

import numpy as np

from rstloop.design.analysis.transfer import Complexes, Evaluator
from rstloop.design.euclid import solve_coprime
from rstloop.design.process import Law, Process
from rstloop.plant import DIFFERENCE
from rstloop.poly import Floats, Poly


class PoleSpace:
    """A point is an array with a row (ω, ζ) for each pair of poles. ζ > 1 makes them real."""

    def __init__(self, process: Process, moved: Poly, kept: Poly, integral: bool) -> None:
        assert process.domain.period
        self.process, self.period, self._kept = process, process.domain.period, kept
        self._moved, self._fixed, self.integral = moved, DIFFERENCE**integral, integral
        # One or two poles more than the least, which filter the sensor's noise.
        self.pairs = moved.degree + integral
        delay, least = process.a.roots_at_zero, moved.degree + kept.degree + integral - 1
        self._order = max(least + delay, 2 * self.pairs + kept.degree - moved.degree)
        self._lead = self._order - least
        self._b = process.b.shifted(self._lead - delay)
        self._rest = kept.raised_to(moved.degree + self._order - 2 * self.pairs)
        self._basis = [self._solve(DIFFERENCE**power) for power in range(2 * self.pairs, -1, -1)]

    def _solve(self, c: Poly) -> tuple[Poly, Poly]:
        return solve_coprime(self._moved * self._fixed, self._b, c * self._rest)

    def tabulate(self, s: Complexes) -> Complexes:
        """What `weights` combines into three rows over `s`: C, C·S0 and C·T0."""

        def at(p: Poly) -> Complexes:
            zeros = p.roots_at_zero
            return Evaluator(p.shifted(-zeros), self.period)(s) * np.exp(s * self.period * zeros)

        left, right = (at(p) / at(self._rest) for p in (self._moved * self._fixed, self._b))
        delta = np.expm1(s * self.period)
        powers = range(2 * self.pairs, -1, -1)
        rows = [
            [delta**power, left * at(x), right * at(y)]
            for power, (x, y) in zip(powers, self._basis, strict=True)
        ]
        return np.array(rows).transpose(1, 0, 2)

    def weights(self, point: Floats) -> Floats:
        """C's coefficients in δ."""
        return np.poly(np.expm1(poles_of(point) * self.period)).real

    def law(self, point: Floats, fastest_command: float) -> Law:
        """The controller, in full precision. Commands excite only some of the poles."""
        poles = poles_of(point)
        sections = [[p, p.conjugate()] if p.imag else [p] for p in poles.tolist() if p.imag >= 0]
        chosen = _command_sections(sections, self._moved.degree, fastest_command)
        ac, ao = (
            self.process.domain.with_poles(
                [p for i, section in enumerate(sections) if (i in chosen) == side for p in section]
            )
            for side in (True, False)
        )
        x, y = self._solve(ac * ao)
        observer = ao * self._kept
        t = observer.raised_to(self._order) * ((ac * self._kept)(1) / self.process.b(1))
        return Law(x * self._fixed, (y * self._kept).shifted(self._lead), t, observer).reduced()


def poles_of(point: Floats) -> Complexes:
    """In rad/s."""
    omega, zeta = point.T
    spread = np.sqrt(zeta**2 - 1 + 0j)
    return np.r_[omega * (spread - zeta), omega * (-spread - zeta)]


def _command_sections(sections: list[list[complex]], least: int, limit: float) -> tuple[int, ...]:
    """The sections, with `least` poles or more, whose bandwidth is the highest under `limit`."""
    omega = limit * np.geomspace(1e-3, 1e3, 601)

    @cache
    def bandwidth(chosen: tuple[int, ...]) -> float:
        poles = np.array([p for index in chosen for p in sections[index]])
        loss = np.abs(1 - 1j * omega[:, None] / poles).prod(axis=1)
        return float(omega[loss**2 < 2].max(initial=0))

    choices = [
        chosen
        for count in range(1, len(sections) + 1)
        for chosen in combinations(range(len(sections)), count)
        if sum(len(sections[index]) for index in chosen) >= least
    ]
    # Of two that are as fast, the one with more poles is gentler on u.
    return max(
        reversed(choices), key=lambda c: bandwidth(c) if bandwidth(c) <= limit else -bandwidth(c)
    )
