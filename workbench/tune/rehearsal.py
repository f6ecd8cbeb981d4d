"""The trial's steps on a simulation of the model, and a command response that they pass.

The designer's T is for the linear plant. A drive that saturates, or a bridge that lets the motor
coast, makes a quick command overshoot all the same. A lag on the reference mends that, and leaves
the feedback as it is.
"""

import math

import numpy as np

from rstloop.algebra.poly import Poly
from rstloop.files.log import DEVICE_COLUMNS, Rows
from rstloop.hil_tests.in_process import simulate
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.steps import Steps

MOST_OVERSHOOT = {"speed": 0.08, "position": 0.12}  # of a step


def rehearse(rst: RST, motor: MotorModel, rig: Rig, steps: Steps, start: float) -> Rows:
    """The rows of the steps, after a moment in which the loop takes up its load.

    Their position is the model's own, with no counts in it.
    """
    truth: list[list[float]] = []
    reference = np.append(np.full(steps.hold // 2, steps.levels[0]), steps.reference)
    seconds = len(reference) * rst.period
    run = simulate(rst, motor.twin(rig, start), reference, seconds, on_row=truth.append)
    run.rows.position = np.array(truth)[: len(reference), DEVICE_COLUMNS.index("position")]
    return run.rows[steps.hold // 2 :].view(np.recarray)


def with_command_lag(rst: RST, seconds: float) -> RST:
    """The same loop, whose reference first passes a lag with that time constant."""
    if not seconds:
        return rst
    pole = float(f"{math.exp(-rst.period / seconds):.6f}")
    lag = Poly([1, -pole])
    t = rst.T * Poly([1, 0]) * lag(1)
    return rst.replace(r=rst.R * lag, s=rst.S * lag, s2=rst.S2 * lag, t=t, ao=rst.Ao * lag)
