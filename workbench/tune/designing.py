"""The best robust controller for a modelled motor, and gentler ones to fall back on."""

import math

from rstloop.design.analysis.check import Check
from rstloop.design.analysis.margins import margins
from rstloop.design.methods.optimal.designer import Optimal
from rstloop.design.problem.design import Design
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.errors import InputError
from rstloop.plant import Plant
from rstloop.rig import Rig
from rstloop.units import Measure, significant
from rstloop.workbench.link_survey import Timing
from rstloop.workbench.tune.modelling import MotorModel, plain_second_sensor
from rstloop.workbench.tune.result import NotTuned

# Modulus margins: the model's, and that of every corner of the uncertainty. The optimal loop is at
# its margin over a wide band, so any error of the model takes some of it.
_MARGIN, _WORST_MARGIN = 0.53, 0.47

_RIGID_ORDER, _BELT_ORDER = 4, 6  # more would gain a few percent, and double the time to design
# Times less inertia: with which a wheel keeps its margin, and with which it is at least stable.
_LIFTED, _BARE = 4.0, 100.0

_MORE_GAIN, _MORE_LAG, _LESS_RIPPLE = 1.25, 0.3, 4.0  # in a whole step back; the lag is in rad


def design_for(
    motor: MotorModel,
    rig: Rig,
    measure: Measure,
    timing: Timing,
    uncertainty: Uncertainty,
    ripple: float,
    heavier: float = 1.0,
) -> Design:
    """Disks about a resonance that moves are far too large, so a belt goes by the members.

    An arm's poses are members too, but only where they matter, since each triples the work. So is
    the motor with an inertia that is so many times `heavier`.
    """
    drive = Rig(
        u_limits=rig.limits,
        counts_per_unit=1 / motor.resolution,
        second_sensor=plain_second_sensor(rig),
    )
    wishes = Optimal(
        order=_BELT_ORDER if motor.resonance and not motor.transmission else _RIGID_ORDER,
        rig=drive,
        ripple=ripple,
        margin=_MARGIN,
        sensor_margin=_MARGIN,
        worst_margin=_WORST_MARGIN,
        command_ratio=1.0,
    )
    family = uncertainty.replace(test="members") if motor.resonance else uncertainty
    plant = motor.linear.plant.measuring(measure)
    ratios = [_LIFTED] * is_wheel(rig, measure) + [1 / heavier] * (heavier > 1)
    if others := tuple(motor.lighter(ratio).measuring(measure) for ratio in ratios):
        family = family.replace(plants=others, test="members")
    if motor.transmission and (springs := motor.transmission.members()):
        others += tuple(member.measuring(measure) for member in springs)
        family = family.replace(plants=others, time_scale=None)
    try:
        design = wishes.design(plant, timing.period, io_delay=timing.io_delay, uncertainty=family)
        poses = motor.hanging_and_upright() if measure == "position" else ()
        poses *= any(_margin(design, pose) < _WORST_MARGIN for pose in poses)
        bare = (motor.lighter(_BARE).measuring(measure),) if is_wheel(rig, measure) else ()
        if more := poses + tuple(wheel for wheel in bare if not _margin(design, wheel)):
            family = family.replace(plants=others + more, test="members")
            return wishes.design(plant, timing.period, io_delay=timing.io_delay, uncertainty=family)
        return design
    except InputError as error:
        raise NotTuned(
            f"the motor was modelled, but {error.problem}",
            "Try a shorter --period or more --ripple, or design from the plant file yourself.",
        ) from None


def is_wheel(rig: Rig, measure: Measure) -> bool:
    """One of several axes whose speeds are held, without end, may lose its load at any time."""
    return measure == "speed" and len(rig.channels) > 1 and not rig.has_travel


def _margin(design: Design, plant: Plant) -> float:
    assert design.rst
    found = margins(design.rst, plant)
    return found.modulus_margin * found.stable


def backed_off(motor: MotorModel, first: Check, share: float) -> tuple[Uncertainty, float]:
    """An uncertainty and a ripple that are that `share` of a whole step from the first design's.

    What the model lacks is most likely fast, such as backlash or a soft coupling. So allow for
    more delay, and for much less gain at high frequencies. A whole step costs ten times the error.
    """
    bounds, gain = dict(motor.linear.uncertainty.bounds), _MORE_GAIN**share
    bounds["gain"] = round(bounds["gain"][0] / gain, 3), round(bounds["gain"][1] * gain, 3)
    more = significant(share * _MORE_LAG / first.margins.crossover_rad_s, 3)
    bounds["delay"] = bounds["delay"][0], bounds["delay"][1] + (more if math.isfinite(more) else 0)
    return Uncertainty.from_raw(bounds), ripple_of(motor, first) / _LESS_RIPPLE**share


def ripple_of(motor: MotorModel, checked: Check) -> float:
    """The share of u's range that one step of either sensor moves it by."""
    assert checked.rig
    low, high = checked.rig.limits
    first, second = checked.u_per_counts
    first = first / checked.rig.count_size * motor.resolution
    return (max(first, second) if motor.transmission else first) / (high - low)
