"""How much more it takes to start the shaft than to keep it turning, and how to live with that."""

import math
from dataclasses import replace

import numpy as np

from rstloop.design.analysis.check import Check
from rstloop.files.controller import Friction
from rstloop.hil_tests.in_process import simulate
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.timing import Timing
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.probing import Probe

_HALVINGS = 5
_USUAL = 1.6  # stiction over Coulomb friction, where it cannot be measured
_TRUSTED = 0.95  # of the dead zone. Making up for too much would make the loop buzz.
_STEPS = (1.7, -4.3, 2.2, -9.6, 25.1)  # in hold bands
_HOLD_TICKS = 500


def with_stiction(bench: Bench, motor: MotorModel, found: Probe, timing: Timing) -> MotorModel:
    """Bisect for the least pulse that moves the resting shaft. All are weaker than a proven one."""
    if found.way or motor.heaviest_load > motor.coulomb_friction / 4:  # it cannot be let go of
        return replace(motor, stiction=_USUAL * motor.coulomb_friction)
    gentle = min(found.pulses, key=lambda pulse: abs(pulse.level))
    sliding = motor.dead_zone + motor.coulomb_friction
    sticks, moves = sliding, min(sliding + 2 * motor.coulomb_friction, abs(gentle.level))
    if not motor.coulomb_friction or moves <= sticks:
        return motor
    # Long enough for a fifth more than the friction to show as a few counts.
    speed, lag = 0.2 * motor.coulomb_friction * abs(motor.linear.gain), motor.time_constant
    seen = 3 * motor.resolution / speed
    seconds = min(seen + math.sqrt(2 * seen * lag), 0.4)
    seconds = seconds if math.isinf(bench.room) else min(seconds, gentle.width)
    ticks, rest = (
        math.ceil(x / timing.period) + timing.io_delay for x in (seconds, min(lag, seconds))
    )
    with bench.connected(open_loop(*timing), "breakaway", excited=True) as loop:
        bench.idle(loop, min(2 * lag, 1))
        for turn in range(_HALVINGS):
            level = (sticks + moves) / 2
            pulse = np.repeat([level * (-1) ** turn, 0], [ticks, 2 * rest])
            has_moved = np.ptp(bench.excite(loop, pulse).position) > 1.5 * motor.resolution
            sticks, moves = (sticks, level) if has_moved else (level, moves)
    return replace(motor, stiction=float(f"{moves - motor.dead_zone:.3g}"))


def compensated(rst: RST, checked: Check, motor: MotorModel, bench: Bench) -> RST:
    """With the [friction] that suits this motor and this set."""
    dead_zone = float(f"{_TRUSTED * motor.dead_zone:.3g}")
    friction = Friction(dead_zone=dead_zone, coulomb=motor.coulomb_friction)
    if rst.measure == "position" and motor.coulomb_friction and checked.steps:
        # Breaking free is a load step of the excess, and the band must catch the jump it causes.
        jump = (motor.stiction - motor.coulomb_friction) * abs(checked.steps.load_peak)
        band = max(jump + motor.resolution / 2, motor.resolution)
        for _ in range(4):
            trial = rst.replace(friction=friction.replace(hold_band=band))
            if not _hunts(trial, motor, bench.rig, bench.position):
                break
            band *= 1.5
        friction = friction.replace(hold_band=float(f"{1.25 * band:.3g}"))
    return rst.replace(friction=friction)


def _hunts(rst: RST, motor: MotorModel, rig: Rig, start: float) -> bool:
    """Whether the modelled shaft is still moving long after any of a few small steps."""
    reference = start + np.repeat(_STEPS, _HOLD_TICKS) * rst.friction.hold_band
    run = simulate(rst, motor.twin(rig, start), reference, len(reference) * rst.period)
    late = run.y.reshape(len(_STEPS), -1)[:, -_HOLD_TICKS // 2 :]
    return bool(np.ptp(late, axis=1).max() > rig.count_size / 2 + 8 * motor.noise)
