"""Turns a rig's `current_limit` into the loop's record, and compiles that part for it."""

import math

from rstloop.errors import Refused
from rstloop.plant import ContinuousPlant, Motor
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.control.current import limit_current
from rstloop.runtime.compiled.jit import Record, code_address

_CURRENT_RIPPLE = 0.03  # of the limit, from one count


def motor_of(rst: RST, rig: Rig) -> Motor:
    """The constants for a current limit: the rig's, since it is the machine, or else the set's."""
    for plant in (rig.plant, rst.plant):
        if isinstance(plant, ContinuousPlant) and plant.motor:
            return plant.motor
    raise Refused(
        "the rig has a current_limit, and the motor's constants are not known.",
        "The current is estimated from them, not measured. Give the rig a [plant.motor] table.",
        reason="misfit",
    )


def load_current_limit(axis: Record, rst: RST, rig: Rig, amperes: float) -> None:
    current, motor = axis["current"], motor_of(rst, rig)
    current["drop"] = drop = motor.resistance * amperes
    current["emf_per_count"] = emf = motor.km * motor.reduction * rig.count_size / rst.period
    current["share"] = share = min(_CURRENT_RIPPLE * drop / emf, 1.0)
    current["pace"] = -math.expm1(-rst.period * motor.km**2 / (motor.inertia * motor.resistance))
    current["staleness"] = rst.io_delay + 1 / share
    current["entry"] = code_address(limit_current, current, axis["sets"], 0.0, True)
