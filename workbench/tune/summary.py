"""What tuning has found, in a few plain lines."""

import math
import re
from collections.abc import Iterator

from rstloop.design.analysis.summary import duration
from rstloop.rig import Rig
from rstloop.units import significant
from rstloop.workbench.signals import peak_speed
from rstloop.workbench.tune.following import Following
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.moves import SLOWEST_ONE_WAY

_REACHED = 0.25  # of the top speed. Below that, a fit takes some friction for drag.


def summary(motor: MotorModel, following: Following) -> tuple[str, ...]:
    rst, rig = following.rst, following.run.rig
    error = following.worst_error
    within = _speed(error, rig) if rst.measure == "speed" else _counts(error, rig)
    period = duration(rst.period)
    follows = f"At a period of {period}, it followed its trial moves to {within}, by its sensor."
    if rst.measure == "speed" and not rig.limits[0] < 0 < rig.limits[1]:
        slowest = _speed(SLOWEST_ONE_WAY * following.motion.limits[0], rig)
        follows += f" It cannot brake, so on a ramp down to under {slowest} it may lag more."
    if band := rst.friction.hold_band:
        follows += f" Friction may stop it up to {_counts(band, rig)} from a target."
    return " ".join(_facts(motor, following)), follows


def _facts(motor: MotorModel, following: Following) -> Iterator[str]:
    rig, machine = following.run.rig, motor.machine
    reach, lag = max(map(abs, rig.limits)), significant(motor.time_constant, 2)
    yield (
        f"The motor reaches about {_speed(motor.top_speed(reach), rig)}, with a time constant of "
        f"{duration(lag)}."
    )
    positions, ticks = motor.linear.y, max(round(motor.time_constant / motor.linear.period / 4), 1)
    fastest = peak_speed(positions, ticks, motor.linear.period, motor.resolution)
    if fastest < _REACHED * motor.top_speed(reach):
        yield f"It was measured only up to {_speed(fastest, rig)}, so these figures are rough."
    if motor.linear.gain < 0:
        yield "A positive u counts down, which the controller allows for."
    for what, u in (
        ("Friction", machine.coulomb_friction),
        ("The driver", machine.drive_loss),
        ("A weight", max(machine.weight, abs(following.rst.machine.at_rest.gravity))),
    ):
        if u >= reach / 100:
            yield f"{what} takes {u / reach:.0%} of the drive."
    if machine.backlash:
        yield f"It has {rig.units.show(machine.backlash, digits=2)} of play between its sensors."
    if motor.resonance and (not motor.transmission or motor.transmission.is_belt):
        yield f"It rings at {significant(motor.resonance / math.tau, 2):g} Hz."
    if detents := _detents(following):
        yield f"It has {detents} detents a turn, which are made up for while it keeps this zero."


def _speed(speed: float, rig: Rig) -> str:
    return rig.units.show(speed, "speed", 2) + " units a second" * (not rig.units.base)


def _counts(distance: float, rig: Rig) -> str:
    return f"{distance / rig.count_size:.1f} counts ({rig.units.show(distance, digits=2)})"


def _detents(following: Following) -> int:
    """Of the motor's own shaft."""
    learned = following.rst.machine.learned
    turns = re.findall(r"sin\((\S+) x\)", " ".join(learned.terms if learned else ()))
    rig = following.run.rig
    return round(min(map(float, turns), default=0) * rig.per_radian / rig.gear_ratio)
