"""The fastest robust controller for a modelled motor, and gentler ones to fall back on."""

import math

from rstloop.design.analysis.check import Check
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.fastest import fastest
from rstloop.design.result import Design
from rstloop.rig import Rig
from rstloop.units import Measure
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.timing import Timing

WORST_MARGIN = 0.43  # the modulus margin that every corner of the uncertainty keeps


def design_for(
    motor: MotorModel,
    rig: Rig,
    measure: Measure,
    timing: Timing,
    uncertainty: Uncertainty,
    ripple: float,
) -> Design:
    low, high = rig.limits
    return fastest(
        motor.linear.plant.measuring(measure),
        uncertainty,
        timing.period,
        io_delay=timing.io_delay,
        count_size=motor.resolution,
        u_range=high - low,
        ripple=ripple,
        worst_margin=WORST_MARGIN,
        command_ratio=1.0,
    )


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
    ripple = failed.u_per_count / failed.rig.count_size * motor.resolution
    return Uncertainty(bounds), ripple / (high - low) / 5
