"""How much more it takes to start the shaft than to keep it turning, and how to live with that."""

import math
from dataclasses import replace

import numpy as np

from rstloop.design.analysis.check import Check
from rstloop.files.controller import Friction
from rstloop.hil_tests.in_process import simulate
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.loop import Loop
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.timing import Timing
from rstloop.workbench.tune.modelling import MotorModel
from rstloop.workbench.tune.probing import BLIND_SECONDS, Probe

_HALVINGS = 5
_GLANCE, _MOST_GLANCES = 0.04, 8  # seconds
_USUAL = 1.6  # stiction over Coulomb friction, where it cannot be measured
_TRUSTED = 0.95  # of the dead zone. Making up for too much would make the loop buzz.
_STEPS = (1.7, -4.3, 2.2, -9.6, 25.1)  # in hold bands
_HOLD_TICKS = 500
_WIDER, _BANDS = 1.5, (-3.0, 3.0)  # the ratio of the bands that are tried, and its powers
_FEW_COUNTS = 3  # a narrower band gains nothing
_SPARE = 1.25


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
    pulse = np.ones(math.ceil(seconds / timing.period))
    with (
        bench.patient(BLIND_SECONDS),
        bench.connected(open_loop(*timing), "breakaway", excited=True) as loop,
    ):
        place = _resting_place(bench, loop, motor, seconds)
        for turn in range(_HALVINGS):
            level = (sticks + moves) / 2
            bench.excite(loop, np.append(pulse * level * (-1) ** turn, np.zeros(timing.io_delay)))
            before, place = place, _resting_place(bench, loop, motor, seconds)
            has_moved = abs(place - before) > 1.5 * motor.resolution
            sticks, moves = (sticks, level) if has_moved else (level, moves)
    return replace(motor, stiction=float(f"{moves - motor.dead_zone:.3g}"))


def _resting_place(bench: Bench, loop: Loop, motor: MotorModel, pulse: float) -> float:
    """The mean over whole cycles of any resonance, once the shaft has stopped coasting."""
    cycle = math.tau / motor.resonance if motor.resonance else loop.rst.period
    seconds, place = cycle * math.ceil(max(pulse / 2, _GLANCE) / cycle), math.inf
    for _ in range(_MOST_GLANCES):
        before, place = place, float(bench.idle(loop, seconds).position.mean())
        if abs(place - before) < motor.resolution / 2:
            break
    return place


def compensated(rst: RST, checked: Check, motor: MotorModel, bench: Bench) -> RST:
    """With the [friction] that suits this motor and this set."""
    dead_zone = float(f"{_TRUSTED * motor.dead_zone:.3g}")
    friction = Friction(dead_zone=dead_zone, coulomb=motor.coulomb_friction)
    if rst.measure == "position" and motor.coulomb_friction and checked.steps:
        # Breaking free is a load step of the excess, and the band must catch the jump it causes.
        jump = (motor.stiction - motor.coulomb_friction) * abs(checked.steps.load_peak)
        safe = max(jump + motor.resolution / 2, motor.resolution)
        bands = safe * _WIDER ** np.arange(*_BANDS)
        bands = bands[bands >= min(safe, _FEW_COUNTS * motor.resolution)]
        sets = (rst.replace(friction=friction.replace(hold_band=x)) for x in bands.tolist())
        calm = (x for x in sets if not _hunts(x, motor, bench.rig, bench.position))
        band = next((x.friction.hold_band for x in calm), safe)
        friction = friction.replace(hold_band=float(f"{_SPARE * band:.3g}"))
    return rst.replace(friction=friction)


def _hunts(rst: RST, motor: MotorModel, rig: Rig, start: float) -> bool:
    """Whether the modelled shaft is still moving long after any of a few small steps.

    A load behind a belt rings on after the motor has stuck, which no band can stop. So that one
    need only keep near the band.
    """
    band = rst.friction.hold_band
    reference = start + np.repeat(_STEPS, _HOLD_TICKS) * band
    run = simulate(rst, motor.twin(rig, start), reference, len(reference) * rst.period)
    late = (run.y - reference).reshape(len(_STEPS), -1)[:, -_HOLD_TICKS // 2 :]
    if motor.resonance:
        return bool(np.abs(late).max() > _SPARE * band + motor.resolution)
    return bool(np.ptp(late, axis=1).max() > rig.count_size / 2 + 8 * motor.noise)
