"""How much more it takes to start the shaft than to keep it turning, and how to live with that."""

import math

import numpy as np

from rstloop.design.analysis.check import Check
from rstloop.hil_tests.in_process import simulate
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.units import significant
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.link_survey import Timing
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.probing import Probe, patient

_HALVINGS = 5
_SLIGHT = 0.04  # of the drive's reach
_PLAINLY = 6  # counts that a shaft with no friction would have gone
_GLANCE, _MOST_GLANCES = 0.04, 12  # seconds
_TRUSTED = 0.95  # of the dead zone. Making up for too much would make the loop buzz.
# In hold bands. It is by chance that a band catches a hunting shaft, so a few steps prove little.
_STEPS = np.outer(np.geomspace(1.4, 0.6, 8), (1.7, -4.3, 2.2, -9.6, 25.1)).ravel()
_MOST_RESTLESS = 0.1  # of those steps
_WATCHED = 0.4, 250  # at the end of each step: the least seconds, and the least ticks
_WIDER, _BANDS = 1.5, (-3.0, 3.0)  # the ratio of the bands that are tried, and its powers
_FEW_COUNTS = 3  # a narrower band gains nothing
_SPARE = 1.25
_WIDE = math.radians(0.7)  # an error that is worth a boost
_BOOSTS = 0.0, 0.35, 0.65  # of the Coulomb friction


def with_stiction(bench: Bench, motor: MotorModel, found: Probe, timing: Timing) -> MotorModel:
    """Bisect for the least pulse that moves the resting shaft. All are weaker than a proven one.

    A fit can miss a slight friction, which would still make the loop hunt. So that is sought too.
    """
    machine = motor.machine
    coulomb = machine.coulomb_friction or _SLIGHT * bench.reach
    is_pulled = found.way or machine.weight > coulomb / 4
    if is_pulled or not bench.is_two_way:
        return motor
    gentle = min(found.pulses, key=lambda pulse: abs(pulse.level))
    sticks, slips = machine.sliding_loss, min(machine.sliding_loss + 2 * coulomb, abs(gentle.level))
    if slips <= sticks:
        return motor
    # Long enough for a fifth more than the friction to show as a few counts.
    speed, lag = 0.2 * coulomb * abs(motor.linear.gain), motor.time_constant
    seen = 3 * motor.resolution / speed
    seconds = min(seen + math.sqrt(2 * seen * lag), 0.4)
    seconds = seconds if math.isinf(bench.room) else min(seconds, gentle.width)
    pulse = np.ones(math.ceil(seconds / timing.period))
    cycle = math.tau / motor.resonance if motor.resonance else timing.period
    glance = cycle * math.ceil(max(seconds / 3, _GLANCE) / cycle)  # over which ringing averages out
    with bench.connected(open_loop(*timing), "breakaway", patient(bench.rig)) as loop:

        def rest() -> float:
            """Where the motor is, in y's units. It may move within its play, and the load not."""
            place = bench.wait_for_rest(loop, glance, motor.resolution, _MOST_GLANCES * glance)
            tie = motor.transmission and motor.transmission.tie
            return (
                float(loop.recent(round(glance / timing.period)).y2.mean()) / tie.ratio
                if tie and tie.motor
                else place
            )

        place = rest()
        for turn in range(_HALVINGS):
            level = (sticks + slips) / 2
            bench.excite(loop, np.append(pulse * level * (-1) ** turn, np.zeros(timing.io_delay)))
            before, place = place, rest()
            has_moved = abs(place - before) > 1.5 * motor.resolution
            sticks, slips = (sticks, level) if has_moved else (level, slips)
    withstood = (sticks - machine.drive_loss) * seconds * abs(motor.linear.gain)
    if machine.coulomb_friction or withstood > _PLAINLY * motor.resolution:
        return motor.with_stiction(slips - machine.drive_loss)
    return motor


def compensated(rst: RST, checked: Check, motor: MotorModel, rig: Rig, start: float) -> RST:
    """With the motor's [machine], and the [friction] that suits it and this set.

    That is the one which leaves the least error after the worst of many steps. A soft loop needs a
    wide band, and treating a part of the friction as a dead zone narrows it. But that boost also
    acts while the shaft brakes, which spoils a planned move and keeps a belt ringing. So it must
    gain as large a share as it is of the friction.
    """
    dead_zone, coulomb = _TRUSTED * motor.machine.drive_loss, motor.machine.coulomb_friction

    def with_boost(boost: float) -> RST:
        friction = {"dead_zone": significant(dead_zone + boost * coulomb, 3)}
        return rst.replace(machine=motor.machine, friction=friction)

    if rst.measure == "speed" or not coulomb or not checked.steps:
        return with_boost(0.0)
    # Breaking free is a load step of the excess, and the band must catch the jump it causes.
    jump = (motor.machine.stiction - coulomb) * abs(checked.steps.load_peak)
    safe = max(jump + motor.resolution / 2, motor.resolution)
    bands = _SPARE * safe * _WIDER ** np.arange(*_BANDS)
    narrowest = _SPARE * min(safe, _FEW_COUNTS * motor.resolution)
    best, least = with_band(with_boost(0.0), _SPARE * safe), math.inf
    for boost in _BOOSTS:
        for band in bands[bands >= narrowest / (_WIDER if boost else 1)].tolist():
            if (1 + boost) * band >= least:
                break
            tried = with_band(with_boost(boost), band)
            if (cost := (1 + boost) * max(_late_error(tried, motor, rig, start), band)) < least:
                best, least = tried, cost
        if rig.motion or not rig.per_radian or least < _WIDE * rig.per_radian:
            break
    return best


def with_band(rst: RST, band: float) -> RST:
    return rst.replace(friction=rst.friction.replace(hold_band=significant(band, 3), coulomb=0.0))


def _late_error(rst: RST, motor: MotorModel, rig: Rig, start: float) -> float:
    """The model's worst error long after a step; infinite if it trips, or is often still moving.

    A load behind a belt rings on after the motor has stuck, which no band can stop. So that one
    gets longer to settle, and need only keep near the band.
    """
    watched = max(round(_WATCHED[0] / rst.period), _WATCHED[1])
    band, hold = rst.friction.hold_band, watched * (3 if motor.resonance else 2)
    reference = start + np.repeat(_STEPS, hold) * band
    run = simulate(rst, motor.twin(rig, start), reference, len(reference) * rst.period)
    if run.trip:
        return math.inf
    late = (run.y - reference).reshape(len(_STEPS), -1)[:, -watched:]
    errors = np.abs(late).max(axis=1)
    if motor.resonance:
        is_restless = errors > band + motor.resolution
    else:
        is_restless = np.ptp(late, axis=1) > rig.count_size / 2 + 8 * motor.noise
    return math.inf if is_restless.mean() > _MOST_RESTLESS else float(errors.max())
