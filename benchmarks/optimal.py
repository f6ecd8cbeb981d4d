"""The error that the optimal designer leaves after a load step, and the time that it takes."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize  # noqa: F401, so that no design is timed with its import

from benchmarks.harness import Result
from rstloop import ContinuousPlant, Motor, Plant, Rig
from rstloop.design import Design, Optimal, Place
from rstloop.runtime import respond

MOTOR = Motor(km=0.03, resistance=2.5, inductance=1.2e-3, inertia=2e-5, friction=1e-5)


def belt(on_motor: bool, speed: float = 1.0) -> ContinuousPlant:
    """It rings at 150 rad/s, times `speed`. The sensor is on the motor or on the load."""
    num = [600 * on_motor, 1800 * speed, 4.5e6 * speed**2]
    den = [1, 18.5 + 9 * speed, 55.5 * speed + 22500 * speed**2, 138750 * speed**2, 0]
    return ContinuousPlant(num, den)


class Case(NamedTuple):
    name: str
    plant: Plant
    period: float
    sensor: dict[str, Any]
    # The least error of any linear controller with the same margin and ripple. It was found once,
    # by convex optimisation over the Youla parameter.
    limit: float | None
    uncertainty: dict[str, Any] | None = None

    def designed(self, method: type[Optimal | Place], **wishes: Any) -> tuple[Design, float]:
        """With the processor's time for it."""
        rig = Rig(port="sim", u_limits=(-12, 12), **self.sensor)
        designer = method(rig=rig, integral=True, worst_margin=0.5, **wishes)
        start = time.process_time()
        design = designer.design(self.plant, self.period, io_delay=1, uncertainty=self.uncertainty)
        return design, time.process_time() - start

    def error(self, design: Design) -> float:
        """Of the executor itself, with the worst corner."""
        assert design.rst
        plants = design.uncertainty.corners(self.plant) if design.uncertainty else [self.plant]
        runs = (respond(design.rst, np.zeros(20_000), plant, load=1) for plant in plants)
        return self.period * max(float(np.abs(run.y).sum()) for run in runs)


def _counts(per_turn: int) -> dict[str, Any]:
    return {"counts_per_rev": per_turn}


_ELEVEN = {
    "gain": [0.8, 1.2],
    "plants": [belt(False, speed) for speed in (0.8, 0.9, 1.1, 1.2)],
    "test": "members",
}
_LAG = ContinuousPlant([2], [20, 1], delay=20)
CASES = [
    Case("A motor's speed, 512 counts", MOTOR.plant("speed"), 0.002, _counts(512), 0.05818),
    Case("The same, 16,384 counts", MOTOR.plant("speed"), 0.002, _counts(16384), 0.02221),
    Case("Its position, 512 counts", MOTOR.plant(), 0.002, _counts(512), 0.001387),
    Case("A belt, with the sensor on the load", belt(False), 0.002, _counts(4096), 0.00192),
    Case("A belt, with the sensor on the motor", belt(True), 0.002, _counts(4096), 0.0003076),
    Case("A lag behind 20 samples of dead time", _LAG, 1, {"counts_per_unit": 10}, 33.98),
    Case("The first belt, as eleven models", belt(False), 0.002, _counts(4096), None, _ELEVEN),
]


def run() -> Iterator[Result]:
    for case in CASES:
        design, seconds = case.designed(Optimal)
        quick, quick_seconds = case.designed(Place, bandwidth="max")
        error, pid = case.error(design), case.error(case.designed(Optimal, structure="pid")[0])
        peers = [f"the limit {case.limit:.4g}: {error / case.limit:.2f}×"] if case.limit else []
        peers.append(f"the best PID {pid:.3g}")
        peers.append(f'"max" {case.error(quick):.3g}, in {quick_seconds:.1f} s')
        yield Result(case.name, f"{error:.4g}, in {seconds:.1f} s", "; ".join(peers))
