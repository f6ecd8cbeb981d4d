"""The fastest robust controller for a modelled motor, and gentler ones to fall back on."""

import math
from dataclasses import replace

from rstloop.design.analysis.check import Check
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.fastest import fastest
from rstloop.design.result import Design
from rstloop.rig import Rig
from rstloop.rst import Friction
from rstloop.units import Measure
from rstloop.workbench.tune.modelling import MotorModel

WORST_MARGIN = 0.45  # the modulus margin that every corner of the uncertainty keeps


def design_for(
    motor: MotorModel,
    rig: Rig,
    measure: Measure,
    timing: tuple[float, int],
    uncertainty: Uncertainty,
    ripple: float,
) -> Design:
    low, high = rig.limits
    design = fastest(
        motor.linear.plant.measuring(measure),
        uncertainty,
        timing[0],
        io_delay=timing[1],
        count_size=resolution(motor, rig),
        u_range=high - low,
        ripple=ripple,
        worst_margin=WORST_MARGIN,
        command_ratio=1.0,
    )
    assert design.rst
    return replace(design, rst=design.rst.replace(friction=_friction(motor, rig, measure)))


def backed_off(motor: MotorModel, failed: Check) -> tuple[Uncertainty, float]:
    """An uncertainty and a ripple for the next try, after this loop did not run as predicted.

    What the model lacks is most likely fast, such as backlash or a soft coupling. So allow for
    more delay, and for much less gain at high frequencies.
    """
    assert failed.rig and failed.family
    bounds = dict(failed.family.uncertainty.bounds)
    bounds["gain"] = bounds["gain"][0] / 1.15, bounds["gain"][1] * 1.15
    more = float(f"{0.3 / failed.margins.crossover_rad_s:.3g}")
    bounds["delay"] = bounds["delay"][0], bounds["delay"][1] + (more if math.isfinite(more) else 0)
    low, high = failed.rig.limits
    ripple = failed.u_per_count / failed.rig.count_size * resolution(motor, failed.rig)
    return Uncertainty(bounds), ripple / (high - low) / 5


def resolution(motor: MotorModel, rig: Rig) -> float:
    """One count, or the sensor's noise if that is more."""
    return max(rig.count_size, 3 * motor.noise)


def _friction(motor: MotorModel, rig: Rig, measure: Measure) -> Friction:
    """A little less than the dead zone is made up for, since too much would make the loop buzz."""
    sticks = measure == "position" and motor.dead_zone + motor.coulomb_friction > 0
    return Friction(
        dead_zone=float(f"{0.95 * motor.dead_zone:.3g}"),
        hold_band=float(f"{1.5 * resolution(motor, rig):.3g}") if sticks else 0.0,
    )
