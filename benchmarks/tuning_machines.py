"""`tune` on seeded belts and arms, judged by the true plant and the simulated machine's motion.

`python -m benchmarks.tuning_machines [FIRST LAST]` prints a line for each seed.
"""

import math
import statistics
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, in_parallel
from benchmarks.least_error import characteristic, least_error, load_error, sampled
from benchmarks.measuring import true_margin
from rstloop import RST, ContinuousPlant, Rig
from rstloop.hil_tests import simulate
from rstloop.workbench.tune import tune

MACHINES = 30
STEP = math.radians(60)
_KINDS = ("belt", "falling arm", "two masses", "arm on its stop", "two masses, at the motor")


@dataclass(frozen=True)
class Machine:
    kind: str
    rig: Rig
    num: np.ndarray  # from u to the position
    den: np.ndarray

    @property
    def has_sensor_on_load(self) -> bool:
        return self.kind in ("belt", "two masses")

    def plants(self) -> list[np.ndarray]:
        """The denominators of the linear plants: for an arm, hanging and upright too."""
        spring = self.num[-1] * self.rig.simulation.gravity
        return [np.polyadd(self.den, [way * spring]) for way in ((0, 1, -1) if spring else (0,))]


@dataclass(frozen=True)
class Score:
    margin: float  # 0 if the loop is unstable
    miss: float  # degrees, at the end of a step of 60° and of one back
    excess: float  # the error after a load step, over the least that a linear controller has
    motor_time: float


def seeded_machine(seed: int) -> Machine:
    """Two in five are arms, with friction. So has a "belt", and every other one a dead zone."""
    dice, kind = np.random.default_rng([14, seed]), _KINDS[seed % len(_KINDS)]

    def between(low: float, high: float) -> float:
        return math.exp(dice.uniform(math.log(low), math.log(high)))

    friction = dice.uniform(0.2, 0.8)
    flaws = {"coulomb_friction": friction, "stiction": friction * dice.uniform(1.1, 1.6)}
    flaws["dead_zone"] = dice.uniform(0.3, 1.2) * (seed % 2)
    if "arm" in kind:
        num, den = np.array([between(1, 3)]), np.array([between(0.03, 0.2), 1, 0])
        keys = {"counts_per_rev": int(dice.choice([44, 64, 200])), "gear_ratio": 34}
        flaws["gravity"] = dice.uniform(2, 5)
        if kind == "arm on its stop":
            flaws |= {"end_stops": (0, "150 deg"), "level_at": dice.uniform(-0.3, 1)}
            keys["guards"] = {"travel": ("-5 deg", "140 deg")}
    else:
        gain, lag, w = between(10, 40), between(0.04, 0.2), between(60, 300)
        belt = np.array([w**-2, 2 * (damping := between(0.02, 0.1)) / w, 1])
        num, den = np.array([gain]), np.convolve([lag, 1, 0], belt)
        keys = {"counts_per_rev": int(dice.choice([2000, 4096, 8192]))}
        if kind == "belt":
            flaws["coupling"] = {"frequency": w, "damping": damping}
        else:
            notch = dice.uniform(1.2, 1.8) ** 2 * (kind != "two masses")
            flaws, num = {}, gain * np.trim_zeros(belt * [notch, 1, 1], "f")
    plant = ContinuousPlant(num, [lag, 1, 0] if kind == "belt" else den)
    rig = Rig(port="sim", supply_voltage=12, plant=plant, simulation=flaws, **keys)
    return Machine(kind, rig, num, den)


def true_positions(rst: RST, rig: Rig, reference: np.ndarray) -> np.ndarray:
    """NaN if a guard trips."""
    rows: list[list[float]] = []
    run = simulate(rst, rig, reference, len(reference) * rst.period, on_row=rows.append)
    return np.array(rows)[: len(reference), 3] if not run.trip else reference * math.nan


def score(machine: Machine, rst: RST, motor_time: float) -> Score:
    loops = [characteristic(*sampled(machine.num, den, rst), rst) for den in machine.plants()]
    if max(np.abs(np.roots(loop)).max() for loop in loops) >= 1:
        return Score(0.0, math.inf, math.inf, motor_time)
    margin = min(true_margin(machine.num, den, rst) for den in machine.plants())
    ticks = round(1.5 / rst.period)
    reference = np.repeat([STEP, 2 * STEP, STEP], ticks)
    error = (true_positions(rst, machine.rig, reference) - reference).reshape(-1, ticks)
    miss, excess = math.degrees(np.abs(error[:, -ticks // 5 :]).max()), math.nan
    if machine.has_sensor_on_load:
        b, a = sampled(machine.num, machine.den, rst)
        least = least_error(b, a, rst, 0.5, 0.05 * 24 / machine.rig.count_size)
        excess = load_error(b, a, rst) / least
    return Score(margin, miss, excess, motor_time)


def attempt(seed: int) -> Score:
    machine = seeded_machine(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        tuned = tune(machine.rig, "position", Path(folder, "tuning"), lockstep=True, report=False)
    return score(machine, tuned.rst, tuned.motor_time)


def run() -> Iterator[Result]:
    scores = list(in_parallel(attempt, range(MACHINES)))
    where = f"Tune {MACHINES} belts and arms"
    margin, miss = min(x.margin for x in scores), float(np.max([x.miss for x in scores]))
    excess, seconds = [x.excess for x in scores if x.excess > 0], max(x.motor_time for x in scores)
    yield Result(f"{where}: least true modulus margin", f"{margin:.2f}")
    yield Result(f"{where}: worst error after a step of 60°", f"{miss:.2f}°")
    yield Result(
        "Tune a belt with its sensor on the load: error after a load step, over the least possible",
        f"{max(excess):.1f} at worst",
        f"median {statistics.median(excess):.1f}",
    )
    yield Result(f"{where}: most motor time", f"{seconds:.0f} s")


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:] or [MACHINES])):
        print(seed, seeded_machine(seed).kind, attempt(seed), flush=True)
