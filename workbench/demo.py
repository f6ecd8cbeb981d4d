"""The demonstration: the shipped position design, on the shipped simulated motor."""

import math

import numpy as np

from rstloop import configs
from rstloop.design.design_file import load_controller
from rstloop.rig import Rig
from rstloop.runtime.loop import Loop
from rstloop.runtime.reference import Profile
from rstloop.runtime.run import Run

TITLE = "A quarter turn, five turns with the drive saturated, and a ramp back"


def make_loop(lockstep: bool) -> Loop:
    quarter, five = math.tau / 4, 5 * math.tau
    reference = Profile.points([0.1, 0.1, 0.8, 0.8, 1.7, 2.5], [0, quarter, quarter, five, five, 0])
    rst = load_controller(configs.FOLDER / "position.design.toml")
    rig = Rig.load(configs.FOLDER / "sim.rig.toml")
    return Loop(rst, rig, reference=reference, duration=3.0, keep=True, lockstep=lockstep)


def verdict(run: Run) -> str:
    predicted = run.predicted()
    if predicted is None:
        return "It was stopped before the first sample."
    worst = float(np.abs(run.y - predicted.y).max())
    return (
        f"The shaft stayed within {worst:.3f} rad of the prediction, "
        f"which is {worst / run.rig.count_size:.1f} encoder counts."
    )
