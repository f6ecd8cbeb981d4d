"""How exactly, and how quickly, poles are placed, beside python-control and numpy in float64."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import control
import numpy as np

from benchmarks.harness import Result, best_time
from rstloop import RST, ContinuousPlant, Poly
from rstloop.algebra.poly import exact, mp
from rstloop.algebra.roots import _nonzero_roots, taylor
from rstloop.algebra.stability import is_stable
from rstloop.design import Place, sylvester_matrix
from rstloop.plant import _sample

ARM = [1, 0.2, 9, 0, 0]
TWO_MODES = list(np.convolve(ARM, [1, 0.5, 49]))


@dataclass(frozen=True)
class Problem:
    """With integral action and an `io_delay` of 1. The delay's poles go to q = 0."""

    name: str
    gain: float
    den: list[float]
    period: float
    delay: int = 0  # periods

    @property
    def plant(self) -> ContinuousPlant:
        return ContinuousPlant([self.gain], self.den, self.delay * self.period)

    @property
    def poles(self) -> tuple[range, range]:
        order = len(self.den) - 1
        return range(-2, -2 - order, -1), range(-12, -12 - order, -1)

    def ours(self, wishes: Place | None = None) -> RST:
        _sample.cache_clear()
        _nonzero_roots.cache_clear()
        wishes = wishes or Place(poles=self.poles[0], observer_poles=self.poles[1], integral=True)
        rst = wishes.design(self.plant, self.period, io_delay=1).rst
        assert rst
        return rst

    def peer(self) -> RST:
        """python-control samples the plant, and numpy solves the Sylvester system."""
        sampled = control.tf([self.gain], self.den).sample(self.period)
        a = np.append(np.convolve(sampled.den[0][0], [1, -1]), np.zeros(self.delay + 1))
        n = len(a) - 1
        wished = np.poly(np.exp(self.period * np.concatenate(self.poles)))
        matrix = sylvester_matrix(a, sampled.num[0][0], 2)
        x, y = np.split(np.linalg.solve(matrix, np.pad(wished, (1, 2 * n - 1 - len(wished)))), 2)
        return RST(np.convolve(x[1:], [1, -1]), y, [0], self.period, io_delay=1)

    def error(self, rst: RST) -> float:
        """The worst relative error of a placed pole, in the loop with the true plant."""
        loop, h = rst.characteristic(self.plant), exact(self.period)
        if not is_stable(loop):
            return np.inf
        poles = [*self.poles[0], *self.poles[1]]
        return max(float(abs(mp.log(_root_near(loop, mp.exp(p * h))) / (p * h) - 1)) for p in poles)


PROBLEMS = [
    Problem("a motor's position, order 3, at 100 Hz", 0.01, [0.005, 0.06, 0.1001, 0], 1e-2),
    Problem("the same at 1 kHz", 0.01, [0.005, 0.06, 0.1001, 0], 1e-3),
    Problem("the same at 10 kHz", 0.01, [0.005, 0.06, 0.1001, 0], 1e-4),
    Problem("a flexible arm, order 4, at 10 kHz", 9, ARM, 1e-4),
    Problem("an arm with two modes, order 6, at 10 kHz", 441, TWO_MODES, 1e-4),
    Problem("a lag of order 2 with 200 samples of delay, at 1 kHz", 2, [1, 3, 2], 1e-3, 200),
    Problem("order 6 with 200 samples of delay, at 10 kHz", 441, TWO_MODES, 1e-4, 200),
]


def run() -> Iterator[Result]:
    for problem in PROBLEMS:
        ours = problem.error(_through_a_file(problem.ours()))
        with warnings.catch_warnings(action="ignore"):  # scipy's, of badly conditioned filters
            peer = problem.error(problem.peer())
        what = f"Error of the placed poles: {problem.name}"
        yield Result(what, _shown(ours), f"{_shown(peer)} (float64)")
    yield from _times()


def _times() -> Iterator[Result]:
    ordinary, delayed = PROBLEMS[1], PROBLEMS[-1]
    for name, problem in ("An ordinary design", ordinary), ("With 200 samples of delay", delayed):
        with warnings.catch_warnings(action="ignore"):
            ours, peer = best_time(problem.ours), best_time(problem.peer, 1)
        yield Result(name, f"{1e3 * ours:.0f} ms", f"{1e3 * peer:.0f} ms (float64)")
    knob = best_time(lambda: ordinary.ours(Place(bandwidth=5, integral=True)))
    yield Result("A design from a bandwidth", f"{1e3 * knob:.0f} ms")
    short, long = (best_time(Problem("", 441, TWO_MODES, 1e-4, n).ours) for n in (120, 480))
    growth = long / short
    yield Result("Design time, for 4 times the delay", f"{growth:.1f} times")


def _through_a_file(rst: RST) -> RST:
    with tempfile.TemporaryDirectory() as folder:
        rst.save(Path(folder) / "controller.toml")
        return RST.load(Path(folder) / "controller.toml")


def _root_near(p: Poly, guess: complex) -> complex:
    """By Newton's method, from just off the real axis so that it can reach a complex root."""
    z = guess + mp.mpc(0, "1e-12")
    for _ in range(60):
        value, slope, _ = taylor(p, z)
        z -= value / slope
        if abs(value / slope) < 1e-60:
            break
    return z


def _shown(error: float) -> str:
    """Far from a root, Newton's method may not find the nearest, so no figure is given."""
    if error > 0.01:
        return "unstable" if error == np.inf else "over 1%"
    return f"{error:.0e}"
